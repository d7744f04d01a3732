"""Dispersed starting points."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.compiling import compiled_for
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import GraphPrior, typical_value
from ggmsel.models.structure import structure_of
from ggmsel.sampling.control.placement import Placement


def _admit(inclusion: Any, scatter: Array, pairs: Any, chosen: Array) -> tuple[Array, Any]:
    """The edges as the prior forbids or forces them, and a structure's state to suit them."""
    structure, size = structure_of(inclusion), len(scatter)
    odds = jnp.broadcast_to(structure.log_odds(structure.initial(size)), (size, size))[pairs]
    chosen = (chosen & (odds > -jnp.inf)) | (odds == jnp.inf)
    return chosen, structure.initial(size, (chosen.sum(dtype=float) + 1) / (len(chosen) + 2))


def admitted(prior: GraphPrior, scatter: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, Any]:
    """`_admit` on NumPy arrays. ``chosen`` has an entry for each pair."""
    arguments = prior.inclusion, scatter, np.triu_indices(len(scatter), 1), chosen
    with jax.enable_x64(True), Placement.host().as_default():
        return jax.tree.map(np.asarray, compiled_for(_admit, *arguments)(*arguments))


def random_graph(
    scatter: np.ndarray, prior: GraphPrior, density: float, rng: np.random.Generator
) -> dict[str, Any]:
    """The fields of a `Graph` with up to ``3 p * density`` edges, leaning to correlated pairs."""
    size = len(scatter)
    upper = np.triu_indices(size, 1)
    roots = np.sqrt(np.diagonal(scatter) + 1e-12)
    correlations = (scatter / np.outer(roots, roots))[upper] + rng.normal(0, 0.1, len(upper[0]))
    chosen = np.zeros(len(correlations), bool)
    count = round(density * min(3 * size, len(chosen)))
    chosen[np.argsort(-np.abs(correlations))[: count if scatter.any() else count // size]] = True
    chosen, inclusion = admitted(prior, scatter, chosen)
    links = np.zeros_like(scatter)
    links[upper] = chosen * -np.sign(correlations) * rng.uniform(0.2, 0.9, len(chosen))
    links += links.T
    # Dividing by the root of both degrees keeps every eigenvalue above 0.1.
    degrees = np.maximum(np.count_nonzero(links, axis=0), 1)

    def dispersed(spec: Any, shape: tuple[int, ...] = ()) -> np.ndarray:
        spread = 0.4 if isinstance(spec, InverseGamma) else 0.0
        return np.asarray(typical_value(spec) * rng.lognormal(0, spread, shape))

    noise_variance, scales = (
        dispersed(prior.noise_variance),
        dispersed(prior.precision_scale, (size,)),
    )
    if isinstance(prior.precision_scale, InverseGamma):
        scales *= np.sqrt(noise_variance) / typical_value(prior.precision_scale)
    return {
        "correlation": np.eye(size) + links / np.sqrt(np.outer(degrees, degrees)),
        "scales": np.minimum(scales, 0.9 * np.asarray(prior.max_scale)),
        "slab_scale": dispersed(prior.slab_scale),
        "inclusion": inclusion,
        "noise_variance": noise_variance,
    }

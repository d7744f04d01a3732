"""One graph's entries as a continuous function of unconstrained numbers, with exact zeros.

Each pair has one number ``y``. Within a threshold of zero the pair is absent, and ``y`` is a
truncated standard normal. Beyond it, the entry grows by ``unit`` for each unit of ``y``. The
threshold is about where the normal's density meets that of the slab.

    X = unit * sign(y) * max(|y| - threshold, 0)
    correlation = I + shrink * X,    shrink = (1 + reach ** 4) ** (-1 / 4)

``reach`` is minus the least eigenvalue of X, so that I + X is positive definite only while it is
below 1. Shrinking maps every X one to one onto the positive-definite matrices with the same zeros,
and a gradient sampler therefore meets no boundary.

The density of an absent pair's ``y`` is ours to choose, as long as it integrates to one. It is bent
so that the whole density is continuous at the thresholds, where a jump would spoil a leapfrog step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import log_sigmoid, softplus
from jax.scipy.stats import norm

from ggmsel.models.graph import Graph, GraphPrior, inclusion_log_odds, slab_of

_POWER = 4


class _Zone(NamedTuple):
    """For each pair, the values of ``y`` at which it is absent."""

    log_odds: Array
    threshold: Array
    mass: Array  # of the standard normal within the threshold
    mismatch: Array  # the slab's density at the threshold over the normal's, before shrinking
    skew: Array | float  # makes up for a slab that leans


def _zone(graph: Graph, prior: GraphPrior, unit: Array | float) -> _Zone:
    slab, pairs = slab_of(graph, prior), np.triu_indices(len(graph.scales), 1)
    log_odds = inclusion_log_odds(graph, prior)[pairs]
    log_height = jnp.clip(log_odds + slab.log_peak() + jnp.log(unit), -30, 10)
    threshold = jnp.sqrt(softplus(-2 * log_height - np.log(2 * np.pi).item()))
    mass = lax.erf(threshold * 0.5**0.5)
    mismatch = jnp.exp(log_height - norm.logpdf(threshold)) * mass
    skew = 0.0 if slab.lean is None else jnp.tanh(slab.lean / 2)
    return _Zone(log_odds, jnp.where(log_odds == jnp.inf, 0, threshold), mass, mismatch, skew)


def _reach(entries: Array) -> Array:
    return -jnp.linalg.eigvalsh(entries)[0]


def from_normals(
    normals: Array, graph: Graph, prior: GraphPrior, unit: Array | float
) -> tuple[Array, Array]:
    """The correlation matrix, and the log density of ``normals`` given the hyperparameters.

    The density is `graph.log_edge_prior` with its Jacobian, times that of the absent pairs' own.
    """
    zone, size = _zone(graph, prior, unit), len(graph.scales)
    excess = jnp.abs(normals) - zone.threshold
    present = (excess >= 0) & (zone.log_odds > -jnp.inf)
    values = jnp.where(present, unit * jnp.sign(normals) * excess, 0)
    places = np.zeros((size, size), int)
    places[np.triu_indices(size, 1)] = 1 + np.arange(len(normals))
    entries = jnp.pad(values, (1, 0))[places + places.T]
    log_shrink = -jnp.log1p(_reach(entries) ** _POWER) / _POWER
    shrink = jnp.exp(log_shrink)

    # An absent pair's place between its thresholds is uniform after two bends, as in `to_normals`.
    place = lax.erf(jnp.where(present, 0, normals) * 0.5**0.5) / zone.mass
    place, edge = jnp.clip(place, -1, 1), shrink * zone.mismatch
    skewed = (place + zone.skew) / (1 + zone.skew * place)
    bends = (1 - zone.skew**2) / (1 + zone.skew * place) ** 2
    bends *= edge * lax.rsqrt(edge + (1 - edge) * skewed**2) ** 3
    absent = log_sigmoid(-zone.log_odds) + norm.logpdf(normals) + jnp.log(bends / zone.mass)
    slabs = slab_of(graph, prior).log_density(shrink * values) + jnp.log(unit) + log_shrink
    densities = jnp.where(present, log_sigmoid(zone.log_odds) + slabs, absent)
    correlation = jnp.eye(size, dtype=normals.dtype) + shrink * entries
    return correlation, jnp.sum(densities) + _POWER * log_shrink


def to_normals(noise: Array, graph: Graph, prior: GraphPrior, unit: Array | float) -> Array:
    """A draw of the numbers given the graph. ``noise`` holds a uniform for each pair."""
    zone, size = _zone(graph, prior, unit), len(graph.scales)
    entries = graph.correlation - jnp.eye(size, dtype=noise.dtype)
    room = jnp.maximum(1 - _reach(entries) ** _POWER, jnp.finfo(noise.dtype).eps)
    shrink, values = room ** (1 / _POWER), entries[np.triu_indices(size, 1)]
    edge, uniform = shrink * zone.mismatch, 2 * noise - 1
    skewed = uniform * jnp.sqrt(edge / (1 - (1 - edge) * uniform**2))
    place = (skewed - zone.skew) / (1 - zone.skew * skewed)
    inside = jnp.clip(2**0.5 * lax.erf_inv(place * zone.mass), -zone.threshold, zone.threshold)
    return jnp.where(
        values == 0, inside, values / (shrink * unit) + jnp.sign(values) * zone.threshold
    )

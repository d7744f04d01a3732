"""Read a graph site's likelihood off the model, and find out whether it is Gaussian.

Whatever the rest of the model does with a Gaussian's precision, its log density is
``dof / 2 * log det(precision) - trace(precision @ scatter) / 2`` plus a constant. Two
gradients give ``dof`` and ``scatter``, and set-up checks whether the form really holds.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.handlers import seed, substitute
from numpyro.infer import init_to_uniform
from numpyro.infer.gibbs import latent_sample_sites
from numpyro.infer.util import compute_log_probs

from ggmsel.models import Statistics, log_likelihood
from ggmsel.models.graph import statistics_of

Terms = Callable[[Array], dict[str, Array]]


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def has_traced_data(model: Any, args: tuple, kwargs: dict, values: dict[str, Array]) -> bool:
    """Whether the model's arguments, or what it closes over, come from a `vmap` or `jit`."""
    logs = jax.make_jaxpr(lambda x: compute_log_probs(seed(model, 0), args, kwargs, x)[0])
    return is_traced(logs(values).consts)


def other_terms(
    model: Any, args: tuple, kwargs: dict, values: dict[str, Array], name: str
) -> Terms:
    """The log density of every other site, as a function of the precision at site ``name``."""

    def terms(precision: Array) -> dict[str, Array]:
        logs, _ = compute_log_probs(seed(model, 0), args, kwargs, values | {name: precision})
        return {site: log for site, log in logs.items() if site != name}

    return terms


def misfits(terms: Terms, diagonal: Array) -> dict[str, tuple[Array, Array]]:
    """For each site, whether its term is unlike a Gaussian's, and how many rows it contributes.

    The term is compared at three precisions, or stacks of them, with about this ``diagonal``. Its
    gradients show even a faint dependence, and its values show one that has no gradient.
    """
    size, rng = diagonal.shape[-1], np.random.default_rng(0)
    links = np.triu(rng.uniform(0.3, 0.9, (*diagonal.shape, size)) / size, 1)
    identity = np.broadcast_to(np.eye(size), links.shape)
    trials = [
        identity,
        3 * (identity + links + links.mT),
        identity * rng.uniform(0.2, 0.6, links.shape),
    ]
    units = jnp.sqrt(diagonal[..., :, None] * diagonal[..., None, :])
    matrices, eps = jnp.asarray(np.array(trials), units.dtype) * units, jnp.finfo(units.dtype).eps

    def compare(site: str) -> tuple[Array, Array]:
        statistics = statistics_of(lambda x: terms(x)[site], diagonal)
        rows = statistics.dof.sum()

        def gaussian(matrix: Array) -> Array:
            stack = jax.tree.map(
                lambda x, k: x.reshape(-1, *(size,) * k), (matrix, *statistics), (2, 2, 0)
            )
            return jax.lax.map(lambda x: log_likelihood(x[0], Statistics(*x[1:])), stack).sum()

        (values, slopes), expected = (
            jax.lax.map(jax.value_and_grad(f), matrices)
            for f in (lambda x: terms(x)[site], gaussian)
        )
        gaps = (slopes - expected[1]) * units
        alike = jnp.ptp(values - expected[0]) <= 200 * eps * (jnp.abs(values).max() + size * rows)
        alike &= jnp.abs(gaps + gaps.mT).max() <= 2000 * eps * (
            jnp.abs(slopes * units).max() + rows
        )
        return ~alike, rows

    return {site: compare(site) for site in jax.eval_shape(terms, matrices[0])}


def trial_values(
    model: Any, args: tuple, kwargs: dict, trace: Any, graphs: list[str]
) -> list[dict[str, Array]]:
    """The latent sites' values in ``trace``, and then moderate ones for all but the ``graphs``.

    A draw from a vague prior can hide how a site depends on a precision.
    """
    drawn = {site: trace[site]["value"] for site in latent_sample_sites(trace)}

    def moderate(site: Any) -> Any:
        return drawn[site["name"]] if site["name"] in graphs else init_to_uniform(site)

    other = handlers.trace(substitute(seed(model, 1), substitute_fn=moderate))
    other = other.get_trace(*args, **kwargs)
    return [drawn, {site: other[site]["value"] for site in drawn}]


def gaussian_rows(
    model: Any, args: tuple, kwargs: dict, trials: list[dict[str, Array]], name: str
) -> dict[str, Array] | None:
    """The rows that each site contributes to the graph at ``name``, if all of them are Gaussian."""
    drawn, moderate = trials

    @jax.jit
    def check(values: dict[str, Array], diagonal: Array) -> dict[str, tuple[Array, Array]]:
        return misfits(other_terms(model, args, kwargs, values, name), diagonal)

    diagonal = diagonals(drawn[name])
    first, second = check(drawn, diagonal), check(moderate, jnp.ones_like(diagonal))
    unlike = {site: first[site][0] | second[site][0] for site in first}
    if is_traced(unlike):  # the data are not known yet, and a kernel must be chosen now
        jax.debug.callback(partial(_refuse, name), unlike)
    elif any(unlike.values()):
        return None
    return {site: rows for site, (_, rows) in first.items()}


def diagonals(precision: Array) -> Array:
    return jnp.diagonal(precision, axis1=-2, axis2=-1)


def _refuse(name: str, unlike: dict[str, Array]) -> None:
    for site, flag in unlike.items():
        if flag:
            raise ValueError(
                f"Site {site!r} depends on the graph site {name!r}, but not as a Gaussian with "
                "that precision. Under jit or vmap the data are unknown when the kernel is chosen, "
                "so ask for the general one with gibbs_with_nuts(model, general=True)."
            )

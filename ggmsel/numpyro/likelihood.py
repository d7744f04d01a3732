"""Read a graph site's sufficient statistics off the model, so that it states its likelihood once.

Whatever the rest of the model does with a Gaussian's precision, its log density is
``dof / 2 * log det(precision) - trace(precision @ scatter) / 2`` plus a constant. Two
gradients give ``dof`` and ``scatter``, and set-up checks that the form really holds.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.handlers import seed
from numpyro.infer.util import compute_log_probs

from ggmsel.models import Statistics, log_likelihood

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


def statistics_of(log_density: Callable[[Array], Array], diagonal: Array) -> Statistics:
    """The result does not depend on ``diagonal``; near the precision's own, it rounds least."""
    near, far = jax.vmap(jax.grad(log_density))(
        jnp.stack([jnp.diag(diagonal), jnp.diag(2 * diagonal)])
    )
    dof = jnp.maximum(4 * jnp.mean(jnp.diagonal(near - far) * diagonal), 0)
    return Statistics(jnp.diag(dof / diagonal) - near - near.T, dof)


def total_statistics(terms: Terms, diagonal: Array) -> Statistics:
    return statistics_of(lambda x: sum(terms(x).values(), jnp.zeros((), x.dtype)), diagonal)


def check_gaussian(terms: Terms, name: str, precision: Array) -> dict[str, Array]:
    """Refuse a model in which some site depends on the precision in any other way.

    Returns the number of rows that each site contributes to the precision's likelihood.
    """
    size, rng = len(precision), np.random.default_rng(0)
    links = np.triu(rng.uniform(0.3, 0.9, (size, size)) / size, 1)
    trials = [
        np.eye(size),
        3 * (np.eye(size) + links + links.T),
        np.diag(rng.uniform(0.2, 0.6, size)),
    ]
    roots = jnp.sqrt(jnp.diagonal(precision))
    matrices = jnp.asarray(np.array(trials), precision.dtype) * jnp.outer(roots, roots)

    def mismatch(site: str) -> tuple[Array, Array]:
        def term(matrix: Array) -> Array:
            return terms(matrix)[site]

        statistics = statistics_of(term, roots**2)
        actual = jax.vmap(term)(matrices)
        gaps = actual - jax.vmap(partial(log_likelihood, statistics=statistics))(matrices)
        rounding = (
            200 * jnp.finfo(precision.dtype).eps * (jnp.abs(actual).max() + size * statistics.dof)
        )
        return jnp.ptp(gaps) - rounding, statistics.dof

    sites = jax.eval_shape(terms, precision)
    found = jax.jit(lambda: {site: mismatch(site) for site in sites})()
    excesses = {site: excess for site, (excess, _) in found.items()}
    if is_traced(excesses):  # the data are not known yet
        jax.debug.callback(partial(_refuse, name), excesses)
    else:
        _refuse(name, excesses)
    return {site: rows for site, (_, rows) in found.items()}


def _refuse(name: str, excesses: dict[str, Array]) -> None:
    for site, excess in excesses.items():
        if not excess <= 0:
            raise ValueError(
                f"Site {site!r} depends on the graph site {name!r}, but not as a Gaussian with "
                f"that precision, which is all that GraphGibbs can update. Let {name!r} feed only "
                "MultivariateNormal(precision_matrix=...) sites. For another likelihood, sample "
                "such a site as a latent variable and put the likelihood on that."
            )

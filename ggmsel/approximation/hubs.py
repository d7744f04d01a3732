"""Each variable's propensity for edges, by quadrature over its rank.

A variable's pairs act as independent evidence about its propensity, each through its Bayes
factor (belief propagation). The others' propensities enter by their means and variances.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.approximation.algebra import off_diagonal
from ggmsel.models.hubs import Hubs

RANKS = -3.0, 5.0, 161  # the grid's ends and its points, close enough to resolve a large hub
_REACH = 2.5  # how far above its present propensity the binomial of `_log_normaliser` is trusted


class Propensities(NamedTuple):
    """The posterior of every variable's propensity."""

    weights: Array  # (p, points of the grid)
    mean: Array
    variance: Array
    mean_rank: Array
    surplus: Array  # the expected number of edges, less the number that the prior expects


def rank_grid(dtype: jnp.dtype) -> Array:
    return jnp.linspace(*RANKS, dtype=dtype)


def averaged_probability(log_odds: Array, variance: Array) -> Array:
    """The mean of a probability whose log odds are uncertain, to first order in their variance."""
    plain = lax.logistic(log_odds)
    return lax.logistic(log_odds + (0.5 - plain) * variance / (1 + plain * (1 - plain) * variance))


def _log_normaliser(chances: Array, neighbours: Array, shifts: Array) -> tuple[Array, Array]:
    """``sum_j log(1 + chances[i, j] * expm1(shifts[i, k]))``, and its derivative in the shift.

    The pairs beyond a variable's neighbours count as a binomial of the same mean and variance.
    """
    near = jnp.take_along_axis(chances, neighbours, axis=1)
    total = jnp.maximum(jnp.sum(chances, axis=1) - jnp.sum(near, axis=1), 1e-9)
    squares = jnp.sum(chances**2, axis=1) - jnp.sum(near**2, axis=1)
    typical = jnp.clip(squares / total, total / len(chances), 1)
    counts = jnp.column_stack([jnp.ones_like(near), total / typical])[:, :, None]
    groups = jnp.column_stack([near, typical])[:, :, None]
    odds = groups * jnp.exp(shifts)[:, None, :]
    factors = 1 - groups + odds
    return jnp.sum(counts * jnp.log(factors), axis=1), jnp.sum(counts * odds / factors, axis=1)


def propensity_posterior(
    hubs: Hubs,
    spread: Array,
    current: Array,
    prior_log_odds: Array,
    posterior_log_odds: Array,
    neighbours: Array,
    dof: Array,
) -> Propensities:
    """Both log odds hold, in row i, those of i's pairs at its ``current`` propensity."""
    ranks = rank_grid(current.dtype)
    grid = hubs.propensities(spread, ranks)
    shifts = grid - current[:, None]
    believed, expected = (
        off_diagonal(lax.logistic(x)) for x in (posterior_log_odds, prior_log_odds)
    )
    (gain, edges), (cost, expected_edges) = (
        _log_normaliser(x, neighbours, shifts) for x in (believed, expected)
    )
    # A variable's doubtful edges compete to explain the same rows, the more so the more of them
    # there are for each row. Its degree then varies less than independent edges would let it, so
    # the gain, whose curvature is that variance, loses a share of its rise above its tangent.
    doubt = jnp.sum(believed * (1 - believed), axis=1, keepdims=True)
    curved = gain - shifts * jnp.sum(believed, axis=1, keepdims=True)
    log_density = gain - cost - doubt / (doubt + dof) * curved - ranks**2 / 2
    weights = jax.nn.softmax(log_density - (4 * jnp.maximum(shifts - _REACH, 0)) ** 4, axis=1)
    mean = jnp.sum(weights * grid, axis=1)
    return Propensities(
        weights,
        mean,
        variance=jnp.sum(weights * (grid - mean[:, None]) ** 2, axis=1),
        mean_rank=jnp.sum(weights * ranks, axis=1),
        surplus=jnp.sum(weights * (edges - expected_edges)) / 2,
    )

"""Choose what the pair moves try. No choice looks at the state, so any of them is exact."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.tools.noise import categorical, logistic
from ggmsel.kernels.tools.randomness import fold_in, uniforms
from ggmsel.kernels.tuning import Tuning, uncertainty

REDRAW, FLIP, SWAP = 0, 1, 2
_SHARES = (0.2, 0.6)  # of proposals that redraw, and that redraw or flip
PROPOSALS_PER_MEMBER = 12
MOST_MEMBERS = 256  # an accepted move costs the square of their number


class Proposals(NamedTuple):
    """Each move concerns the edges of one hub."""

    kind: Array
    hub: Array
    first: Array
    second: Array  # only a swap uses it
    noise: Array  # a logistic variate
    log_chance: Array


def _squared_correlations(covariance: Array) -> tuple[Array, Array]:
    """The squared correlations, and the same as odds."""
    variances = jnp.diagonal(covariance)
    squares = covariance**2 / jnp.outer(variances, variances)
    return squares, squares / jnp.maximum(1 - squares, 1e-3) + 1e-3


def draw_members(rng_key: Array, tuning: Tuning) -> Array:
    """The variables to move among: all, or a sample that favours those with a near copy."""
    size = len(tuning.scales)
    if size <= MOST_MEMBERS:
        return jnp.arange(size, dtype=jnp.int32)
    odds = jnp.where(jnp.eye(size, dtype=bool), 0, _squared_correlations(tuning.covariance)[1]).max(
        axis=1
    )
    waits = -jnp.log(uniforms(fold_in(rng_key, 0), (size,), odds.dtype))
    return lax.top_k(odds**2 / waits, MOST_MEMBERS)[1]


def draw_proposals(rng_key: Array, tuning: Tuning, members: Array) -> Proposals:
    """Favour undecided edges, and swaps between variables that resemble each other."""
    size, block, dtype = len(members), jnp.ix_(members, members), tuning.covariance.dtype
    noise = uniforms(rng_key, (5, PROPOSALS_PER_MEMBER * size), dtype)
    kind = jnp.sum(noise[0][:, None] > jnp.array(_SHARES, dtype), axis=1, dtype=jnp.int32)
    different = ~jnp.eye(size, dtype=bool)
    squares, odds = _squared_correlations(tuning.covariance[block])
    relevance = (jnp.clip(tuning.edge_probability, 0, 1) + uncertainty(tuning))[block]
    weights = jnp.where(different, relevance + (squares + 0.1) / size, 0)
    pair = categorical(weights.ravel(), noise[1]).astype(jnp.int32)
    hub, first = pair // size, pair % size
    partners = jnp.where(different[hub] & different[first], odds[first] * weights[hub], 0)
    cumulative = partners @ jnp.triu(jnp.ones_like(weights))
    second = jnp.sum(cumulative < noise[2][:, None] * cumulative[:, -1:], axis=1, dtype=jnp.int32)
    ends = members[hub], members[first], members[second]
    return Proposals(kind, *ends, logistic(noise[3]), jnp.log(noise[4]))

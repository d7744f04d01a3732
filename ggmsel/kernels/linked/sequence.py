"""Redraw a pair's whole path through ordered groups.

As in `shared`, each group holds a candidate, here for a stretch of equal values that begins at it.
Given those, the path is a hidden Markov chain over zero and the candidates, and is drawn by
forward filtering and backward sampling (Chib, 1996).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.linked.pair import Conditional, Pair, Proposal, pick
from ggmsel.kernels.tools.loops import take

_ONWARD = 0.7  # the share of candidates that suit all later groups, and not just their own


def noise_size(groups: int) -> int:
    return 3 * groups + 1


def candidates(values: Array, conditional: Conditional, noise: Array) -> tuple[Array, Array]:
    """Zero and each group's candidate, with their weights."""
    quadratics, later = conditional.quadratics(), np.tri(len(values), dtype=bool).T
    own = Proposal.near(*quadratics, conditional.slab)
    information, pull = (jnp.sum(jnp.where(later, x, 0), axis=1) for x in quadratics)
    onward = Proposal.near(information, pull, conditional.slab)
    drawn = jnp.where(noise[0] < _ONWARD, onward.draw(noise[1]), own.draw(noise[1]))
    values = jnp.where((values != 0) & (values != jnp.pad(values[:-1], (1, 0))), values, drawn)
    density = _ONWARD * onward.density(values) + (1 - _ONWARD) * own.density(values)
    weights = conditional.slab_density(values) / density
    return jnp.pad(values, (1, 0)), jnp.pad(weights, (1, 0), constant_values=1)


def redraw_pattern(pair: Pair, conditional: Conditional, noise: Array) -> tuple[Pair, Array]:
    """Also returns whether the pair was drawn as one that differs."""
    groups, (rooted, leaving, replacing, arising) = len(pair.values), conditional.rates
    kind, noise = noise[0], noise[1:].reshape(3, -1)
    values, weights = candidates(pair.values, conditional, noise)
    log_heights = conditional.log_heights(values[:, None])
    states = jnp.arange(groups + 1, dtype=jnp.int32)  # state g + 1 begins at group g
    to_zero = jnp.where(states == 0, 1 - arising, leaving * (1 - replacing))
    to_new = jnp.where(states == 0, arising, leaving * replacing)

    def forward(ahead: Array, inputs: tuple[Array, Array]) -> Any:
        following, heights = inputs
        total = jnp.sum(ahead * heights)
        now = ahead * heights / jnp.where(total > 0, total, 1)
        ahead = jnp.where(states == following, weights * jnp.sum(now * to_new), now * (1 - leaving))
        return jnp.where(states == 0, jnp.sum(now * to_zero), ahead), (now, total)

    def backward(after: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        following, now, uniform = inputs
        onto = jnp.where(following > groups, 1, jnp.where(after == 0, to_zero, to_new))
        state = jnp.where((after == 0) | (after == following), pick(now * onto, uniform), after)
        return state, take(values, state)

    first = jnp.where(states == 0, 1 - rooted, jnp.where(states == 1, rooted * weights, 0))
    _, (filtered, totals) = lax.scan(forward, first, (states[1:] + 1, jnp.exp(log_heights).T))
    _, path = lax.scan(backward, states[0], (states[1:] + 1, filtered, noise[2]), reverse=True)
    logs = jnp.stack(
        [
            conditional.log_absent + log_heights[0].sum(),
            conditional.log_equal + log_heights[1].sum() + jnp.log(weights[1]),
            conditional.log_unequal + jnp.log(totals).sum(),
        ]
    )
    chosen = pick(jnp.exp(logs - jnp.max(logs)), kind)
    path = jnp.where(chosen == 2, path, take(values, chosen))
    return Pair(path[0], path), chosen == 2

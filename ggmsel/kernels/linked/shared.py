"""Redraw a pair's whole pattern when every group refers to one common value.

Each value that the pattern might need gets a candidate: the present value where there is one, and
otherwise a draw from a proposal. Given the candidates the choice is discrete, and drawing it with
each candidate weighted by slab over proposal is a Gibbs step (Carlin and Chib, 1995).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels.linked.pair import Conditional, Pair, Proposal, pick
from ggmsel.kernels.tools.loops import take

_CANDIDATES = 3  # for the common value
_POOLED, _BROAD = 0.7, 0.05  # the rest of them lie near a single group's value


def noise_size(groups: int) -> int:
    return 2 * groups + 2 * _CANDIDATES + 1


def common_candidates(
    common: Array, conditional: Conditional, own: Proposal, noise: Array
) -> tuple[Array, Array]:
    """The candidates and their weights."""
    slab, groups = conditional.slab, len(own.mean)
    information, pull = conditional.quadratics()
    pooled = Proposal.near(information.sum(), pull.sum(), slab)
    broad = jnp.zeros_like(common), jnp.minimum(1 / slab.slope(slab.scale), 0.5)
    parts = Proposal(*(jnp.hstack(x) for x in zip(pooled, broad, own, strict=True)))
    shares = np.array([_POOLED, _BROAD, *[(1 - _POOLED - _BROAD) / groups] * groups], noise.dtype)
    places = jnp.sum(np.cumsum(shares)[:-1] < noise[0][:, None], axis=1, keepdims=True)
    drawn = jnp.sum(jnp.where(places == np.arange(groups + 2), parts.draw(noise[1][:, None]), 0), 1)
    values = jnp.where((np.arange(_CANDIDATES) == 0) & (common != 0), common, drawn)
    density = jnp.sum(shares * parts.density(values[:, None]), axis=1)
    return values, conditional.slab_density(values) / (_CANDIDATES * density)


def redraw_pattern(pair: Pair, conditional: Conditional, noise: Array) -> tuple[Pair, Array]:
    """Also returns whether the pair was drawn as one that differs."""
    groups, (rooted, leaving, replacing, arising) = len(pair.values), conditional.rates
    (place, choice), rest = noise[: 2 * groups].reshape(2, -1), noise[2 * groups :]
    proposal = Proposal.near(*conditional.quadratics(), conditional.slab)
    has_own = (pair.values != 0) & (pair.values != pair.common)
    own = jnp.where(has_own, pair.values, proposal.draw(place))
    at_own = jnp.exp(conditional.log_heights(own))
    at_own *= conditional.slab_density(own) / proposal.density(own)

    # A row for each common value, of which the first is zero, and a column for each group.
    commons, weights = common_candidates(
        pair.common, conditional, proposal, rest[1:].reshape(2, -1)
    )
    commons, log_weights = jnp.pad(commons, (1, 0)), jnp.pad(jnp.log(weights), (1, 0))
    log_heights, edge = conditional.log_heights(commons[:, None]), np.arange(len(commons)) > 0
    heights = jnp.exp(log_heights)
    keep = jnp.where(edge, 1 - leaving, 1 - arising)[:, None] * heights
    drop = keep + jnp.where(edge, leaving * (1 - replacing), 0)[:, None] * heights[0]
    total = drop + jnp.where(edge, leaving * replacing, arising)[:, None] * at_own

    equal = jnp.where(edge, conditional.log_equal, conditional.log_absent) + log_heights.sum(axis=1)
    unequal = conditional.log_unequal + jnp.log(jnp.where(edge, rooted, 1 - rooted))
    logs = jnp.hstack([equal + log_weights, unequal + jnp.log(total).sum(axis=1) + log_weights])
    chosen = pick(jnp.exp(logs - jnp.max(logs)), rest[0])
    varied = chosen >= len(commons)
    row = jnp.where(varied, chosen - len(commons), chosen)
    common, level = take(commons, row), choice * take(total, row)
    departed = jnp.where(level < take(drop, row), 0, own)
    return Pair(common, jnp.where(varied & (level >= take(keep, row)), departed, common)), varied

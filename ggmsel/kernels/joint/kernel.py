"""Redraw, add and delete edges while all other free entries of the precision follow.

The target is the posterior of the precision's entries. It is nearly Gaussian however collinear
the columns are, so choosing edges is nearly choosing the terms of one large regression. Each
proposal moves along a line on which the other entries stay at their best fit, and is accepted on
the exact posterior, as a reversible jump (Green, 1995) if it adds or deletes an edge.

Flips are proposed in proportion to the square root of their odds (Zanella, 2020). An unlikely
edge that opens the way to another graph is then tried far more often than a scan would accept it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init, refresh, select
from ggmsel.kernels.joint.block import (
    Block,
    Quadratic,
    approximate,
    block_of,
    draw_members,
    pack,
    unpack,
)
from ggmsel.kernels.tools import least_squares
from ggmsel.kernels.tools.least_squares import Swept
from ggmsel.kernels.tools.loops import first_after, fused, running_sum, take
from ggmsel.kernels.tools.noise import log_logistic, logistic
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.kernels.tuning import Tuning, initial_tuning
from ggmsel.models.graph import GraphPrior, Statistics, precision_of, with_precision

FLIPS_PER_PAIR = 1
_PENDING_SWEEPS = 32  # before they are applied as one matrix product
_MOST_LOG_RATE = 4.0  # bounds a flip's rate, on the scale where an undecided edge has rate 1


class JointInfo(NamedTuple):
    """What happened in the moves.

    Attributes:
        flips: The number of edges that were added or deleted.
        swaps: Always zero, because a swap is made as two flips.
        trajectory_rate: The share of redraws that were accepted.
        positive_definite: False if rounding lost positive definiteness, so that the step was
            undone.
    """

    flips: Array
    swaps: Array
    trajectory_rate: Array
    positive_definite: Array


class Walk(NamedTuple):
    entries: Array
    log_density: Array
    table: Swept
    scores: Array  # each edge's approximate log odds, once the table is swept on all present
    cumulative: Array  # the running sum of the rates at which edges are proposed for a flip
    redrawn: Array  # the entry that was last redrawn
    turn: Array
    accepted: Array  # redraws and flips


def marginals(table: Swept, present: Array) -> tuple[Array, Array]:
    """Each entry's approximate mean and variance, with the other present ones integrated out."""
    inverse = 1 / table.diagonal
    mean = jnp.where(present, table.right, table.right * inverse)
    return mean, jnp.where(present, -table.diagonal, inverse)


def flip_rates(
    block: Block, gaussian: Quadratic, table: Swept, present: Array
) -> tuple[Array, Array]:
    """`Walk.scores` and `Walk.cumulative`. A flip's rate over its reverse's is its odds."""
    mean, variance = marginals(table, present)
    fit = mean * (mean * (1 / variance + gaussian.slab_curvature) / 2 - gaussian.slab_slope)
    parts = fit + block.log_odds, mean / gaussian.unit, variance / gaussian.unit**2, block.slab
    fit, mean, variance, slab = jax.tree.map(lambda x: x.astype(jnp.float32), parts)
    scores = fit + slab.log_density(mean) + jnp.log(2 * jnp.pi * variance) / 2
    odds = jnp.where(present, -scores, scores)
    rates = jnp.exp(jnp.minimum(odds / 2, _MOST_LOG_RATE + jnp.minimum(odds, 0)))
    rates = jnp.where(jnp.isfinite(scores), rates, 0).astype(table.right.dtype)
    return scores, running_sum(rates)


def move(
    block: Block, gaussian: Quadratic, matrix: Array, walk: Walk, free: Array, noise: Array
) -> Walk:
    """Redraw the next of the ``free`` entries; after the last of them, flip an edge.

    The table is swept on each entry as it is redrawn, which makes their lines conjugate.
    """
    (choice, place, chance), entries, table = noise, walk.entries, walk.table
    indices, present = jnp.arange(len(entries), dtype=jnp.int32), entries != 0
    upcoming = first_after(free, walk.redrawn)
    redrawing = upcoming < len(entries)
    drawn = jnp.sum(walk.cumulative < choice * walk.cumulative[-1], dtype=jnp.int32)
    entry = jnp.where(redrawing, upcoming, jnp.minimum(drawn, len(entries) - 1))

    row = least_squares.row(table, lambda index: take(matrix, index), entry)
    old, pivot = take(entries, entry), take(row, entry)
    deleting, swept = ~redrawing & (old != 0), present & (indices < upcoming)
    direction = jnp.where(swept, jnp.where(deleting, row / pivot, -row), 0)
    direction = jnp.where(indices == entry, 1, direction)
    right = take(table.right, entry)
    unswept = row @ jnp.where(swept, 0, entries)
    mean = jnp.where(deleting, right, old + (right - unswept) / pivot)
    spread = jnp.sqrt(jnp.where(deleting, -pivot, 1 / pivot))
    new = jnp.where(deleting, 0, mean + spread * logistic(place))
    moved = jnp.where(indices == entry, new, entries + (new - old) * direction)

    after = least_squares.sweep(table, entry, row)
    log_density, (scores, cumulative) = (
        block.log_density(moved),
        flip_rates(block, gaussian, after, moved != 0),
    )
    values = jnp.stack([old, new])
    proposals = jnp.where(values != 0, log_logistic(values, mean, spread), 0)
    gain = take(block.log_odds, entry) - take(walk.scores, entry)
    choosing = jnp.where(deleting, -gain, gain) + jnp.log(walk.cumulative[-1] / cumulative[-1])
    ratio = log_density - walk.log_density + proposals[0] - proposals[1]
    accepted = jnp.log(chance) < ratio + jnp.where(redrawing, 0, choosing)

    kept = select(accepted | redrawing, (after[1:], scores, cumulative), (table[1:], *walk[3:5]))
    return Walk(
        *select(accepted, (moved, log_density), walk[:2]),
        Swept(after.vectors, *kept[0]),
        *kept[1:],
        redrawn=upcoming,
        turn=walk.turn + 1,
        accepted=walk.accepted + (accepted & (jnp.arange(2) != redrawing)),
    )


def explore(
    rng_key: Array, block: Block, gaussian: Quadratic, entries: Array
) -> tuple[Array, Array]:
    """Redraw every free entry, then flip; returns the entries and the two acceptance counts."""
    size, free, zero = len(block.explained), entries != 0, jnp.zeros((), jnp.int32)
    flips = FLIPS_PER_PAIR * size * (size - 1) // 2
    noise = uniforms(rng_key, (len(entries) + flips, 3), entries.dtype)
    turns = jnp.sum(free, dtype=jnp.int32) + flips

    def until_full(matrix: Array, walk: Walk) -> Walk:
        return lax.while_loop(
            lambda walk: (walk.turn < turns) & (walk.table.sweeps < _PENDING_SWEEPS),
            lambda walk: move(block, gaussian, matrix, walk, free, take(noise, walk.turn)),
            walk,
        )

    def stretch(carry: tuple[Array, Walk]) -> tuple[Array, Walk]:
        walk = fused(until_full, *carry)
        matrix, table = least_squares.applied(carry[0], walk.table)
        return matrix, walk._replace(table=table)

    vectors = jnp.zeros((_PENDING_SWEEPS, len(entries)), entries.dtype)
    table = least_squares.unswept(vectors, jnp.diagonal(gaussian.information), gaussian.linear)
    scores, counts = jnp.zeros(len(entries), jnp.float32), jnp.zeros(2, jnp.int32)
    start = Walk(
        entries, block.log_density(entries), table, scores, 0 * entries, zero - 1, zero, counts
    )
    _, end = lax.while_loop(
        lambda carry: carry[1].turn < turns, stretch, (gaussian.information, start)
    )
    return end.entries, end.accepted


def build_kernel() -> Callable[..., tuple[GraphState, JointInfo]]:
    """Build ``kernel(rng_key, state, statistics, prior, tuning)``."""

    @full_precision
    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior, tuning: Tuning
    ) -> tuple[GraphState, JointInfo]:
        (members_key, walk_key), graph = split(rng_key, 2), state.position
        members, precision = draw_members(members_key, tuning), precision_of(graph, prior)
        block, among = (
            block_of(state, precision, members, statistics, prior),
            jnp.ix_(members, members),
        )
        before = pack(precision[among])
        entries, (redraws, flips) = explore(
            walk_key, block, approximate(block, tuning, members), before
        )
        precision = precision.at[among].set(unpack(entries, len(members)))
        state, valid = refresh(state, with_precision(graph, precision, prior))
        rate = redraws.astype(before.dtype) / jnp.sum(before != 0, dtype=before.dtype)
        return state, JointInfo(flips, jnp.zeros_like(flips), rate, valid)

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, tuning: Tuning | None = None
) -> SamplingAlgorithm:
    """The joint moves alone as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.
        tuning: Rough posterior means, which shape the proposals. By default they come from the
            statistics.

    Returns:
        An algorithm whose ``step`` returns the new state and a `JointInfo`.

    Example:
        >>> sampler = kernels.joint.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> bool(info.positive_definite)
        True
    """
    tuning = initial_tuning(statistics) if tuning is None else tuning
    return as_algorithm(init, build_kernel(), statistics, prior, tuning)

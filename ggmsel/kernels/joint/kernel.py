"""Move all free entries of the precision together, guided by their Fisher information.

Adding or deleting an edge also shifts every other free entry by its regression on that
edge, a shear with unit Jacobian; a swap is a deletion followed by an informed addition.
Hamiltonian Monte Carlo with the information as its mass moves the free entries. All are
accepted on the exact posterior. An accepted move costs O(p^4), which suits small tables
whose columns are nearly collinear.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.base import GraphState, as_algorithm, init, refresh, select
from ggmsel.kernels.joint.information import (
    Point,
    Target,
    build_target,
    information,
    unpack,
)
from ggmsel.kernels.tools.linalg import sweep, sweep_free
from ggmsel.kernels.tools.loops import diagonal_of, fused, running_sum, take
from ggmsel.kernels.tools.noise import categorical, log_logistic, logistic
from ggmsel.kernels.tools.randomness import normal_from, uniforms
from ggmsel.kernels.tuning import Tuning, doubt, initial_tuning
from ggmsel.models.graph import (
    GraphPrior,
    Statistics,
    inclusion_log_odds,
    precision_of,
    with_precision,
)

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

_TRAJECTORIES, _LEAPS = 4, 6
_STEP_RANGE = (0.04, 0.6)
_PROPOSALS_PER_PAIR, _SWAP_SHARE = 2, 0.4


class JointInfo(NamedTuple):
    flips: Array
    swaps: Array
    trajectory_rate: Array
    positive_definite: Array


class Line(NamedTuple):
    """The shear that belongs to one edge, and the variance of the edge's value along it."""

    direction: Array
    variance: Array

    def mean(self, absent: Point) -> Array:
        return self.variance * jnp.sum(absent.gradient * self.direction)

    def log_proposal(self, absent: Point, value: Array) -> Array:
        return log_logistic(value, self.mean(absent), jnp.sqrt(self.variance))


def line_of(row: Array, index: Array, entries: Array) -> Line:
    """The line of an edge, from its row of the information swept on the free entries."""
    pivot, present = take(row, index), take(entries, index) != 0
    direction = jnp.where(entries != 0, jnp.where(present, row / pivot, -row), 0)
    itself = jnp.arange(len(row), dtype=jnp.int32) == index
    return Line(jnp.where(itself, 1, direction), jnp.where(present, -pivot, 1 / pivot))


def hamiltonian_move(
    target: Target, point: Point, root: Array, noise: Array
) -> tuple[Point, Array]:
    """One trajectory whose inverse mass is ``root.T @ root``, with a random step size."""
    low, high = _STEP_RANGE
    step, momentum = low * (high / low) ** noise[0], normal_from(noise[2:])

    def leap(carry: tuple[Point, Array], _: None) -> tuple[tuple[Point, Array], None]:
        point, half_momentum = carry
        point = target(point.entries + step * (half_momentum @ root))
        return (point, half_momentum + step * (root @ point.gradient)), None

    start = point, momentum + step / 2 * (root @ point.gradient)
    (end, end_momentum), _ = lax.scan(leap, start, length=_LEAPS)
    end_momentum -= step / 2 * (root @ end.gradient)
    ratio = end.log_density - point.log_density + jnp.sum(momentum**2 - end_momentum**2) / 2
    accepted = jnp.log(noise[1]) < ratio
    return select(accepted, end, point), accepted


def replacement_scores(swept: Array, deleted: Array, absent: Point, log_weights: Array) -> Array:
    """Approximate log odds for adding each edge to ``absent``, which has just lost one.

    ``swept`` is still swept on the deleted edge; this undoes that where it matters.
    """
    row = take(swept, deleted)
    pivot = take(row, deleted)
    free = absent.entries != 0
    itself = jnp.arange(len(row), dtype=jnp.int32) == deleted
    carried = jnp.where(free, absent.gradient, 0) @ swept
    own = take(carried, deleted) / pivot
    slope = absent.gradient - jnp.where(itself, -own, carried - row * own)
    precision = jnp.where(itself, -1 / pivot, diagonal_of(swept) - row**2 / pivot)
    scores = log_weights + (slope**2 / precision - jnp.log(precision)) / 2
    return jnp.where(free | jnp.isnan(scores), -jnp.inf, scores)


def choose_replacement(scores: Array, deleted: Array, uniform: Array) -> tuple[Array, Array]:
    """Draw another edge by its score; returns it and the log ratio of reverse to forward choice."""
    indices = jnp.arange(len(scores), dtype=jnp.int32)

    def shares(excluded: Array) -> tuple[Array, Array]:
        others = jnp.where(indices == excluded, -jnp.inf, scores)
        weights = jnp.exp(others - jnp.max(others))
        return weights / jnp.sum(weights), jnp.max(others) + jnp.log(jnp.sum(weights))

    probabilities, forward = shares(deleted)
    added = jnp.sum(running_sum(probabilities) < uniform, dtype=jnp.int32)
    added = jnp.minimum(added, len(scores) - 1)
    return added, take(scores, deleted) - shares(added)[1] - take(scores, added) + forward


def edge_move(
    target: Target,
    carry: tuple[Point, Array],
    index: Array,
    noise: Array,
    log_odds: Array,
    log_weights: Array,
    log_chosen: Array,
) -> tuple[tuple[Point, Array], Array]:
    """Flip the edge or try to swap it for another; returns how many edges changed."""
    point, swept = carry
    kind, place, choice, chance = noise
    swap, present = kind < _SWAP_SHARE, take(point.entries, index) != 0

    def toggle(start: Point, index: Array, row: Array) -> tuple[Point, Array]:
        line, value = line_of(row, index, start.entries), take(start.entries, index)
        adding = value == 0
        value = jnp.where(
            adding, line.mean(start) + jnp.sqrt(line.variance) * logistic(place), value
        )
        end = target(start.entries + jnp.where(adding, value, -value) * line.direction)
        gain = take(log_odds, index) - line.log_proposal(select(adding, start, end), value)
        return end, jnp.where(adding, gain, -gain)

    def replace(absent: Point) -> tuple[Array, Array, Array]:
        scores = replacement_scores(swept, index, absent, log_weights)
        added, ratio = choose_replacement(scores, index, choice)
        row = take(swept, index)
        row = take(swept, added) - row * (take(row, added) / take(row, index))
        return added, row, ratio + take(log_chosen, added) - take(log_chosen, index)

    def stay(start: Point) -> tuple[Array, Array, Array]:
        return index, take(swept, index), jnp.zeros_like(start.log_density)

    def step(done: Array, carry: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
        current, _, total = carry
        edge, row, choosing = lax.cond(done == 1, replace, stay, current)
        current, ratio = toggle(current, edge, row)
        return current, edge, total + choosing + ratio

    steps = jnp.where(swap, 2 * present.astype(jnp.int32), 1)
    start = point, index, jnp.zeros_like(point.log_density)
    end, last, ratio = lax.fori_loop(jnp.zeros_like(steps), steps, step, start)
    accepted = jnp.log(chance) < ratio + end.log_density - point.log_density
    steps = jnp.where(accepted, steps, 0)
    swept = lax.fori_loop(
        jnp.zeros_like(steps),
        steps,
        lambda done, swept: sweep(swept, jnp.where(done == 0, index, last)),
        swept,
    )
    return (select(accepted, end, point), swept), steps


def build_kernel() -> Callable[..., tuple[GraphState, JointInfo]]:
    """Build ``kernel(rng_key, state, statistics, prior, tuning)``."""

    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior, tuning: Tuning
    ) -> tuple[GraphState, JointInfo]:
        graph = state.position
        size, dtype = len(graph.scales), graph.scales.dtype
        upper = np.triu_indices(size)
        count = _PROPOSALS_PER_PAIR * size * (size - 1) // 2
        noise = uniforms(rng_key, (5 * count + _TRAJECTORIES * (len(upper[0]) + 2),), dtype)
        edge_noise = noise[: 5 * count].reshape(count, 5)

        target = build_target(graph, statistics, prior)
        entries = precision_of(graph, prior)[upper]
        fisher = information(graph, statistics, prior, tuning)
        swept, root = sweep_free(fisher, entries != 0)

        log_odds = inclusion_log_odds(graph, prior)[upper]
        open_edges = (upper[0] != upper[1]) & jnp.isfinite(log_odds)
        chosen = jnp.where(open_edges, doubt(tuning)[upper] + 0.3, 0)
        scales = tuning.scales
        log_weights = jnp.where(
            open_edges, log_odds - jnp.log(jnp.outer(scales, scales)[upper]), -jnp.inf
        )

        def move(
            carry: tuple[Point, Array], inputs: tuple[Array, Array]
        ) -> tuple[tuple[Point, Array], Array]:
            return edge_move(target, carry, *inputs, log_odds, log_weights, jnp.log(chosen))

        def travel(point: Point, noise: Array) -> tuple[Point, Array]:
            return hamiltonian_move(target, point, root, noise)

        def run(
            swept: Array, path_noise: Array, moves: tuple[Array, Array]
        ) -> tuple[Array, Array, Array]:
            point, travelled = lax.scan(travel, target(entries), path_noise)
            (point, _), changed = lax.scan(move, (point, swept), moves)
            return point.entries, changed, travelled

        indices = categorical(chosen, edge_noise[:, 4]).astype(jnp.int32)
        path_noise = noise[5 * count :].reshape(_TRAJECTORIES, -1)
        entries, changed, travelled = fused(run, swept, path_noise, (indices, edge_noise[:, :4]))
        state, valid = refresh(state, with_precision(graph, unpack(entries, size), prior))
        rate = travelled.mean(dtype=dtype)
        return state, JointInfo(jnp.sum(changed == 1), jnp.sum(changed == 2), rate, valid)

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, tuning: Tuning | None = None
) -> "SamplingAlgorithm":
    """The joint moves alone as a BlackJAX algorithm."""
    tuning = initial_tuning(statistics) if tuning is None else tuning
    return as_algorithm(init, build_kernel(), statistics, prior, tuning)

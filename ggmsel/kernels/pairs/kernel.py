"""Add, delete, redraw and swap edges while both of their variables' scales follow.

The target is the conditional posterior of the precision entries (i, i), (i, j) and (j, j), whose
likelihood is a 2 x 2 Wishart in the inverse of that pair's covariance. A move proposes the
off-diagonal entry from its profile likelihood and carries the two diagonal entries to
the matching place in their own conditional. It is accepted as a reversible jump (Green, 1995).
Variables that nearly copy each other cannot trade an edge in any other way, since each alone is
pinned by the rest.

Moves among some of the variables need only their block of the covariance. On a wide table
each run of moves therefore stays within a random set of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init, refresh, select
from ggmsel.kernels.pairs.proposals import (
    FLIP,
    REDRAW,
    SWAP,
    Proposals,
    draw_members,
    draw_proposals,
)
from ggmsel.kernels.tools.loops import fused, in_place, put, take
from ggmsel.kernels.tools.noise import log_logistic
from ggmsel.kernels.tuning import Tuning, covariance_of, initial_tuning
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    at_variable,
    inclusion_log_odds,
    log_jacobian,
    log_scale_kernel,
    noise_variance_of,
    precision_of,
    slab_of,
    with_precision,
)


class PairsInfo(NamedTuple):
    accepted: Array
    positive_definite: Array


class PairChange(NamedTuple):
    """A change to the pair (leaf, hub) that keeps the hub's variance."""

    leaf: Array
    value: Array  # the new off-diagonal precision
    leaf_step: Array  # added to the leaf's diagonal precision
    hub_step: Array
    slope_step: Array  # added to the slope of the leaf's regression on the hub
    residual_step: Array  # added to that regression's residual variance
    log_ratio: Array  # likelihood, Jacobian and proposal


def entry(matrix: Array, row: Array, column: Array) -> Array:
    return take(take(matrix, row), column)


def change_pair(
    covariance: tuple[Array, Array, Array],
    statistics: Statistics,
    pair: tuple[Array, Array],
    current: Array,
    present: Array,
    noise: Array,
) -> PairChange:
    """Propose the edge as present or absent; ``covariance`` is (leaf, cross, hub)."""
    (leaf, hub), (leaf_variance, cross, hub_variance) = pair, covariance
    scatter, dof = statistics.scatter, jnp.maximum(statistics.dof, 1)
    leaf_scatter, hub_scatter = entry(scatter, leaf, leaf), entry(scatter, hub, hub)
    cross_scatter = entry(scatter, leaf, hub)

    slope = cross / hub_variance
    diagonal = 1 / (leaf_variance - slope * cross)
    link = -slope * diagonal

    unit = jnp.sqrt(leaf_scatter * hub_scatter)
    sample = cross_scatter / unit
    inflation = 1 / (unit * (1 - sample**2))
    mean = current - link - dof * sample * inflation
    spread = jnp.sqrt(dof * (1 + sample**2)) * inflation
    value = jnp.where(present, mean + spread * noise, 0)
    new_link = link + value - current

    # The log of the leaf's diagonal has mode log(peak / leaf_scatter) and curvature width / 2.
    width, new_width = (jnp.sqrt(dof**2 + 4 * (x * unit) ** 2) for x in (link, new_link))
    stretch = jnp.sqrt(width / new_width)
    deviation = jnp.log(2 * leaf_scatter * diagonal / (dof + width))
    growth = jnp.log((dof + new_width) / (dof + width)) + (stretch - 1) * deviation
    new_diagonal = diagonal * jnp.exp(growth)

    leaf_step = new_diagonal - diagonal
    hub_step = new_link**2 / new_diagonal + link * slope
    log_ratio = (
        (statistics.dof / 2 + 1) * growth
        + jnp.log(stretch)
        - (leaf_scatter * leaf_step + hub_scatter * hub_step) / 2
        - cross_scatter * (value - current)
        + jnp.where(current != 0, log_logistic(current, mean, spread), 0)
        - jnp.where(present, log_logistic(value, mean, spread), 0)
    )
    slope_step, residual_step = -new_link / new_diagonal - slope, 1 / new_diagonal - 1 / diagonal
    return PairChange(leaf, value, leaf_step, hub_step, slope_step, residual_step, log_ratio)


def covariance_step(
    change: PairChange, hub_variance: Array, left: tuple[Array, Array], right: tuple[Array, Array]
) -> Array:
    """What a change adds to the covariance of two variables.

    Each is given by its covariance with the hub and its loading on the leaf's residual.
    """
    (left_hub, left_leaf), (right_hub, right_leaf) = left, right
    variance = change.slope_step**2 * hub_variance + change.residual_step
    return (change.slope_step * left_hub + variance * left_leaf) * right_leaf + (
        change.slope_step * left_leaf * right_hub
    )


def loadings(covariance: Array, leaf: Array, hub: Array) -> tuple[Array, Array]:
    """Every variable's covariance with the hub and its loading on the leaf's residual."""
    with_hub = take(covariance, hub)
    residual = take(covariance, leaf) - with_hub * (take(with_hub, leaf) / take(with_hub, hub))
    return with_hub, residual / take(residual, leaf)


def log_scale_terms(
    row: Array, index: Array, roots: Array, graph: Graph, prior: GraphPrior
) -> Array:
    """The terms of the prior in precision entries that change with one variable's scale."""
    root, others = take(roots, index), jnp.arange(len(row), dtype=jnp.int32) != index
    degree = jnp.sum(others & (row != 0), dtype=row.dtype)
    penalty = jnp.sum(jnp.where(others, slab_of(graph, prior).penalty(row / (root * roots)), 0))
    scale = root * jnp.sqrt(noise_variance_of(graph, prior))
    return log_scale_kernel(scale, at_variable(prior, index)) + log_jacobian(root, degree) - penalty


def log_prior_change(
    change: PairChange,
    hub: Array,
    rows: tuple[Array, Array],
    roots: Array,
    log_odds: Array,
    graph: Graph,
    prior: GraphPrior,
) -> tuple[Array, Array, Array]:
    """The change in the log prior, with the hub's new row and the new roots of the diagonal."""
    leaf, slab = change.leaf, slab_of(graph, prior)
    log_odds = entry(log_odds, leaf, hub) + slab.log_peak()

    def local(leaf_row: Array, hub_row: Array, roots: Array) -> Array:
        value = take(hub_row, leaf) / (take(roots, leaf) * take(roots, hub))
        return (
            log_scale_terms(leaf_row, leaf, roots, graph, prior)
            + log_scale_terms(hub_row, hub, roots, graph, prior)
            + slab.penalty(value)  # both rows hold it
        )

    leaf_row, hub_row = rows
    new_roots = roots
    for index, step in (leaf, change.leaf_step), (hub, change.hub_step):
        new_roots = put(new_roots, index, jnp.sqrt(take(roots, index) ** 2 + step))
    new_hub_row = put(hub_row, leaf, change.value)
    was, now = take(hub_row, leaf) != 0, change.value != 0
    ratio = local(put(leaf_row, hub, change.value), new_hub_row, new_roots) - local(*rows, roots)
    return (
        ratio + jnp.where(was == now, 0, jnp.where(now, log_odds, -log_odds)),
        new_hub_row,
        new_roots,
    )


class Walk(NamedTuple):
    """The matrices that a run of moves keeps current."""

    precision: Array  # its diagonal is stale: see `roots`
    roots: Array
    covariance: Array  # of the members alone
    place: Array  # each member's index in it


class Trial(NamedTuple):
    """A proposal of one or two changes, part of the way through."""

    done: Array
    leaf: Array  # the next to change
    block: tuple[Array, Array]  # its variance, and its covariance with the hub
    present: Array  # whether its edge is to exist
    changes: tuple[PairChange, PairChange]  # the last two
    log_ratio: Array
    hub_row: Array
    roots: Array


def evaluate(
    walk: Walk,
    proposal: Proposals,
    statistics: Statistics,
    log_odds: Array,
    graph: Graph,
    prior: GraphPrior,
) -> tuple[Array, tuple[PairChange, PairChange], Array]:
    """Decide on a proposal; returns how many changes to apply, those and the new roots."""
    kind, hub, first, second, noise, log_chance = proposal
    precision, roots, covariance, place = walk

    def shared(one: Array, other: Array) -> Array:
        return entry(covariance, take(place, one), take(place, other))

    hub_row, hub_variance = take(precision, hub), shared(hub, hub)
    has_first, has_second = take(hub_row, first) != 0, take(hub_row, second) != 0
    swap = kind == SWAP
    distinct = (second != hub) & (second != first)
    possible = (first != hub) & jnp.where(
        swap, distinct & (has_first != has_second), has_first | (kind == FLIP)
    )
    # A swap deletes before it adds, so that the reverse swap retraces its steps.
    first, second = select(swap & has_second, (second, first), (first, second))

    def extend(trial: Trial) -> Trial:
        leaf, block = trial.leaf, (*trial.block, hub_variance)
        current, rows = take(trial.hub_row, leaf), (take(precision, leaf), trial.hub_row)
        change = change_pair(block, statistics, (leaf, hub), current, trial.present, noise)
        ratio, hub_row, roots = log_prior_change(
            change, hub, rows, trial.roots, log_odds, graph, prior
        )
        _, loading = loadings(covariance, take(place, leaf), take(place, hub))
        own = shared(hub, second), take(loading, take(place, second))
        variance = shared(second, second)
        return Trial(
            done=trial.done + 1,
            leaf=second,
            block=(
                variance + covariance_step(change, hub_variance, own, own),
                own[0] + change.slope_step * hub_variance * own[1],
            ),
            present=jnp.ones_like(trial.present),
            changes=(trial.changes[1], change),
            log_ratio=trial.log_ratio + (change.log_ratio + ratio),
            hub_row=hub_row,
            roots=roots,
        )

    zero = jnp.zeros_like(noise)
    blank = PairChange(first, *[zero] * 6)
    steps = jnp.where(possible, 1 + swap.astype(jnp.int32), 0)
    block = shared(first, first), shared(first, hub)
    present = (kind == REDRAW) | ((kind == FLIP) & ~has_first)
    start = Trial(
        jnp.zeros_like(steps), first, block, present, (blank, blank), zero, hub_row, roots
    )
    end = lax.while_loop(lambda trial: trial.done < steps, extend, start)
    return jnp.where(log_chance < end.log_ratio, steps, 0), end.changes, end.roots


def apply_change(walk: Walk, change: PairChange, hub: Array) -> Walk:
    precision, roots, covariance, place = walk
    with_hub, loading = loadings(covariance, take(place, change.leaf), take(place, hub))
    left = with_hub[:, None], loading[:, None]
    right = with_hub[None, :], loading[None, :]
    variance = take(with_hub, take(place, hub))
    covariance = in_place(
        lambda old: old + covariance_step(change, variance, left, right), covariance, variance > 0
    )
    for cell in (hub, change.leaf), (change.leaf, hub):
        precision = lax.dynamic_update_slice(precision, change.value[None, None], cell)
    return Walk(precision, roots, covariance, place)


def build_kernel() -> Callable[..., tuple[GraphState, PairsInfo]]:
    """Build ``kernel(rng_key, state, statistics, prior, tuning)``."""

    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior, tuning: Tuning
    ) -> tuple[GraphState, PairsInfo]:
        graph = state.position
        members, log_odds = draw_members(rng_key, tuning), inclusion_log_odds(graph, prior)

        def move(carry: tuple[Walk, Array], proposal: Proposals) -> tuple[tuple[Walk, Array], None]:
            walk, accepted = carry
            steps, changes, roots = evaluate(walk, proposal, statistics, log_odds, graph, prior)

            def apply(remaining: tuple[Array, Walk]) -> tuple[Array, Walk]:
                left, walk = remaining
                change = select(left == 2, *changes)
                return left - 1, apply_change(walk._replace(roots=roots), change, proposal.hub)

            _, walk = lax.while_loop(lambda remaining: remaining[0] > 0, apply, (steps, walk))
            return (walk, accepted + jnp.minimum(steps, 1)), None

        precision = precision_of(graph, prior)
        walk = Walk(
            precision,
            jnp.sqrt(jnp.diagonal(precision)),
            covariance_of(state, prior)[jnp.ix_(members, members)],
            jnp.zeros(len(precision), jnp.int32)
            .at[members]
            .set(jnp.arange(len(members), dtype=jnp.int32)),
        )
        (walk, accepted), _ = fused(
            lambda carry, proposals: lax.scan(move, carry, proposals),
            (walk, jnp.zeros((), jnp.int32)),
            draw_proposals(rng_key, tuning, members),
        )
        precision = jnp.where(
            jnp.eye(len(precision), dtype=bool), jnp.diag(walk.roots**2), walk.precision
        )
        state, valid = refresh(state, with_precision(graph, precision, prior))
        return state, PairsInfo(accepted, valid)

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, tuning: Tuning | None = None
) -> SamplingAlgorithm:
    """The pair moves alone as a BlackJAX algorithm."""
    tuning = initial_tuning(statistics) if tuning is None else tuning
    return as_algorithm(init, build_kernel(), statistics, prior, tuning)

"""Redraw, add and delete edges while the rest of their column follows.

The target is one column's conditional posterior. Given the precision without variable ``j``, write
its column as ``b = S_j c`` and its diagonal as ``residual + b' M b``. The likelihood is then
Gaussian in ``b`` and gamma in ``residual``, as in a regression (Wang, 2012).

Each proposal moves ``b`` along a line on which the other coefficients stay at their best fit. It
is accepted on the exact posterior, as a reversible jump (Green, 1995) if it adds or deletes an
edge. Where single-entry updates need ``k`` sweeps to cross the posterior, this needs about
``sqrt(k)``.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init, refresh, select
from ggmsel.kernels.tools import least_squares
from ggmsel.kernels.tools.least_squares import Swept
from ggmsel.kernels.tools.loops import (
    diagonal_of,
    first_after,
    fused,
    in_place,
    put,
    take,
    while_with_scratch,
)
from ggmsel.kernels.tools.noise import log_logistic, logistic
from ggmsel.kernels.tools.randomness import uniforms
from ggmsel.kernels.tuning import Tuning, initial_tuning
from ggmsel.models.densities import Slab
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    at_variable,
    effective_scales,
    inclusion_log_odds,
    log_jacobian,
    log_scale_kernel,
    noise_variance_of,
    slab_of,
)


class RegressionInfo(NamedTuple):
    """What happened in the moves.

    Attributes:
        flips: The number of edges that were added or deleted.
        positive_definite: False if rounding lost positive definiteness, so that the step was
            undone.
    """

    flips: Array
    positive_definite: Array


class Column(NamedTuple):
    """One column's regression: what stays fixed while it is updated."""

    others: Array  # every entry but the diagonal one
    row: Callable[[Array], Array]  # of `M + ridge / weight * I`
    square: Array  # the variable's sum of squares
    linear: Array  # the coefficient of `b` in the log likelihood
    dof: Array
    weight: Array  # the proposals use the precision `weight * M + ridge * I`
    ridge: Array
    typical_scale: Array
    log_odds: Array
    slab: Slab
    prior: GraphPrior
    noise_root: Array


class Fit(NamedTuple):
    """The part of a column's regression that changes while it is updated."""

    coefficients: Array  # b
    explained: Array  # b' M b
    residual: Array
    log_prior: Array


def log_prior(column: Column, coefficients: Array, diagonal: Array) -> Array:
    """The prior density of the coefficients and the residual, but for the odds of inclusion."""
    root = jnp.sqrt(diagonal)
    degree = jnp.sum(coefficients != 0, dtype=root.dtype)
    slabs = degree * column.slab.log_peak() - jnp.sum(column.slab.penalty(coefficients / root))
    scale = log_scale_kernel(root * column.noise_root, column.prior)
    return slabs + scale + log_jacobian(root, degree)


def slide(
    column: Column, fit: Fit, direction: Array, step: Array, change: Array
) -> tuple[Fit, Array]:
    """Move along a line; ``change`` is what that adds to `b' (M + ridge / weight * I) b`."""
    coefficients = fit.coefficients + step * direction
    gain = change - column.ridge / column.weight * jnp.sum(coefficients**2 - fit.coefficients**2)
    explained = fit.explained + gain
    prior = log_prior(column, coefficients, fit.residual + explained)
    likelihood = step * jnp.sum(direction * column.linear) - column.square * gain / 2
    return Fit(coefficients, explained, fit.residual, prior), likelihood + prior - fit.log_prior


def redraw_residual(column: Column, fit: Fit, noise: Array) -> Fit:
    shape = column.dof / 2 + 1
    mean, spread = jnp.log(2 * shape / column.weight), lax.rsqrt(shape)
    old, new = jnp.log(fit.residual), mean + spread * logistic(noise[0])
    residual = jnp.exp(new)
    prior = log_prior(column, fit.coefficients, residual + fit.explained)
    ratio = shape * (new - old) - column.square * (residual - fit.residual) / 2
    ratio += (
        prior - fit.log_prior + log_logistic(old, mean, spread) - log_logistic(new, mean, spread)
    )
    return select(jnp.log(noise[1]) < ratio, fit._replace(residual=residual, log_prior=prior), fit)


def _vectors(carry: tuple) -> Array:
    """The table's workspace. A visit writes only to its first unused row."""
    return carry[1].vectors


def redraw_present(column: Column, fit: Fit, table: Swept, noise: Array) -> tuple[Fit, Swept]:
    """Sweep the table on each present edge. The lines met on the way are conjugate."""
    present = fit.coefficients != 0
    entries = jnp.arange(len(present), dtype=jnp.int32)

    def visit(carry: tuple[Fit, Swept, Array]) -> tuple[Fit, Swept, Array]:
        fit, table, entry = carry
        row, (place, chance) = least_squares.row(table, column.row, entry), take(noise, entry)
        pivot, done = take(row, entry), present & (entries < entry)
        direction = jnp.where(entries == entry, 1, jnp.where(done, -row, 0))
        overlap = jnp.sum(jnp.where(done, 0, row * fit.coefficients))
        mean = (take(table.right, entry) - overlap) / pivot
        spread = lax.rsqrt(column.weight * pivot)
        step = mean + spread * logistic(place)
        new, ratio = slide(column, fit, direction, step, step * (2 * overlap + step * pivot))
        ratio += log_logistic(0 * step, mean, spread) - log_logistic(step, mean, spread)
        fit = select(jnp.log(chance) < ratio, new, fit)
        return fit, least_squares.sweep(table, entry, row), first_after(present, entry)

    start = fit, table, first_after(present, -1)
    return while_with_scratch(lambda carry: carry[2] < len(present), visit, start, _vectors)[:2]


def marginals(column: Column, table: Swept, present: Array) -> tuple[Array, Array, Array]:
    """Each edge's approximate mean, variance and log odds with the others integrated out."""
    variance = jnp.where(present, -table.diagonal, 1 / table.diagonal) / column.weight
    mean = jnp.where(present, table.right, table.right / table.diagonal)
    fit = mean**2 * (1 / variance + column.ridge)
    width = jnp.log(2 * jnp.pi * variance / column.typical_scale**2)
    slab = column.slab.log_density(mean / column.typical_scale)
    return mean, variance, column.log_odds + slab + (fit + width) / 2


def flip_edges(column: Column, fit: Fit, table: Swept, noise: Array) -> tuple[Fit, Swept, Array]:
    """Try the flips that pass a first test on the approximate odds; count those accepted."""
    entries = jnp.arange(len(noise), dtype=jnp.int32)
    threshold = jnp.log(noise[:, 2])

    def next_entry(fit: Fit, table: Swept, after: Array | int) -> tuple[Array, ...]:
        present = fit.coefficients != 0
        mean, variance, score = marginals(column, table, present)
        entry = first_after(column.others & (threshold < jnp.where(present, -score, score)), after)
        return entry, *(take(x, jnp.minimum(entry, len(x) - 1)) for x in (mean, variance, score))

    def visit(carry: tuple) -> tuple:
        fit, table, flips, (entry, mean, variance, score) = carry
        row, (place, chance, _) = least_squares.row(table, column.row, entry), take(noise, entry)
        old, spread = take(fit.coefficients, entry), jnp.sqrt(variance)
        adding = old == 0
        value = jnp.where(adding, mean + spread * logistic(place), old)
        sign = jnp.where(adding, 1, -jnp.ones_like(old))
        direction = jnp.where(
            fit.coefficients != 0, jnp.where(adding, -row, row / take(row, entry)), 0
        )
        direction = jnp.where(entries == entry, 1, direction)
        change = sign * value**2 / (column.weight * variance)
        new, ratio = slide(column, fit, direction, sign * value, change)
        ratio += sign * (take(column.log_odds, entry) - score - log_logistic(value, mean, spread))
        accepted = jnp.log(chance) < ratio
        fit, table = select(accepted, new, fit), least_squares.sweep(table, entry, row, accepted)
        return fit, table, flips + accepted.astype(jnp.int32), next_entry(fit, table, entry)

    start = fit, table, jnp.zeros((), jnp.int32), next_entry(fit, table, -1)
    return while_with_scratch(lambda carry: carry[3][0] < len(entries), visit, start, _vectors)[:3]


class Walk(NamedTuple):
    """The matrices that a pass over the columns keeps current."""

    correlation: Array
    inverse: Array
    scales: Array
    workspace: Array


class Tour(NamedTuple):
    """A run of visits, part of the way through."""

    walk: Walk
    remaining: Array  # each variable's visits
    last: Array  # the variable visited last
    turn: Array
    flips: Array


def update_column(
    walk: Walk,
    index: Array,
    noise: Array,
    log_odds: Array,
    graph: Graph,
    statistics: Statistics,
    prior: GraphPrior,
    tuning: Tuning,
) -> tuple[Walk, Array]:
    correlation, inverse, scales, workspace = walk
    entries = jnp.arange(len(scales), dtype=jnp.int32)
    others, scatter, slab = entries != index, take(statistics.scatter, index), slab_of(graph, prior)
    square, typical = take(scatter, index), take(tuning.scales, index)
    weight, ridge = square + 1 / typical**2, (slab.slope(slab.scale) / typical) ** 2 / 3
    link, scale = take(inverse, index), take(scales, index)
    leaving = link * lax.rsqrt(take(link, index))  # M = inverse - outer(leaving, leaving)

    def row(entry: Array) -> Array:
        rest = take(inverse, entry) - take(leaving, entry) * leaving
        return jnp.where(entries == entry, rest + ridge / weight, rest)

    column = Column(
        others=others,
        row=row,
        square=square,
        linear=jnp.where(others, -scales * scatter, 0),
        dof=statistics.dof,
        weight=weight,
        ridge=ridge,
        typical_scale=typical,
        log_odds=log_odds,
        slab=slab,
        prior=at_variable(prior, index),
        noise_root=jnp.sqrt(noise_variance_of(graph, prior)),
    )
    coefficients = jnp.where(others, scale * take(correlation, index), 0)
    residual = scale**2 / take(link, index)
    fit = Fit(
        coefficients, scale**2 - residual, residual, log_prior(column, coefficients, scale**2)
    )
    diagonal = diagonal_of(inverse) - leaving**2 + ridge / weight
    table = least_squares.unswept(workspace, diagonal, column.linear / weight)

    fit = redraw_residual(column, fit, take(noise, index))
    fit, table = redraw_present(column, fit, table, noise[:, :2])
    fit, table, flips = flip_edges(column, fit, table, noise[:, 2:])

    projection = fit.coefficients @ inverse - jnp.sum(fit.coefficients * leaving) * leaving
    scale = jnp.sqrt(fit.residual + jnp.sum(projection * fit.coefficients))
    joining = jnp.where(others, projection, -scale) * lax.rsqrt(fit.residual)
    values = jnp.where(others, fit.coefficients / scale, 1)
    return Walk(
        correlation=put(put(correlation, index, values), index, values, axis=1),
        inverse=in_place(
            lambda old: old - jnp.outer(leaving, leaving) + jnp.outer(joining, joining),
            inverse,
            scale > 0,
        ),
        scales=put(scales, index, scale),
        workspace=table.vectors,
    ), flips


def most_repeats(size: int) -> int:
    """A bound on the visits in one run beyond the first to each variable."""
    return min(size**2 // 4, 256)


def build_kernel() -> Callable[..., tuple[GraphState, RegressionInfo]]:
    """Build ``kernel(rng_key, state, statistics, prior, tuning, chosen=None)``.

    ``chosen`` says how often to visit each variable, by default once. It must not depend on the
    state. The variables take their visits in turn, up to ``p + most_repeats(p)`` in all.
    """

    @full_precision
    def kernel(
        rng_key: Array,
        state: GraphState,
        statistics: Statistics,
        prior: GraphPrior,
        tuning: Tuning,
        chosen: Array | None = None,
    ) -> tuple[GraphState, RegressionInfo]:
        graph = state.position
        size, scales = len(graph.scales), effective_scales(graph, prior)

        def run(walk: Walk, visits: Array, noise: Array, log_odds: Array) -> Tour:
            def visit(tour: Tour) -> Tour:
                walk, remaining, last, turn, flips = tour
                index = first_after(remaining > 0, last)
                index = jnp.where(index < size, index, first_after(remaining > 0, -1))
                own = take(noise, turn), take(log_odds, index)
                walk, new = update_column(walk, index, *own, graph, statistics, prior, tuning)
                remaining = put(remaining, index, take(remaining, index) - 1)
                return Tour(walk, remaining, index, turn + 1, flips + new)

            total = jnp.minimum(visits.sum(dtype=jnp.int32), len(noise))
            zero = jnp.zeros_like(total)
            start = Tour(walk, visits, zero - 1, zero, zero)
            return lax.while_loop(lambda tour: tour.turn < total, visit, start)

        room = size if chosen is None else size + most_repeats(size)
        walk, *_, flips = fused(
            run,
            Walk(graph.correlation, state.inverse, scales, least_squares.workspace(size, scales)),
            jnp.ones(size, jnp.int32) if chosen is None else chosen.astype(jnp.int32),
            uniforms(rng_key, (room, size, 5), scales.dtype),
            inclusion_log_odds(graph, prior),
        )
        scales = walk.scales * jnp.sqrt(noise_variance_of(graph, prior))
        state, valid = refresh(state, graph._replace(correlation=walk.correlation, scales=scales))
        return state, RegressionInfo(flips, valid)

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, tuning: Tuning | None = None
) -> SamplingAlgorithm:
    """The regression moves alone as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.
        tuning: Rough posterior means, which shape the proposals. By default they come from the
            statistics.

    Returns:
        An algorithm whose ``step`` returns the new state and a `RegressionInfo`.

    Example:
        >>> sampler = kernels.regression.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> bool(info.positive_definite)
        True
    """
    tuning = initial_tuning(statistics) if tuning is None else tuning
    return as_algorithm(init, build_kernel(), statistics, prior, tuning)

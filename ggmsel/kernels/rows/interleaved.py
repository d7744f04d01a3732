"""Update nearly collinear log abundances and their edges in turn, several times an iteration.

Where the other variables nearly determine a log abundance, its conditional spread is small beside
the noise of counting. Its cells then follow its regression on the others, and that regression
follows the cells, so repeating either update alone gains nothing. Here each visit of the regression
move first redraws the variable's cells. Both are conditional on the rows' means and depths.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import GraphState, select
from ggmsel.kernels.exchange import exchange_edges
from ggmsel.kernels.regression.kernel import Walk, update_column
from ggmsel.kernels.rows.cells import CellConditional
from ggmsel.kernels.rows.counts import Counts, redraw_log_rates
from ggmsel.kernels.rows.state import Latent, RowState
from ggmsel.kernels.tools import least_squares
from ggmsel.kernels.tools.loops import first_after, fused, only_if, put, take
from ggmsel.kernels.tools.randomness import coarse_uniforms, fold_in, split, uniforms
from ggmsel.kernels.tuning import Tuning
from ggmsel.models.graph import Statistics, effective_scales, inclusion_log_odds, noise_variance_of

_BATCH = 16  # visits whose random numbers are drawn together


class Tour(NamedTuple):
    """A run of visits, part of the way through."""

    walk: Walk
    residuals: Array
    scatter: Array
    remaining: Array  # each variable's visits
    last: Array  # the variable visited last
    turn: Array


def _loading_scatter(rows: RowState) -> tuple[Array, int]:
    """Under its prior, each factor's loadings count as one more row."""
    if rows.latent.ridge is None:
        return jnp.zeros_like(rows.precision), 0
    return rows.loadings.T * rows.latent.ridge @ rows.loadings, len(rows.loadings)


def interleave(
    rng_key: Array, counts: Counts, rows: RowState, state: GraphState, tuning: Tuning, visits: Array
) -> tuple[Latent, GraphState, Array]:
    """Pay each variable its ``visits``, and then let near copies exchange edges.

    The visits must not depend on the state. If they outnumber the variables, only a random share of
    them redraw the cells, so that the work on the cells at most doubles. The last result says
    whether rounding left the matrix positive definite.
    """
    depth_key, visit_key, exchange_key = split(rng_key, 3)
    graph, prior, (size, length) = state.position, rows.prior, rows.residuals.shape
    start, log_odds = rows.residuals * rows.counted, inclusion_log_odds(graph, prior)
    means = counts.with_depths(depth_key, rows.latent.values)[0] + rows.latent.values - start
    (of_loadings, factors), total = _loading_scatter(rows), visits.sum(dtype=jnp.int32)
    dof = rows.counted.sum() + factors

    def redraw_cells(tour: Tour, index: Array, noise: Array) -> tuple[Array, Array]:
        """One variable's new residuals, and its new row of the scatter."""
        walk, old = tour.walk, take(tour.residuals, index)
        row = take(walk.correlation, index) * walk.scales * take(walk.scales, index)
        given = CellConditional(row @ tour.residuals, jnp.full(length, take(row, index)), None)
        seen = take(counts.counts, index), take(counts.observed, index)
        new = old + rows.counted * redraw_log_rates(take(means, index) + old, *seen, given, noise)
        return new, put(tour.residuals @ new, index, new @ new) + take(of_loadings, index)

    def visit(tour: Tour, noises: tuple[Array, Array]) -> Tour:
        walk, residuals, scatter, remaining, last, turn = tour
        index = first_after(remaining > 0, last)
        index = jnp.where(index < size, index, first_after(remaining > 0, -1))
        cell_noise, noise = (take(x, lax.rem(turn, jnp.int32(_BATCH))) for x in noises)
        cells, products = only_if(
            noise[size, 0] * total < size,
            lambda _: redraw_cells(tour, index, cell_noise),
            (take(residuals, index), take(scatter, index)),
        )
        scatter = put(put(scatter, index, products), index, products, axis=1)
        given = take(log_odds, index), graph, Statistics(scatter, dof), prior, tuning
        walk = update_column(walk, index, noise[:size], *given)[0]
        remaining = put(remaining, index, take(remaining, index) - 1)
        return Tour(walk, put(residuals, index, cells), scatter, remaining, index, turn + 1)

    def batch(tour: Tour) -> Tour:
        def run(tour: Tour, noises: tuple[Array, Array], end: Array) -> Tour:
            return lax.while_loop(lambda x: x.turn < end, lambda x: visit(x, noises), tour)

        cell_key, column_key = split(fold_in(visit_key, tour.turn), 2)
        cell_noise = coarse_uniforms(cell_key, (_BATCH, 2, length), start.dtype)
        column_noise = uniforms(column_key, (_BATCH, size + 1, 5), start.dtype)
        return fused(run, tour, (cell_noise, column_noise), jnp.minimum(tour.turn + _BATCH, total))

    scales, zero = effective_scales(graph, prior), jnp.zeros_like(total)
    walk = Walk(graph.correlation, state.inverse, scales, least_squares.workspace(size, scales))
    tour = Tour(walk, start, start @ start.T + of_loadings, visits, zero - 1, zero)
    walk, residuals, scatter, *_ = lax.while_loop(lambda tour: tour.turn < total, batch, tour)

    scales = walk.scales * jnp.sqrt(noise_variance_of(graph, prior))
    moved = graph._replace(correlation=walk.correlation, scales=scales)
    # The exchanges do not read the determinant, and they end by factorising the matrix afresh.
    visited = GraphState(moved, walk.inverse, state.log_det)
    new, valid = exchange_edges(exchange_key, visited, Statistics(scatter, dof), prior, tuning)
    latent = rows.latent._replace(values=rows.latent.values + (residuals - start))
    return *select(valid, (latent, new), (rows.latent, state)), valid

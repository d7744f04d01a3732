"""The griddy Gibbs sweep (Ritter and Tanner, 1992), which visits every pair of variables once.

The target is one entry's conditional posterior: a point mass at zero and a continuous slab. The
proposal draws presence and value together from a grid, as Talluri, Baladandayuthapani and Mallick
do. A Metropolis-Hastings step (Tierney, 1994) then removes the grid's error.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init, verify
from ggmsel.kernels.griddy import columns, grid
from ggmsel.kernels.griddy.columns import Column, ColumnContext
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.noise import logit
from ggmsel.models.densities import Slab
from ggmsel.models.graph import (
    GraphPrior,
    Statistics,
    effective_scales,
    inclusion_log_odds,
    slab_of,
)

GRID_SIZE = 100


class GriddyInfo(NamedTuple):
    """What happened in a sweep.

    Attributes:
        edge_estimate: It has the same expectation as the matrix of edge indicators, and a smaller
            variance.
        visits: The number of grids built, which are the sweep's sequential steps besides its
            columns.
        acceptance_rate: The share of the proposals that were kept.
        positive_definite: False if rounding lost positive definiteness, so that the step was
            undone.
    """

    edge_estimate: Array
    visits: Array
    acceptance_rate: Array
    positive_definite: Array


def update_column(
    column: Column, context: ColumnContext, slab: Slab, log_odds: Array, grid_size: int
) -> tuple[Column, tuple[Array, Array, Array]]:
    """Draw the column's edges in order, passing over those that provably stay absent."""
    size = len(column.values)
    entries = jnp.arange(size, dtype=jnp.int32)
    prior_odds = take(log_odds, context.index)

    # What an entry's bound must exceed for a visit. The margin covers single precision's error.
    threshold = jnp.log((context.noise / (1 - context.noise)).astype(jnp.float32)) - 1e-4
    required = jnp.where(
        column.values != 0, -jnp.inf, threshold.astype(prior_odds.dtype) - prior_odds
    )
    required = jnp.where(context.owned, required, jnp.inf)

    # A control variate: its mean is exactly zero, however poor the approximation.
    guess = grid.approximate_probability(
        columns.entry_likelihood(column, context), slab, prior_odds
    )
    correction = jnp.where(context.noise < guess, guess - 1, guess)

    def next_entry(column: Column, after: Array) -> Array:
        bound = grid.log_odds_bound(*columns.absent_entries(column, context), context.dof, slab)
        return jnp.min(jnp.where((required < bound) & (entries > after), entries, size))

    def visit(carry: tuple[Column, Array, Array, Array]) -> tuple[Column, Array, Array, Array]:
        column, entry, visits, accepts = carry
        place, chance = take(context.spare, take(context.slot, entry))
        value, accepted = grid.draw_entry(
            columns.entry_likelihood(column, context, entry),
            slab,
            take(prior_odds, entry),
            take(column.values, entry),
            (logit(take(context.noise, entry)), place, chance),
            grid_size,
        )
        column = columns.set_entry(column, context, entry, value)
        return column, next_entry(column, entry), visits + 1, accepts + accepted.astype(jnp.int32)

    zero = jnp.zeros((), jnp.int32)
    start = column, next_entry(column, zero - 1), zero, zero
    column, _, visits, accepts = lax.while_loop(lambda carry: carry[1] < size, visit, start)
    estimate = jnp.where(column.values != 0, correction + 1, correction)
    return column, (estimate, visits, accepts)


def build_kernel(grid_size: int = GRID_SIZE) -> Callable[..., tuple[GraphState, GriddyInfo]]:
    """Build the sweep, which updates the correlation.

    Args:
        grid_size: The number of points in each edge's grid.

    Returns:
        ``kernel(rng_key, state, statistics, prior)``.
    """

    @full_precision
    def kernel(
        rng_key: Array,
        state: GraphState,
        statistics: Statistics,
        prior: GraphPrior,
        mirrored: Array | bool = False,
    ) -> tuple[GraphState, GriddyInfo]:
        graph = state.position
        update = partial(
            update_column,
            slab=slab_of(graph, prior),
            log_odds=inclusion_log_odds(graph, prior),
            grid_size=grid_size,
        )
        swept, (estimate, visits, accepts) = columns.sweep_columns(
            rng_key, state, effective_scales(graph, prior), statistics, update, mirrored
        )
        state, valid = verify(state, swept, swept.position.correlation)
        estimate = jnp.where(
            valid, columns.gather_owned(estimate, mirrored), graph.correlation != 0
        )
        rate = (accepts.sum() / jnp.maximum(visits.sum(), 1)).astype(estimate.dtype)
        return state, GriddyInfo(estimate, visits.sum(), rate, valid)

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, grid_size: int = GRID_SIZE
) -> SamplingAlgorithm:
    """The sweep alone as a BlackJAX algorithm; scales and hyperparameters stay fixed.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.
        grid_size: The number of points in each edge's grid.

    Returns:
        An algorithm whose ``step`` returns the new state and a `GriddyInfo`.

    Example:
        >>> sampler = kernels.griddy.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> bool(info.positive_definite)
        True
    """
    return as_algorithm(init, build_kernel(grid_size), statistics, prior)

"""The sampler of the paper's supplement, with its misprints corrected.

Edges come from one fixed grid on [-1, 1] with no Metropolis step. The slab scale and
inclusion probability are accepted under a normaliser K taken from each edge's own
interval, which the other edges' updates ignore. The scheme is therefore not known to
sample any one joint distribution, and it is here for comparison.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels import base, hyper, scales
from ggmsel.kernels.base import GraphState, SamplingAlgorithm
from ggmsel.kernels.griddy import GRID_SIZE, GriddyInfo, columns
from ggmsel.kernels.griddy.columns import Column, ColumnContext
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.tools.loops import put, take
from ggmsel.kernels.tools.noise import logit, student
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.densities import Beta, InverseGamma, log_bernoulli, log_laplace, upper_triangle
from ggmsel.models.graph import (
    EdgeScales,
    Graph,
    GraphPrior,
    Statistics,
    effective_scales,
)
from ggmsel.models.hierarchy import EdgeLatents, edge_inclusions, edge_slab_scales
from ggmsel.models.structure import EdgeInclusions

__all__ = ["PaperState", "as_top_level_api", "build_kernel", "init"]


class PaperState(NamedTuple):
    """The state of the published scheme, whose ``position`` is that of its graph.

    Attributes:
        graph: A `GraphState`.
        latents: The `models.EdgeLatents`, which this scheme does not integrate out.
    """

    graph: GraphState
    latents: EdgeLatents

    @property
    def position(self) -> Graph:
        return self.graph.position


def initial_latents(position: Graph) -> EdgeLatents:
    """Every edge starts at the position's slab scale and inclusion probability."""
    if isinstance(position.inclusion, tuple):
        raise ValueError("the paper's sampler has no hubs or communities: use structure='uniform'")
    ones = np.ones(position.correlation.shape, position.correlation.dtype)
    return EdgeLatents(position.correlation, position.slab_scale * ones, position.inclusion * ones)


def init(position: Graph, latents: EdgeLatents | None = None) -> PaperState:
    """Return the `PaperState` of a ``position``.

    Without ``latents``, every edge starts at the position's slab scale and inclusion.
    """
    initial = initial_latents(position)
    return PaperState(base.init(position), initial if latents is None else latents)


def log_table(likelihood: EntryLikelihood, points: Array, scale: Array, inclusion: Array) -> Array:
    """The supplement's table: a row for an absent edge and one for a present edge."""
    present = jnp.array([[False], [True]])
    values = jnp.where(present, points[None, :], 0)
    log_prior = log_bernoulli(present, inclusion) + log_laplace(points, scale)[None, :]
    return log_prior + likelihood.log_ratio(values, likelihood.mode())


def update_column(
    column: Column, context: ColumnContext, slab_scales: Array, inclusions: Array, grid_size: int
) -> tuple[Column, Array]:
    """Draw each of the column's edges from its table; also returns their shrinkage values."""
    size = len(column.values)
    points = jnp.linspace(-1, 1, grid_size, dtype=column.values.dtype)

    def visit(place: Array, carry: tuple[Column, Array]) -> tuple[Column, Array]:
        column, shrinkage = carry
        entry = (context.index + place + 1) % size
        scale, inclusion = (take(take(x, context.index), entry) for x in (slab_scales, inclusions))
        table = log_table(
            columns.entry_likelihood(column, context, entry), points, scale, inclusion
        )
        cumulative = jnp.cumsum(jnp.exp(table - jnp.max(table)).ravel())
        cell = jnp.sum(cumulative < take(context.noise, entry) * cumulative[-1], dtype=jnp.int32)
        point = take(points, cell % grid_size)
        value = jnp.where(cell >= grid_size, point, 0)
        # An interval narrower than the grid's step may hold no point: the entry then stays.
        old, drawn = take(column.values, entry), cumulative[-1] > 0
        column = columns.set_entry(column, context, entry, jnp.where(drawn, value, old))
        return column, put(shrinkage, entry, jnp.where(drawn, point, old))

    count = jnp.sum(context.owned, dtype=jnp.int32)
    return lax.fori_loop(jnp.int32(0), count, visit, (column, column.values))


def intervals(state: GraphState) -> tuple[Array, Array]:
    """For each entry, the range that keeps the matrix positive definite given the others."""
    diagonal = jnp.diagonal(state.inverse)
    root, value = jnp.sqrt(jnp.outer(diagonal, diagonal)), state.position.correlation
    return value - 1 / (root + state.inverse), value + 1 / (root - state.inverse)


def log_normaliser(low: Array, high: Array, scale: Array, inclusion: Array) -> Array:
    """The logarithm of the supplement's K, summed over both values of the indicator."""

    def mass(end: Array | float) -> Array:
        return -jnp.sign(end) * jnp.expm1(-jnp.abs(end) / scale)

    absent = jnp.where((low < 0) & (high > 0), mass(1.0), 0)
    return -jnp.log((1 - inclusion) * absent + inclusion * (mass(high) - mass(low)) / 2)


def walk(
    log_terms: Callable[[Array], Array],
    log_prior: Callable[[Array], Array],
    start: Array,
    noise: Array,
) -> Array:
    """One random-walk step for a symmetric matrix of values, or for one that all edges share."""
    upper = upper_triangle(noise.shape[-1])

    def log_density(value: Array) -> Array:
        terms = log_terms(value)
        return log_prior(value) + (terms if start.ndim else jnp.sum(jnp.where(upper, terms, 0)))

    place, chance = noise if start.ndim else noise[:, 0, 0]
    new = start + student(place) * (1.5 if start.ndim else 3 / len(upper))
    new = jnp.where(jnp.log(chance) < log_density(new) - log_density(start), new, start)
    return jnp.where(upper, new, new.T) if start.ndim else new


def update_slab_scale(state: PaperState, prior: GraphPrior, noise: Array) -> PaperState:
    graph, latents, spec = state.position, state.latents, prior.slab_scale
    if not isinstance(spec, EdgeScales | InverseGamma):
        return state
    per_edge, inclusions = isinstance(spec, EdgeScales), edge_inclusions(graph, latents, prior)
    hyperprior, interval = InverseGamma(*spec), intervals(state.graph)

    def log_terms(log_scale: Array) -> Array:
        scale = jnp.exp(log_scale)
        return log_normaliser(*interval, scale, inclusions) + log_laplace(latents.shrinkage, scale)

    start = jnp.log(latents.slab_scales if per_edge else graph.slab_scale)
    new = jnp.exp(walk(log_terms, lambda x: hyperprior.log_kernel(jnp.exp(x)) + x, start, noise))
    if per_edge:
        return state._replace(latents=latents._replace(slab_scales=new))
    return state._replace(graph=state.graph._replace(position=graph._replace(slab_scale=new)))


def update_inclusion(state: PaperState, prior: GraphPrior, noise: Array) -> PaperState:
    graph, latents, spec = state.position, state.latents, prior.inclusion
    if not isinstance(spec, EdgeInclusions | Beta):
        return state
    per_edge, slab_scales = (
        isinstance(spec, EdgeInclusions),
        edge_slab_scales(graph, latents, prior),
    )
    interval = intervals(state.graph)

    def log_terms(log_odds: Array) -> Array:
        inclusion = lax.logistic(log_odds)
        selection = log_bernoulli(graph.correlation != 0, inclusion)
        return log_normaliser(*interval, slab_scales, inclusion) + selection

    def log_prior(log_odds: Array) -> Array:
        return spec.present * log_odds - (spec.present + spec.absent) * jnp.logaddexp(0, log_odds)

    start = logit(latents.inclusions if per_edge else graph.inclusion)
    new = lax.logistic(walk(log_terms, log_prior, start, noise))
    if per_edge:
        return state._replace(latents=latents._replace(inclusions=new))
    return state._replace(graph=state.graph._replace(position=graph._replace(inclusion=new)))


def build_kernel(grid_size: int = GRID_SIZE) -> Callable[..., tuple[PaperState, GriddyInfo]]:
    """Build one full iteration of the published scheme.

    Args:
        grid_size: The number of points in each edge's grid.

    Returns:
        ``kernel(rng_key, state, statistics, prior)``.
    """
    update_scales = scales.build_kernel()

    @full_precision
    def kernel(
        rng_key: Array, state: PaperState, statistics: Statistics, prior: GraphPrior
    ) -> tuple[PaperState, GriddyInfo]:
        sweep_key, scales_key, variance_key, hyper_key = split(rng_key, 4)
        graph, latents = state.position, state.latents
        size, dtype = len(graph.scales), graph.scales.dtype
        update = partial(
            update_column,
            slab_scales=edge_slab_scales(graph, latents, prior),
            inclusions=edge_inclusions(graph, latents, prior),
            grid_size=grid_size,
        )
        swept, shrinkage = columns.sweep_columns(
            sweep_key, state.graph, effective_scales(graph, prior), statistics, update
        )
        inner, valid = base.refresh(state.graph, swept.position)
        shrinkage = jnp.where(valid, columns.gather_owned(shrinkage), latents.shrinkage)
        inner, _ = update_scales(scales_key, inner, statistics, prior)
        if isinstance(spec := prior.noise_variance, InverseGamma):
            graph = hyper.draw_noise_variance(variance_key, inner.position, statistics, spec)
            inner = inner._replace(position=graph)
        noise = uniforms(hyper_key, (2, 2, size, size), dtype)
        state = PaperState(inner, latents._replace(shrinkage=shrinkage))
        state = update_inclusion(update_slab_scale(state, prior, noise[0]), prior, noise[1])
        edges = (state.position.correlation != 0).astype(dtype)
        return state, GriddyInfo(
            edges, jnp.int32(size * (size - 1) // 2), jnp.ones((), dtype), valid
        )

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, grid_size: int = GRID_SIZE
) -> SamplingAlgorithm:
    """The published scheme as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.
        grid_size: The number of points in each edge's grid.

    Returns:
        An algorithm whose ``step`` returns the new state and a report of the sweep.

    Example:
        >>> sampler = kernels.paper.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> state.position.correlation.shape
        (3, 3)
    """
    return base.as_algorithm(init, build_kernel(grid_size), statistics, prior)

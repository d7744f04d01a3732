"""Visit every lag, scale and partial correlation once. People lie along each array's last axis."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import each
from ggmsel.kernels.personal import small_lags
from ggmsel.kernels.personal.coefficient import (
    SHARED_UNIFORMS,
    Coefficient,
    NormalSlab,
    draw_gaussian,
    draw_log_spread_weights,
    update_corrected,
)
from ggmsel.kernels.rows.lags import draw_slabs
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    inclusion_log_odds,
    log_scale_kernel,
    noise_variance_of,
    slab_of,
)
from ggmsel.models.people import EntryLikelihood, Personal, Quadratic, ScaleLikelihood
from ggmsel.models.rows import LagParts, LagPrior, SmallLags

# The normal slabs under which the population's values are proposed. Both are wider than the bulk
# of the priors that they stand in for.
_CORRELATION_PROPOSAL, _LOG_SCALE_PROPOSAL = 0.4, 3.0


def _at(coefficients: Coefficient, index: Array) -> Coefficient:
    return jax.tree.map(lambda x: take(x, index), coefficients)


def _with(coefficients: Coefficient, index: Array, new: Coefficient) -> Coefficient:
    return jax.tree.map(lambda x, y: put(x, index, y), coefficients, new)


def sweep_lags(
    rng_key: Array,
    lags: Array,
    parts: LagParts | None,
    personal: Personal,
    products: Array,
    prior: LagPrior,
) -> tuple[Array, LagParts | None, Personal]:
    """``products`` (people, 2p, 2p) holds each person's sums of products of (previous row, row)."""
    odds_key, own_key, cross_key, entry_key, spread_key, part_key = split(rng_key, 6)
    (size, _, people), own = personal.lags.shape, jnp.eye(len(lags), dtype=bool)
    (slabs, large), small = draw_slabs(odds_key, lags, parts, prior), None
    if parts is not None:
        small = parts.spread
        if isinstance(prior.small, SmallLags):
            given = lags - large, small, personal, products, prior.small
            small, personal = small_lags.rescale(spread_key, *given)
        slabs = slabs._replace(spreads=jnp.hypot(slabs.spreads, small))
    precision, products = (jnp.moveaxis(x, 0, -1) for x in (personal.precisions(), products))
    log_odds, linear = slabs.around_zero()
    own_weights = draw_log_spread_weights(own_key, personal.lag_spreads, own, lags)
    cross_weights = draw_log_spread_weights(cross_key, personal.lag_spreads, ~own, lags)

    def visit_source(source: Array, every: Coefficient) -> Coefficient:
        squares, cross = take(products, source)[:size], take(products, source)[size:]
        unexplained = cross - jnp.sum(squares[:, None] * every.personal, axis=0)
        gradient, square = jnp.sum(unexplained[:, None] * precision, axis=0), take(squares, source)

        def visit(gradient: Array, inputs: Any) -> tuple[Array, Coefficient]:
            target, old, spread, odds, slab, slope, noise = inputs
            row = square * take(precision, target)
            likelihood = Quadratic(take(gradient + row * old, target), take(row, target))
            weights = jnp.where(target == source, own_weights, cross_weights)
            prior = NormalSlab(odds, slab, weights, slope, small)
            new = draw_gaussian(noise, spread, likelihood, prior)
            return gradient - row * (new.personal - old), new

        noise = uniforms(fold_in(entry_key, source), (size, SHARED_UNIFORMS + people), lags.dtype)
        given = every.personal, every.spread, log_odds, slabs.spreads, linear
        inputs = jnp.arange(size, dtype=jnp.int32), *(take(x, source) for x in given), noise
        return _with(every, source, fused(lambda *x: lax.scan(visit, *x), gradient, inputs)[1])

    start = Coefficient(lags, personal.lag_spreads, personal.lags)
    new = lax.fori_loop(jnp.int32(0), jnp.int32(size), visit_source, start)
    if small is not None:
        parts = LagParts(small_lags.draw_large(part_key, new.population, slabs, small), small)
    return new.population, parts, personal._replace(lags=new.personal, lag_spreads=new.spread)


def sweep_scales(
    rng_key: Array, graph: Graph, personal: Personal, scatter: Array, rows: Array, prior: GraphPrior
) -> tuple[Graph, Personal]:
    weight_key, noise_key = split(rng_key, 2)
    size, unit = len(graph.scales), jnp.sqrt(noise_variance_of(graph, prior))
    weights = draw_log_spread_weights(weight_key, personal.scale_spreads, jnp.array(True), rows)
    proposal = NormalSlab(jnp.full((), jnp.inf, rows.dtype), _LOG_SCALE_PROPOSAL, weights)
    terms = scatter * personal.correlation

    def log_prior(value: Array) -> Array:
        return log_scale_kernel(unit * jnp.exp(value), prior) + value

    def visit(every: Coefficient, inputs: tuple[Array, Array, Array]) -> tuple[Coefficient, None]:
        index, terms, noise = inputs
        others = (jnp.arange(size) != index)[:, None] * terms * jnp.exp(every.personal)
        exact = ScaleLikelihood(rows, take(terms, index), jnp.sum(others, axis=0))
        new = update_corrected(noise, _at(every, index), exact, proposal, log_prior)
        return _with(every, index, new), None

    start = Coefficient(jnp.log(graph.scales / unit), personal.scale_spreads, personal.log_scales)
    noise = uniforms(noise_key, (size, SHARED_UNIFORMS + 2 * len(rows)), rows.dtype)
    inputs = jnp.arange(size, dtype=jnp.int32), terms, noise
    new = fused(lambda *x: lax.scan(visit, *x), start, inputs)[0]
    graph = graph._replace(scales=unit * jnp.exp(new.population))
    return graph, personal._replace(log_scales=new.personal, scale_spreads=new.spread)


def sweep_correlations(
    rng_key: Array, graph: Graph, personal: Personal, scatter: Array, rows: Array, prior: GraphPrior
) -> tuple[Graph, Personal]:
    """The population's matrix is carried as one more person, so that it stays positive definite.

    Within a column, each matrix's determinant follows from the inverse of the rest of the matrix.
    """
    weight_key, noise_key = split(rng_key, 2)
    size, entries = len(graph.scales), jnp.arange(len(graph.scales), dtype=jnp.int32)
    spreads, upper = personal.correlation_spreads, entries[:, None] < entries
    weights = draw_log_spread_weights(weight_key, spreads, upper, rows)
    slab, log_odds = slab_of(graph, prior), inclusion_log_odds(graph, prior)
    scales = jnp.exp(personal.log_scales)
    scaled = scatter * scales * scales[:, None]

    def visit_column(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (matrices, inverses, spreads), others = carry, (entries != index)[:, None]
        own = take(inverses, index)
        rest = (inverses - own[:, None] * own / take(own, index)) * (others * others[:, None])
        noise = uniforms(
            fold_in(noise_key, index), (size, SHARED_UNIFORMS + 2 * len(rows)), rows.dtype
        )
        cross_products, odds = take(scaled, index), take(log_odds, index)

        def visit(entry: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            column, solved, schur, spreads = carry
            old, row = take(column, entry), take(rest, entry)
            offset = take(solved, entry) / take(row, entry)
            centre, radius = old - offset, jnp.sqrt(offset**2 + schur / take(row, entry))
            exact = EntryLikelihood(rows, take(cross_products, entry), centre[1:], radius[1:])

            def log_slab(value: Array) -> Array:
                inside = jnp.abs(value - centre[0]) < radius[0]
                return jnp.where(inside, (value != 0) * slab.log_density(value), -jnp.inf)

            before = Coefficient(old[0], take(spreads, entry), old[1:])
            proposal = NormalSlab(take(odds, entry), _CORRELATION_PROPOSAL, weights)
            after = update_corrected(take(noise, entry), before, exact, proposal, log_slab)
            new = jnp.concatenate([after.population[None], after.personal])
            schur = take(row, entry) * (radius**2 - (new - centre) ** 2)
            solved += row * (new - old)
            return put(column, entry, new), solved, schur, put(spreads, entry, after.spread)

        column = take(matrices, index)
        start = column, jnp.where(others, -own / take(own, index), 0), 1 / take(own, index)
        column, solved, schur, new_spreads = fused(
            lambda first, start: lax.fori_loop(first, jnp.int32(size), visit, start),
            index + 1,
            (*start, take(spreads, index)),
        )
        solved = jnp.where(others, solved, -1)
        matrices = put(put(matrices, index, column), index, column, axis=1)
        return matrices, rest + solved[:, None] * solved / schur, put(spreads, index, new_spreads)

    matrices = jnp.concatenate([graph.correlation[..., None], personal.correlation], axis=-1)
    inverses = jnp.moveaxis(each(invert, jnp.moveaxis(matrices, -1, 0))[0], 0, -1)
    matrices, _, spreads = lax.fori_loop(
        jnp.int32(0), jnp.int32(size - 1), visit_column, (matrices, inverses, spreads)
    )
    personal = personal._replace(correlation=matrices[..., 1:], correlation_spreads=spreads)
    return graph._replace(correlation=matrices[..., 0]), personal

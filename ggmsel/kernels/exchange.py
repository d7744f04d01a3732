"""Let two near copies exchange some of their edges to the other variables.

A variable that depends on one of two near copies could depend on the other almost as well. Where it
takes several edges to say so, updates of one edge at a time must pass through unlikely graphs.

This move exchanges the two variables' precision entries with a random set of others, in units of
their standard deviations. It keeps the pair's own covariance and the precision among the rest, so
the determinant is unchanged and the matrix stays positive definite. The pair must share an edge,
since their own block of the precision follows. The move is its own inverse, and is accepted on the
exact posterior.
"""

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import GraphState, refresh
from ggmsel.kernels.tools.loops import diagonal_of, fused, in_place, put, take
from ggmsel.kernels.tools.noise import categorical
from ggmsel.kernels.tools.randomness import uniforms
from ggmsel.kernels.tuning import Tuning, covariance_of
from ggmsel.models.graph import GraphPrior, Statistics, precision_of, with_precision
from ggmsel.models.pair import PairPrior

Matrices = tuple[Array, Array]  # the precision and the covariance


def _draw_pairs(tuning: Tuning, noise: Array) -> tuple[Array, Array]:
    """Pairs of variables, favouring those that are strongly correlated and likely to be linked."""
    variances = jnp.diagonal(tuning.covariance)
    shared = tuning.covariance**2 / jnp.outer(variances, variances)
    weights = jnp.triu(jnp.clip(tuning.edge_probability, 1e-6, 1) * shared**2, 1)
    return jnp.divmod(categorical(weights.ravel(), noise).astype(jnp.int32), len(variances))


def exchange_edges(
    rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior, tuning: Tuning
) -> tuple[GraphState, Array]:
    """Try one exchange for every two variables. Also say if rounding left the matrix valid."""
    graph, size = state.position, len(state.inverse)
    entries, density = jnp.arange(size, dtype=jnp.int32), PairPrior.of(graph, prior)

    def attempt(matrices: Matrices, inputs: tuple[Array, Array, Array]) -> tuple[Matrices, None]:
        (precision, covariance), (first, second, noise) = matrices, inputs
        is_first, is_second = entries == first, entries == second
        old_first, old_second = take(precision, first), take(precision, second)
        with_first, with_second = take(covariance, first), take(covariance, second)
        own, other = take(with_first, first), take(with_second, second)
        cross = take(with_first, second)
        unit = jnp.where(cross < 0, -1, 1) * jnp.sqrt(own / other)
        contrast = is_first - unit * is_second
        chosen = (noise[:size] < noise[size]) & ~is_first & ~is_second
        chosen &= take(density.free, first) & take(density.free, second)

        # The other variables' conditional means move by `slopes` times the pair's contrast.
        gained = jnp.where(chosen, old_second / unit - old_first, 0)
        spread, determinant = gained @ covariance, own * other - cross**2
        by_first = (other * take(spread, first) - cross * take(spread, second)) / determinant
        by_second = (own * take(spread, second) - cross * take(spread, first)) / determinant
        slopes = spread - by_first * with_first - by_second * with_second
        # The precision gains the outer product of `change` and the contrast, and its transpose.
        change = gained - by_first * is_first - by_second * is_second
        change += jnp.sum(gained * slopes) / 2 * contrast
        new_first = old_first + change + take(change, first) * contrast
        new_second = old_second - unit * change + take(change, second) * contrast
        new_first = jnp.where(chosen, old_second / unit, new_first)  # so that zeros are exact
        new_second = jnp.where(chosen, old_first * unit, new_second)

        old_roots = jnp.sqrt(diagonal_of(precision))
        new_roots = jnp.sqrt(old_roots**2 + 2 * change * contrast)
        scatter = take(statistics.scatter, first) - unit * take(statistics.scatter, second)
        # The Jacobian has a factor of `unit` for each entry that moves one way, less the other way.
        moved = jnp.sum(chosen * (jnp.abs(jnp.sign(old_first)) - jnp.abs(jnp.sign(old_second))))
        log_ratio = moved * jnp.log(jnp.abs(unit)) - jnp.sum(change * scatter)
        log_ratio += density.log_density((new_first, new_second), new_roots, (first, second))
        log_ratio -= density.log_density((old_first, old_second), old_roots, (first, second))
        linked = (take(old_first, second) != 0) & (first != second)
        accepted = linked & jnp.any(gained != 0) & (jnp.log(noise[size + 1]) < log_ratio)

        for index, new, old in (first, new_first, old_first), (second, new_second, old_second):
            row = jnp.where(accepted, new, old)
            precision = put(put(precision, index, row), index, row, axis=1)
        along = with_first - unit * with_second
        along -= jnp.sum(along * contrast) / 2 * slopes
        covariance = in_place(
            lambda old: old - jnp.outer(slopes, along) - jnp.outer(along, slopes),
            covariance,
            accepted,
        )
        return (precision, covariance), None

    noise = uniforms(rng_key, (size // 2, size + 3), graph.scales.dtype)
    precision, _ = fused(
        lambda matrices, inputs: lax.scan(attempt, matrices, inputs)[0],
        (precision_of(graph, prior), covariance_of(state, prior)),
        (*_draw_pairs(tuning, noise[:, -1]), noise[:, :-1]),
    )
    return refresh(state, with_precision(graph, precision, prior))

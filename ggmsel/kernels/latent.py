"""Draw unobserved values given the graph: missing cells, and the normals behind ranks."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr, ndtri

from ggmsel.kernels.tools.loops import put, take
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import normals, split, uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import Graph


def draw_gaussian(rng_key: Array, mean: Array, precision: Array) -> Array:
    factor = lax.linalg.cholesky(precision, symmetrize_input=False)
    noise = normals(rng_key, mean.shape, mean.dtype)
    return mean + solve_triangular(factor, noise, lower=True, trans=1)


def impute(
    rng_key: Array, residuals: Array, missing: Array, precision_rows: Callable[[Array], Array]
) -> Array:
    """Redraw the missing cells a variable at a time.

    ``residuals`` (rows, p) are measured from each row's mean. ``precision_rows`` gives a
    variable's row of the precision: one for each row of data, or (1, p) for all of them.
    """

    def update(residuals: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, None]:
        index, absent, noise = inputs
        weights = precision_rows(index)
        diagonal, old = take(weights, index, axis=1), take(residuals, index, axis=1)
        new = old - jnp.sum(weights * residuals, axis=1) / diagonal + noise * lax.rsqrt(diagonal)
        return put(residuals, index, jnp.where(absent, new, old), axis=1), None

    noise = normals(rng_key, missing.T.shape, residuals.dtype)
    return lax.scan(update, residuals, (jnp.arange(len(noise)), missing.T, noise))[0]


def truncated_normal(uniform: Array, low: Array, high: Array) -> Array:
    """Invert the distribution function in the lower tail, where it keeps its digits."""
    flip = low > -high
    start, end = ndtr(jnp.where(flip, -high, low)), ndtr(jnp.where(flip, -low, high))
    value = ndtri(start + uniform * (end - start))
    return jnp.where(flip, -value, value)


def redraw_levels(
    values: Array, levels: Array, mean: Array, spread: Array, parity: Array, noise: Array
) -> Array:
    """Redraw every other level of one column, each cell between the neighbouring levels.

    Levels count from 1; level 0 marks a missing cell, which is unbounded and always redrawn.
    """
    count = len(values) + 2
    highest = jax.ops.segment_max(values, levels, count).at[0].set(-jnp.inf)
    lowest = jax.ops.segment_min(values, levels, count)
    low = highest[jnp.maximum(levels - 1, 0)]
    high = jnp.where(levels == 0, jnp.inf, lowest[levels + 1])
    new = mean + spread * truncated_normal(noise, (low - mean) / spread, (high - mean) / spread)
    chosen = (levels == 0) | (levels % 2 == parity)
    return jnp.where(chosen & (low < new) & (new < high), new, values)


def stretch(values: Array, mean: Array, spread: Array, noise: Array) -> Array:
    """Stretch one side of a column about a random knot, which keeps its order.

    Cell-wise draws move the boundary between two large levels by only 1/n at a time.
    """
    knot = 1.5 * spread * student(noise[0])
    moving = (values > knot) == (noise[1] < 0.5)
    count = jnp.sum(moving, dtype=values.dtype)
    log_factor = student(noise[2]) * lax.rsqrt(count + 1)
    new = jnp.where(moving, knot + (values - knot) * jnp.exp(log_factor), values)
    ratio = count * log_factor - jnp.sum((new - values) * (new + values - 2 * mean)) / (
        2 * spread**2
    )
    return jnp.where(jnp.log(noise[3]) < ratio, new, values)


def redraw_ranks(rng_key: Array, residuals: Array, levels: Array, precision: Array) -> Array:
    """Update the copula's latent normals (p, rows), measured from their mean, in their order."""
    cell_key, column_key = split(rng_key, 2)

    def update(residuals: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
        index, weights, levels, cell_noise, noise = inputs
        diagonal, values = take(weights, index), take(residuals, index)
        mean, spread = values - weights @ residuals / diagonal, lax.rsqrt(diagonal)
        values = redraw_levels(values, levels, mean, spread, noise[4] < 0.5, cell_noise)
        return put(residuals, index, stretch(values, mean, spread, noise)), None

    noise = (
        uniforms(cell_key, residuals.shape, residuals.dtype),
        uniforms(column_key, (len(residuals), 5), residuals.dtype),
    )
    return lax.scan(update, residuals, (jnp.arange(len(residuals)), precision, levels, *noise))[0]


def rescale_ranks(
    rng_key: Array, residuals: Array, graph: Graph, prior: InverseGamma
) -> tuple[Array, Graph]:
    """Trade each scale against its latent column: ranks cannot tell, so the prior decides."""
    place, chance = uniforms(rng_key, (2, len(residuals)), residuals.dtype)
    log_factor = student(place) * lax.rsqrt(prior.shape)
    ratio = prior.log_kernel(graph.scales * jnp.exp(log_factor)) - prior.log_kernel(graph.scales)
    factor = jnp.exp(jnp.where(jnp.log(chance) < ratio + log_factor, log_factor, 0))
    return residuals / factor[:, None], graph._replace(scales=graph.scales * factor)

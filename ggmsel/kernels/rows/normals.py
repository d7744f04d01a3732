"""Draw from many normal distributions that each have their own precision.

LAPACK is never called on a whole stack. On a CPU such a call waits for XLA's other threads, and two
chains that do so at once can wait for each other for ever.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.hardware import each, on_host
from ggmsel.kernels.tools.loops import put, take

_SMALL = 16  # up to this size, a call to LAPACK costs more than its arithmetic


def _one_by_one(precisions: Array, gradients: Array, noise: Array) -> Array:
    def draw(own: tuple[Array, Array, Array]) -> Array:
        factor = lax.linalg.cholesky(own[0], symmetrize_input=False)
        white = solve_triangular(factor, own[1], lower=True) + own[2]
        return solve_triangular(factor, white, lower=True, trans=1)

    return each(draw, (precisions, gradients, noise))


def _all_at_once(precisions: Array, gradients: Array, noise: Array) -> Array:
    """Cholesky's algorithm and both substitutions, with the stack along the last axis."""

    def eliminate(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], tuple]:
        matrices, gradients = carry
        root = jnp.sqrt(take(take(matrices, index), index))
        column, white = take(matrices, index) / root, take(gradients, index) / root
        return (matrices - column[:, None] * column, gradients - column * white), (column, white)

    def substitute(draws: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, None]:
        index, column, white = inputs
        return put(draws, index, (white - jnp.sum(column * draws, 0)) / take(column, index)), None

    indices = jnp.arange(gradients.shape[1], dtype=jnp.int32)
    columns, white = lax.scan(eliminate, (precisions.T, gradients.T), indices)[1]
    inputs = indices, columns, white + noise.T
    return lax.scan(substitute, jnp.zeros_like(white), inputs, reverse=True)[0].T


def draw_normals(precisions: Array, gradients: Array, noise: Array) -> Array:
    """Turn standard ``noise`` (n, p) into draws with these precisions and gradients at zero."""
    draw = _all_at_once if gradients.shape[1] <= _SMALL else _one_by_one
    return draw(precisions, gradients, noise)


def draw_weighted_normals(
    shared: Array, added: Array, weights: Array, gradients: Array, noise: Array
) -> Array:
    """Like `draw_normals` for the precisions ``shared + weight * added``.

    One basis makes all of them diagonal, so a draw costs the square of p instead of the cube.
    """
    with on_host():
        factor = jnp.linalg.cholesky(shared)
        half = solve_triangular(factor, added, lower=True)
        vectors, values = lax.linalg.eigh(solve_triangular(factor, half.T, lower=True))
        basis = solve_triangular(factor, vectors, lower=True, trans=1)
    spreads = lax.rsqrt(1 + weights[:, None] * jnp.maximum(values, 0))
    # Turning the noise too makes the draw independent of the signs of the eigenvectors.
    return (spreads * (spreads * (gradients @ basis) + noise @ vectors)) @ basis.T

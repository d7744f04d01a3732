"""Inverses and determinants."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.hardware import full_precision
from ggmsel.kernels.tools.loops import put, take


def inverse_from_factor(factor: Array) -> Array:
    """The inverse of the matrix that has this lower Cholesky factor."""
    root = solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True)
    # Left to fold the transpose into the product, XLA picks a routine half as fast.
    return lax.optimization_barrier(root.T) @ root


@full_precision
def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant; NaN unless the matrix is positive definite."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return inverse_from_factor(factor), 2 * jnp.sum(jnp.log(jnp.diagonal(factor)))


def differentiable_log_dets(
    invert_all: Callable[[Array], tuple[Array, Array]], matrices: Array
) -> Array:
    """A stack's log determinants, with a gradient that needs no derivative of ``invert_all``."""
    fixed = lax.stop_gradient(matrices)
    inverses, log_dets = invert_all(fixed)
    return log_dets + jnp.sum(inverses * (matrices - fixed), axis=(1, 2))


def invert_small(matrices: Array) -> tuple[Array, Array]:
    """`invert` for a stack of small matrices, by Gauss-Jordan elimination that `fused` accepts."""
    entries = jnp.arange(matrices.shape[-1], dtype=jnp.int32)

    def eliminate(swept: Array, index: Array) -> tuple[Array, Array]:
        row, itself = take(swept, index, axis=1), entries == index
        pivot = take(row, index, axis=1)
        row = jnp.where(itself, -1, row)
        rest = jnp.where(itself[:, None] | itself, 0, swept)
        return rest - (row / pivot[:, None])[:, :, None] * row[:, None, :], pivot

    swept, pivots = lax.scan(eliminate, matrices, entries)
    return -swept, jnp.sum(jnp.log(pivots), axis=0)


def log_det_small(matrix: Array) -> Array:
    """The log determinant without LAPACK, whose calls cost more than the work at this size."""

    def eliminate(done: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        rows, factors = done
        row = take(matrix, index) - (factors * take(rows, index, axis=1)) @ rows
        pivot = take(row, index)
        return (put(rows, index, row), put(factors, index, 1 / pivot)), pivot

    start = jnp.zeros_like(matrix), jnp.zeros_like(matrix[0])
    return jnp.sum(jnp.log(lax.scan(eliminate, start, jnp.arange(len(matrix), dtype=jnp.int32))[1]))

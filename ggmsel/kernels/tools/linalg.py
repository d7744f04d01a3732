"""Inverses and determinants."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.tools.loops import put, take


def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant; NaN unless the matrix is positive definite."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    root = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    # Left to fold the transpose into the product, XLA picks a routine half as fast.
    return lax.optimization_barrier(root.T) @ root, 2 * jnp.sum(jnp.log(jnp.diagonal(factor)))


def log_det_small(matrix: Array) -> Array:
    """The log determinant without LAPACK, whose calls cost more than the work at this size."""

    def eliminate(done: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        rows, factors = done
        row = take(matrix, index) - (factors * take(rows, index, axis=1)) @ rows
        pivot = take(row, index)
        return (put(rows, index, row), put(factors, index, 1 / pivot)), pivot

    start = jnp.zeros_like(matrix), jnp.zeros_like(matrix[0])
    return jnp.sum(jnp.log(lax.scan(eliminate, start, jnp.arange(len(matrix), dtype=jnp.int32))[1]))

"""Inversion and the sweep operator."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.tools.loops import take


def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant; NaN unless the matrix is positive definite."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    root = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    # Left to fold the transpose into the product, XLA picks a routine half as fast.
    return lax.optimization_barrier(root.T) @ root, 2 * jnp.sum(jnp.log(jnp.diagonal(factor)))


def sweep(matrix: Array, index: Array) -> Array:
    """Goodnight's sweep of a symmetric matrix on one pivot; a second sweep undoes the first.

    Sweeping a set ``a`` leaves ``-inv(H_aa)`` in its block, the regressions of the other
    coordinates on it beside that, and their Schur complement in the rest.
    """
    row = take(matrix, index)
    pivot = take(row, index)
    itself = jnp.arange(len(row), dtype=jnp.int32) == index
    crossing, kept = (
        jnp.where(itself, -jnp.sign(pivot), row),
        jnp.where(itself, 0, jnp.ones_like(row)),
    )
    outer = jnp.outer(crossing / pivot, crossing)
    return matrix * jnp.outer(kept, kept) - outer


def invert_small(matrix: Array) -> tuple[Array, Array]:
    """`invert` without LAPACK, whose calls cost more than the work at this size."""

    def eliminate(matrix: Array, index: Array) -> tuple[Array, Array]:
        return sweep(matrix, index), take(take(matrix, index), index)

    swept, pivots = lax.scan(eliminate, matrix, jnp.arange(len(matrix), dtype=jnp.int32))
    return -swept, jnp.sum(jnp.log(pivots))


def sweep_free(matrix: Array, free: Array) -> tuple[Array, Array]:
    """Sweep on all free coordinates at once.

    Also returns a root of the inverse of their block: ``root.T @ root``, zero elsewhere.
    """
    rows, columns = free[:, None], free[None, :]
    identity = jnp.eye(len(free), dtype=matrix.dtype)
    factor = lax.linalg.cholesky(
        jnp.where(rows & columns, matrix, identity), symmetrize_input=False
    )
    half = solve_triangular(factor, rows * jnp.where(columns, -identity, matrix), lower=True)
    return jnp.where(rows | columns, 0, matrix) - half.T @ half, half * columns

"""A least-squares problem under the sweep operator, never formed as a matrix.

Each sweep changes the matrix by rank one, so the record of sweeps gives any row in
O(p * sweeps). Sweeping a set ``a`` leaves ``-inv(H_aa)`` in its block, the regressions of the other
coordinates on it beside that, and their Schur complement in the rest (Goodnight 1979). A second
sweep undoes the first.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.tools.loops import put, take

_BLOCK = 16


class Swept(NamedTuple):
    """The sweeps so far, with the swept matrix's diagonal and right-hand side kept current."""

    vectors: Array
    factors: Array
    sweeps: Array
    diagonal: Array
    right: Array


def workspace(size: int, like: Array) -> Array:
    """Room to sweep each coordinate twice. It may be reused without clearing."""
    return jnp.zeros((_BLOCK * -(-2 * size // _BLOCK), size), like.dtype)


def unswept(vectors: Array, diagonal: Array, right: Array) -> Swept:
    return Swept(vectors, jnp.zeros_like(vectors[:, 0]), jnp.zeros((), jnp.int32), diagonal, right)


def row(table: Swept, original: Callable[[Array], Array], index: Array) -> Array:
    """One row of the swept matrix; ``original`` gives that of the unswept one."""

    def subtract(block: Array, row: Array) -> Array:
        vectors, factors = (
            lax.dynamic_slice_in_dim(x, block * _BLOCK, _BLOCK, allow_negative_indices=False)
            for x in (table.vectors, table.factors)
        )
        return row - (factors * take(vectors, index, axis=1)) @ vectors

    blocks = lax.div(table.sweeps + (_BLOCK - 1), jnp.int32(_BLOCK))
    result = lax.fori_loop(jnp.int32(0), blocks, subtract, original(index))
    return put(result, index, take(table.diagonal, index))


def sweep(table: Swept, index: Array, row: Array, wanted: Array | bool = True) -> Swept:
    """Sweep in or out on ``index``, whose current row is ``row``; do nothing unless ``wanted``."""
    pivot, right = take(row, index), take(table.right, index)
    factor = jnp.where(wanted, 1 / pivot, 0)
    itself = wanted & (jnp.arange(len(row), dtype=jnp.int32) == index)
    return Swept(
        vectors=put(table.vectors, table.sweeps, jnp.where(itself, row - jnp.sign(pivot), row)),
        factors=put(table.factors, table.sweeps, factor),
        sweeps=table.sweeps + jnp.asarray(wanted, jnp.int32),
        diagonal=jnp.where(itself, -factor, table.diagonal - factor * row**2),
        right=jnp.where(itself, right / jnp.abs(pivot), table.right - factor * right * row),
    )


def applied(matrix: Array, table: Swept) -> tuple[Array, Swept]:
    """The matrix after the sweeps, but for its diagonal, and a table that goes on from it."""
    # Left to fold the transpose into the product, XLA picks a routine half as fast.
    change = lax.optimization_barrier(table.vectors.T * -table.factors) @ table.vectors
    return matrix + change, unswept(table.vectors, table.diagonal, table.right)

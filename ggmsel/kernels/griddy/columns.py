"""Visit every pair of variables once, a column at a time, in O(p^3).

Within column ``j`` the determinant is proportional to ``residual = 1 - c' M c``, where
``c`` is the column and ``M`` the inverse of the matrix without it. Changing one entry
needs one row of ``M``, and leaving the column changes the whole inverse by rank two.
Those rank-two changes are held back and applied a block at a time, as a matrix product.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import GraphState
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.graph import Statistics


class Column(NamedTuple):
    """The part of a column that changes while it is being updated."""

    values: Array  # c
    projection: Array  # M c
    residual: Array


class ColumnContext(NamedTuple):
    """The part of a column's conditional that stays fixed while it is being updated."""

    index: Array  # type: ignore[assignment]
    owned: Array  # the entries that this column updates
    noise: Array  # a uniform for each entry
    slot: Array  # for each owned entry, its place in `spare`
    spare: Array  # (p // 2, 2) more uniforms
    diagonal: Array  # of M
    reciprocal: Array  # of the diagonal
    row: Callable[[Array], Array]  # of M
    tilt: Array
    dof: Array


ColumnUpdate = Callable[[Column, ColumnContext], tuple[Column, Any]]


def ownership(
    column: Array, entry: Array, size: int, mirrored: Array | bool
) -> tuple[Array, Array]:
    """Deal each pair to one of its two columns: a column owns the half that follows it.

    If ``mirrored`` it owns the half before it, so that a sweep over the variables in
    reverse order makes an ordinary sweep's updates exactly backwards.
    """
    column, entry = jnp.where(mirrored, entry, column), jnp.where(mirrored, column, entry)
    distance = jnp.where(entry > column, entry - column, entry - column + size)
    owned = (2 * distance < size) | ((2 * distance == size) & (column < entry))
    return owned, jnp.minimum(distance, size // 2) - 1


def entry_likelihood(
    column: Column, context: ColumnContext, entry: Array | None = None
) -> EntryLikelihood:
    """The conditional likelihood of one entry, or of all entries at once."""
    parts = (column.values, column.projection, context.reciprocal, context.tilt)
    value, projection, reciprocal, tilt = (
        parts if entry is None else (take(x, entry) for x in parts)
    )
    offset = projection * reciprocal
    radius = jnp.sqrt(column.residual * reciprocal + offset**2)
    return EntryLikelihood(value - offset, radius, tilt, context.dof)


def absent_entries(column: Column, context: ColumnContext) -> tuple[Array, Array]:
    """For the entries that are zero, `entry_likelihood`'s slope there and its squared radius."""
    slope = -context.dof / column.residual * column.projection - context.tilt
    return slope, (column.residual + column.projection**2 * context.reciprocal) * context.reciprocal


def set_entry(column: Column, context: ColumnContext, entry: Array, value: Array) -> Column:
    """Change one entry in O(p)."""
    step = value - take(column.values, entry)
    slope = 2 * take(column.projection, entry) + step * take(context.diagonal, entry)
    return Column(
        values=put(column.values, entry, value),
        projection=column.projection + step * context.row(entry),
        residual=column.residual - step * slope,
    )


def sweep_columns(
    rng_key: Array,
    state: GraphState,
    scales: Array,
    statistics: Statistics,
    update: ColumnUpdate,
    mirrored: Array | bool = False,
) -> tuple[GraphState, Any]:
    """Apply ``update`` to each column in turn.

    Returns the new state, with its rounding errors, and the updates' reports by column.
    """
    correlation = state.position.correlation
    size, dtype = len(correlation), correlation.dtype
    # A wider block makes each row cost more, and saves passes over an inverse too large to cache.
    blocks = -(-size // (16 if size < 800 else 32))
    width = -(-size // blocks)
    padded = -(-size // 8) * 8  # whole vector registers: a product's remainder is slow
    entries = jnp.arange(size, dtype=jnp.int32)
    signs = jnp.tile(jnp.array([-1, 1], dtype), width)

    def visit_block(inverse: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        block_key, first = inputs

        def visit_column(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> Any:
            (pending, diagonal), (place, noise) = carry, inputs
            index = jnp.minimum(first + place, size - 1)

            def row(pending: Array, entry: Array) -> Array:
                weights = signs * take(pending, entry, axis=1)
                return take(inverse, entry) + (weights @ pending)[:size]

            link = row(pending, index)
            residual = 1 / take(link, index)
            leaving = link * jnp.sqrt(residual)
            pending, diagonal = put(pending, 2 * place, leaving), diagonal - leaving**2
            owned, slot = ownership(index, entries, size, mirrored)
            context = ColumnContext(
                index=index,
                owned=owned & (first + place < size),
                slot=slot,
                noise=noise[:size],
                spare=noise[size:].reshape(-1, 2),
                diagonal=diagonal,
                reciprocal=1 / diagonal,
                row=lambda entry: row(pending, entry),
                tilt=take(scales, index) * scales * take(statistics.scatter, index),
                dof=statistics.dof,
            )
            column = Column(take(correlation, index), -link * residual, residual)
            column, report = update(column, context)
            joining = column.projection * lax.rsqrt(column.residual)
            carry = put(pending, 2 * place + 1, joining), diagonal + joining**2
            return carry, (column.values, column.residual / residual, report)

        (pending, _), outputs = fused(
            lambda carry, inputs: lax.scan(visit_column, carry, inputs),
            (jnp.zeros((2 * width, padded), dtype), jnp.diagonal(inverse)),
            (entries[:width], uniforms(block_key, (width, size + size // 2 * 2), dtype)),
        )
        pending = pending[:, :size]
        # Left to fold the transpose into the product, XLA picks a routine half as fast.
        return inverse + lax.optimization_barrier(pending.T * signs) @ pending, outputs

    inputs = split(rng_key, blocks), width * entries[:blocks]
    inverse, outputs = lax.scan(visit_block, state.inverse, inputs)
    values, ratios, reports = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], outputs)
    position = state.position._replace(correlation=gather_owned(values, mirrored))
    return GraphState(position, inverse, state.log_det + jnp.sum(jnp.log(ratios))), reports


def gather_owned(rows: Array, mirrored: Array | bool = False) -> Array:
    """The symmetric matrix that takes each pair from the column that owns it."""
    entries = jnp.arange(len(rows), dtype=jnp.int32)
    owned, _ = ownership(entries[:, None], entries[None, :], len(rows), mirrored)
    return jnp.where(owned, rows, rows.T)

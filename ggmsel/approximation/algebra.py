"""Dense algebra on symmetric matrices, shared among devices by rows."""

import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def by_rows(array: Array, mesh: Mesh | None) -> Array:
    """Ask that each device of the mesh compute and hold its own share of the first axis."""
    if mesh is None:
        return array
    sharding = NamedSharding(mesh, PartitionSpec(mesh.axis_names))
    return lax.with_sharding_constraint(array, sharding)


def product(left: Array, right: Array, mesh: Mesh | None = None) -> Array:
    """A matrix product at full precision, which a GPU would otherwise round to ten bits."""
    return by_rows(jnp.matmul(left, right, precision=lax.Precision.HIGHEST), mesh)


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle alone. NaN unless it is positive definite."""
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def is_positive_definite(matrix: Array) -> Array:
    return jnp.all(jnp.isfinite(jnp.diagonal(cholesky(matrix))))


def inverse(matrix: Array, mesh: Mesh | None = None) -> Array:
    """The inverse of a positive-definite matrix."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    factor = lax.linalg.triangular_solve(cholesky(matrix), identity, left_side=True, lower=True)
    return product(factor.T, factor, mesh)


def inverse_factors(matrices: Array) -> Array:
    """The inverses of the Cholesky factors of a stack of small matrices, by elimination.

    LAPACK's batched routines would do, but on a CPU two of them at once can wait for each other's
    threads for ever.
    """
    size = matrices.shape[-1]
    index = jnp.arange(size)[:, None]

    def eliminate(pivot: Array, work: Array) -> Array:
        """The columns before the pivot's hold the inverse so far, and the others what is left."""
        row = lax.dynamic_index_in_dim(work, pivot, keepdims=False)
        scale = lax.rsqrt(lax.dynamic_index_in_dim(row, pivot))
        multiples = jnp.where(index > pivot, -row * scale, index == pivot)
        row = jnp.where(index == pivot, 1, row) * scale
        kept = jnp.where((index == pivot)[:, None] | (index == pivot), 0, work)
        return kept + multiples[:, None] * row

    # With the stack's axis last, every operation runs along contiguous memory.
    factors = lax.fori_loop(0, size, eliminate, jnp.moveaxis(matrices, 0, -1))
    return jnp.tril(jnp.moveaxis(factors, -1, 0))


def off_diagonal(matrix: Array, diagonal: Array | float = 0.0) -> Array:
    """The matrix with its diagonal replaced."""
    return jnp.where(jnp.eye(len(matrix), dtype=bool), diagonal, matrix)


def diagonal_units(matrix: Array) -> Array:
    """What each entry must be divided by to give the matrix a unit diagonal."""
    roots = jnp.sqrt(jnp.diagonal(matrix))
    return roots[:, None] * roots[None, :]


def unit_diagonal(matrix: Array) -> Array:
    return off_diagonal(matrix / diagonal_units(matrix), 1.0)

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


def inverse_factor(matrix: Array) -> Array:
    """The inverse of the Cholesky factor, for one matrix or a batch."""
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    return lax.linalg.triangular_solve(cholesky(matrix), identity, left_side=True, lower=True)


def inverse(matrix: Array, mesh: Mesh | None = None) -> Array:
    """The inverse of a positive-definite matrix."""
    factor = inverse_factor(matrix)
    return product(factor.T, factor, mesh)


def off_diagonal(matrix: Array, diagonal: Array | float = 0.0) -> Array:
    """The matrix with its diagonal replaced."""
    return jnp.where(jnp.eye(len(matrix), dtype=bool), diagonal, matrix)


def diagonal_units(matrix: Array) -> Array:
    """What each entry must be divided by to give the matrix a unit diagonal."""
    roots = jnp.sqrt(jnp.diagonal(matrix))
    return roots[:, None] * roots[None, :]


def unit_diagonal(matrix: Array) -> Array:
    return off_diagonal(matrix / diagonal_units(matrix), 1.0)

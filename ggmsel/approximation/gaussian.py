"""The centre of the approximation: the likelihood times a normal site for every pair.

At its mode the covariance has a unit diagonal and, for every pair,

    precision = site mean + freedom * (covariance - sample correlation)

where ``freedom`` is the site's variance times the degrees of freedom. Newton's method solves this
for the covariance, which is the dual problem, as in the graphical lasso. A few strong common
factors make the problem in the precision very stiff, but leave this one well conditioned.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from ggmsel.approximation.algebra import is_positive_definite, off_diagonal, product
from ggmsel.approximation.columns import Columns

MOST_GRADIENT_STEPS = 16
_REDUCTION = 0.01  # of the squared residual. The next step of propagation mends what is left
_MOST_HALVINGS = 20


class NewtonStep(NamedTuple):
    change: Array  # of the covariance
    progress: Array  # the share of the residual that it removes, to first order
    gradient_steps: Array
    halvings: Array


class _Search(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # of the residual, in the preconditioner's norm
    trips: Array


def _direction(
    residual: Array, precision: Array, freedom: Array, columns: Columns, mesh: Mesh | None
) -> tuple[Array, Array, Array]:
    """Solve ``precision @ x @ precision + freedom * x = residual`` off the diagonal.

    The method is conjugate gradients, preconditioned by each column's own block of the system,
    which ``columns`` has nearly solved already. With the solution come the share of the squared
    residual that is left, and the number of iterations.
    """

    def preconditioned(right: Array) -> Array:
        half = columns.solve(right, mesh) / jnp.diagonal(precision)[:, None]
        return off_diagonal(half + half.T)

    def iterate(search: _Search) -> _Search:
        image = product(product(precision, search.direction, mesh), precision, mesh)
        image = off_diagonal((image + image.T) / 2 + freedom * search.direction)
        curvature = jnp.sum(search.direction * image)
        length = jnp.where(curvature > 0, search.size / curvature, 0)
        left = search.residual - length * image
        size = jnp.sum(left * (guess := preconditioned(left)))
        direction = guess + size / search.size * search.direction
        solution = search.solution + length * search.direction
        return _Search(solution, left, direction, size, search.trips + 1)

    def unfinished(search: _Search) -> Array:
        return (search.size > _REDUCTION * first) & (search.trips < MOST_GRADIENT_STEPS)

    first = jnp.sum(residual * (guess := preconditioned(residual)))
    start = _Search(jnp.zeros_like(residual), residual, guess, first, jnp.int32(0))
    found = lax.while_loop(unfinished, iterate, start)
    return found.solution, jnp.where(first > 0, found.size / first, 0), found.trips


def newton_step(
    residual: Array,
    covariance: Array,
    precision: Array,
    freedom: Array,
    columns: Columns,
    mesh: Mesh | None = None,
) -> NewtonStep:
    """A step that takes away at most half of the variance in any direction."""
    direction, left, count = _direction(residual, precision, freedom, columns, mesh)

    def too_long(halvings: Array) -> Array:
        trial = covariance / 2 + 0.5**halvings * direction
        return (halvings < _MOST_HALVINGS) & ~is_positive_definite(trial)

    halvings = lax.while_loop(too_long, lambda x: x + 1, jnp.zeros((), covariance.dtype))
    length = 0.5**halvings
    progress = length * jnp.clip((1 - jnp.sqrt(left)) / (1 - _REDUCTION**0.5), 0, 1)
    return NewtonStep(length * direction, progress, count, halvings.astype(jnp.int32))

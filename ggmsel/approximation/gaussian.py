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
from ggmsel.approximation.columns import Columns, apply_inverses

MOST_GRADIENT_STEPS = 16
_REDUCTION = 0.01  # of the squared residual. The next step of propagation mends what is left
_MOST_HALVINGS = 20


class NewtonStep(NamedTuple):
    change: Array  # of the covariance
    length: Array  # the share of the full step that was taken
    gradient_steps: Array
    halvings: Array


class _Search(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # of the last residual, in the preconditioner's norm
    trips: Array


def _direction(
    residual: Array, precision: Array, freedom: Array, columns: Columns, mesh: Mesh | None
) -> tuple[Array, Array]:
    """Solve ``precision @ x @ precision + freedom * x = residual`` off the diagonal.

    The method is conjugate gradients, preconditioned by each column's own exact solution.
    """

    def iterate(search: _Search) -> _Search:
        guess = apply_inverses(columns, search.residual, mesh)
        guess = off_diagonal(guess + guess.T)
        size = jnp.sum(guess * search.residual)
        direction = guess + jnp.where(search.size > 0, size / search.size, 0) * search.direction
        image = product(product(precision, direction, mesh), precision, mesh)
        image = off_diagonal((image + image.T) / 2 + freedom * direction)
        curvature = jnp.sum(direction * image)
        length = jnp.where((size > 0) & (curvature > 0), size / curvature, 0)
        solution, left = search.solution + length * direction, search.residual - length * image
        return _Search(solution, left, direction, size, search.trips + 1)

    def norm(left: Array) -> Array:
        """Weighed by the system's diagonal, which spares the products of preconditioning."""
        diagonal = jnp.diagonal(precision)
        return jnp.sum(left**2 / (diagonal[:, None] * diagonal[None, :] + freedom))

    def unfinished(search: _Search) -> Array:
        return (norm(search.residual) > goal) & (search.trips < MOST_GRADIENT_STEPS)

    goal, zeros = _REDUCTION * norm(residual), jnp.zeros_like(residual)
    start = _Search(zeros, residual, zeros, jnp.zeros_like(goal), jnp.int32(0))
    found = lax.while_loop(unfinished, iterate, start)
    return found.solution, found.trips


def newton_step(
    residual: Array,
    covariance: Array,
    precision: Array,
    freedom: Array,
    columns: Columns,
    mesh: Mesh | None = None,
) -> NewtonStep:
    """A step that takes away at most half of the variance in any direction."""
    direction, count = _direction(residual, precision, freedom, columns, mesh)

    def too_long(halvings: Array) -> Array:
        trial = covariance / 2 + 0.5**halvings * direction
        return (halvings < _MOST_HALVINGS) & ~is_positive_definite(trial)

    halvings = lax.while_loop(too_long, lambda x: x + 1, jnp.zeros((), covariance.dtype))
    length = 0.5**halvings
    return NewtonStep(length * direction, length, count, halvings.astype(jnp.int32))

"""The conditional likelihood of one entry of the correlation matrix."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class EntryLikelihood(NamedTuple):
    """``dof / 2 * log(radius**2 - (x - centre)**2) - tilt * x``, up to a constant.

    The matrix is positive definite exactly when the entry ``x`` lies within ``radius``
    of ``centre``. The fields may be scalars or arrays of entries.
    """

    centre: Array
    radius: Array
    tilt: Array
    dof: Array

    def room(self, value: Array | float) -> Array:
        """Proportional to the determinant: the positive-definiteness mask is ``room > 0``."""
        offset = value - self.centre
        return (self.radius - offset) * (self.radius + offset)

    def log_ratio(self, value: Array, reference: Array) -> Array:
        """The log likelihood at ``value`` less that at ``reference``."""
        room = self.room(value)
        ratio = self.dof / 2 * jnp.log(room / self.room(reference))
        return jnp.where(room > 0, ratio - self.tilt * (value - reference), -jnp.inf)

    def slope(self, value: Array | float) -> Array:
        return self.dof * (self.centre - value) / self.room(value) - self.tilt

    def mode(self, extra_tilt: Array | float = 0.0) -> Array:
        """The maximum under an extra linear penalty. It stays inside even without data."""
        pull = 2 * (self.tilt + extra_tilt) * self.radius
        dof = jnp.maximum(self.dof, 1)
        return self.centre - self.radius * pull / (dof + jnp.sqrt(dof**2 + pull**2))

    def spread(self, value: Array) -> Array:
        """The standard deviation that the curvature at ``value`` implies."""
        dof = jnp.maximum(self.dof, 1)
        return self.room(value) / jnp.sqrt(dof * (self.radius**2 + (value - self.centre) ** 2))

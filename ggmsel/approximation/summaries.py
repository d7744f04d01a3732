"""The posterior mean of the precision and of the covariance."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.approximation.algebra import unit_diagonal
from ggmsel.approximation.propagation import State
from ggmsel.models import GraphPrior, Statistics
from ggmsel.models.graph import typical_value


class Means(NamedTuple):
    """In the units of the scatter. Both matrices are positive definite after every step."""

    correlation: Array  # the precision scaled to a unit diagonal
    scales: Array  # the square roots of the precision's diagonal
    covariance: Array

    @property
    def precision(self) -> Array:
        return self.correlation * self.scales[:, None] * self.scales[None, :]

    @property
    def inflation(self) -> Array:
        """Each variable's variance over its variance given the others."""
        return self.covariance.diagonal() * self.scales**2


def posterior_means(state: State, statistics: Statistics, prior: GraphPrior) -> Means:
    """The mode of a precision lies below its mean, the more so for a variable with many edges.

    Integrating by parts in the scale ``S_j``, whose prior is ``InverseGamma(shape, scale)``, gives
    ``E[(scatter @ precision)[j, j]] = dof - shape + scale * E[1 / S_j]``. Each variable's scale is
    stretched from the mode to match.
    """
    scatter, dof = statistics
    deviations = jnp.sqrt(jnp.diagonal(scatter) / dof)
    at_mode = jnp.sqrt(jnp.diagonal(state.precision)) / deviations
    fitted = dof * jnp.clip(jnp.sum(unit_diagonal(scatter) * state.precision, axis=1), 0.25, 4)
    shape, scale = prior.precision_scale
    pull = scale / (at_mode * jnp.sqrt(typical_value(prior.noise_variance)))
    stretch = (pull + jnp.sqrt(pull**2 + 4 * fitted * jnp.maximum(dof - shape, 1))) / (2 * fitted)
    covariance = state.covariance * deviations[:, None] * deviations[None, :]
    return Means(unit_diagonal(state.precision), at_mode * stretch, covariance)

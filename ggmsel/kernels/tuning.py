"""What the extra moves learn during warm-up. Any fixed tuning keeps them exact."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tools.linalg import invert
from ggmsel.models.graph import GraphPrior, Statistics, effective_scales


class Tuning(NamedTuple):
    """Rough posterior means."""

    covariance: Array
    scales: Array  # the square roots of the precision's diagonal
    edge_probability: Array

    def inflation(self) -> Array:
        """Each variable's variance inflation factor."""
        return self.scales**2 * jnp.diagonal(self.covariance)


def covariance_of(state: GraphState, prior: GraphPrior) -> Array:
    scales = effective_scales(state.position, prior)
    return state.inverse / jnp.outer(scales, scales)


def initial_tuning(statistics: Statistics) -> Tuning:
    """A tuning from the data alone."""
    scatter, dof = statistics
    ridge = jnp.where(dof > 0, jnp.diagonal(scatter) / jnp.maximum(dof, 1), 1)
    covariance = (scatter + jnp.diag(ridge)) / (dof + 1)
    # With few rows the inverse overstates the precision: shrink as much as there are variables.
    shrunk = (scatter + len(scatter) * jnp.diag(ridge)) / (dof + len(scatter))
    return Tuning(
        covariance, jnp.sqrt(jnp.diagonal(invert(shrunk)[0])), jnp.full_like(scatter, 0.5)
    )


def learning_rate(iteration: Array, warmup: Array, dtype: Any) -> Array:
    """Follow the chain through the first half of warm-up, average the second, and then stop."""
    rate = 1 / jnp.maximum(5.0, (iteration - warmup // 2).astype(dtype))
    return jnp.where(iteration < warmup, rate, 0)


def adapt(
    tuning: Tuning, state: GraphState, edge_estimate: Array, prior: GraphPrior, rate: Array
) -> Tuning:
    """Move the tuning a fraction ``rate`` of the way to the current state."""
    now = Tuning(
        covariance_of(state, prior), effective_scales(state.position, prior), edge_estimate
    )
    return jax.tree.map(lambda old, new: old + rate * (new - old), tuning, now)


def uncertainty(tuning: Tuning) -> Array:
    """How undecided each edge is, from 0 to 1."""
    probability = jnp.clip(tuning.edge_probability, 0, 1)
    return 2 * jnp.sqrt(probability * (1 - probability))

"""Counts as Poisson draws from latent log abundances (Aitchison and Ho 1989).

    count ~ Poisson(exp(log depth of its row + log abundance))

The log abundances are the rows of `ggmsel.models.rows`. A depth is either given or has a flat prior
on its logarithm. Integrating such a depth out leaves the multinomial likelihood of the row given
its total, so the model then suits compositions too.
"""

import jax.numpy as jnp
from jax import Array


def log_poisson_ratio(counts: Array, log_rates: Array, change: Array) -> Array:
    """The gain in each count's log likelihood if ``change`` is added to its log rate."""
    return counts * change - (jnp.exp(log_rates + change) - jnp.exp(log_rates))

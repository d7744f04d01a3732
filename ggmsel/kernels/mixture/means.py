"""Draw the clusters' means and their common precision from their conjugate conditionals."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.rows.first_rows import draw_precision
from ggmsel.kernels.tools.randomness import normals
from ggmsel.models.graph import Statistics
from ggmsel.models.mixture import (
    FiniteMixture,
    Moments,
    conjugate_statistics,
    mean_conditional,
    statistics_about,
)


def draw_mean(
    rng_key: Array, moments: Moments, precision: Array, mean_precision: Array | None
) -> Array:
    factor, centre = mean_conditional(moments, precision, mean_precision)
    noise = normals(rng_key, centre.shape, centre.dtype)
    return solve_triangular(factor, centre + noise, lower=True, trans=1)


def graph_statistics(
    rng_key: Array, moments: Moments, precision: Array, mean_precision: Array | None
) -> Statistics:
    """Statistics on which a graph update leaves the mean-free posterior invariant.

    A conjugate mean integrates out; any other is drawn for the occasion.
    """
    if mean_precision is None:
        return conjugate_statistics(moments)
    return statistics_about(moments, draw_mean(rng_key, moments, precision, mean_precision))


def draw_mean_precision(rng_key: Array, means: Array, prior: FiniteMixture) -> Array:
    """``inv(B)`` from its Wishart conditional."""
    slots, size = means.shape
    scale = prior.scale * jnp.eye(size, dtype=means.dtype) + means.T @ means
    return draw_precision(rng_key, Statistics(scale, prior.dof + slots))

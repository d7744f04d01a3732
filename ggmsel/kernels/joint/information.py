"""The posterior as a density of the precision's free entries, and its Fisher information."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels.tools.linalg import invert_small
from ggmsel.kernels.tools.loops import diagonal_of
from ggmsel.kernels.tuning import Tuning
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    learned_scale_prior,
    log_jacobian,
    log_scale_kernel,
    noise_variance_of,
    slab_of,
)


class Point(NamedTuple):
    """The upper triangle of a precision matrix, with the log density and its gradient."""

    entries: Array
    log_density: Array
    gradient: Array


Target = Callable[[Array], Point]


def unpack(entries: Array, size: int) -> Array:
    """The symmetric matrix with this upper triangle."""
    place = np.zeros((size, size), np.int32)
    place[np.triu_indices(size)] = np.arange(len(entries))
    return entries.at[np.maximum(place, place.T)].get(mode="promise_in_bounds")


def build_target(graph: Graph, statistics: Statistics, prior: GraphPrior) -> Target:
    """The log posterior density of the precision's entries, but for the odds of inclusion."""
    size, slab = len(graph.scales), slab_of(graph, prior)
    upper, diagonal = np.flatnonzero(np.triu(np.ones((size, size)))), np.eye(size, dtype=bool)
    noise_root = jnp.sqrt(noise_variance_of(graph, prior))
    shape, scale = learned_scale_prior(prior)

    def target(entries: Array) -> Point:
        precision = unpack(entries, size)
        covariance, log_det = invert_small(precision)
        roots = jnp.sqrt(diagonal_of(precision))
        shrink = jnp.outer(1 / roots, 1 / roots)
        values = jnp.where(diagonal, 0, precision * shrink)
        degrees = jnp.sum(values != 0, axis=1, dtype=values.dtype)
        twice = statistics.dof * log_det + jnp.sum(degrees) * slab.log_peak()
        twice -= jnp.sum(precision * statistics.scatter + slab.penalty(values))
        per_scale = log_scale_kernel(roots * noise_root, prior) + log_jacobian(roots, degrees)
        log_density = twice / 2 + jnp.sum(per_scale)

        pull = slab.slope(values) * jnp.sign(values)
        by_log_root = jnp.sum(pull * values, axis=1) - degrees
        by_log_root += scale / (roots * noise_root) - shape - 2
        gradient = statistics.dof * covariance - statistics.scatter
        gradient = jnp.where(
            diagonal, (gradient + by_log_root[:, None] * shrink) / 2, gradient - pull * shrink
        )
        return Point(
            entries,
            jnp.where(jnp.isnan(log_density), -jnp.inf, log_density),
            gradient.ravel().at[upper].get(mode="promise_in_bounds"),
        )

    return target


def information(graph: Graph, statistics: Statistics, prior: GraphPrior, tuning: Tuning) -> Array:
    """The Fisher information of the entries at the tuned covariance, plus the slab's share."""
    reference = tuning.covariance
    rows, columns = np.triu_indices(len(graph.scales))
    # The information's condition number is the square of the covariance's: keep it solvable.
    ridge = jnp.finfo(reference.dtype).eps ** 0.4
    covariance = reference + ridge * jnp.diag(jnp.diagonal(reference))
    weight = jnp.where(rows == columns, 0.5, jnp.ones_like(reference, shape=len(rows)))
    left, right = covariance[:, rows] * weight, covariance[:, columns]
    fisher = (left[rows] * right[columns] + left[columns] * right[rows]) * weight[:, None]
    diagonal = tuning.scales**2
    slab = slab_of(graph, prior)
    slab_precision = (1 + slab.slope(slab.scale) ** 2 / 2) / (diagonal[rows] * diagonal[columns])
    return (statistics.dof + 1) * fisher + jnp.diag(jnp.where(rows == columns, 0, slab_precision))

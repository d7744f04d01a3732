"""The posterior of the precision among some variables given the rest, and a Gaussian like it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tools.linalg import invert, log_det_small
from ggmsel.kernels.tools.loops import diagonal_of
from ggmsel.kernels.tools.randomness import uniforms
from ggmsel.kernels.tuning import Tuning, covariance_of
from ggmsel.models.densities import Slab
from ggmsel.models.graph import (
    GraphPrior,
    Statistics,
    at_variable,
    effective_scales,
    inclusion_log_odds,
    log_jacobian,
    log_scale_kernel,
    noise_variance_of,
    slab_of,
)

MOST_MEMBERS = 36  # an accepted move costs the fourth power of their number


def draw_members(rng_key: Array, tuning: Tuning) -> Array:
    """All variables, or a sample that favours those which the others nearly determine."""
    size = len(tuning.scales)
    if size <= MOST_MEMBERS:
        return jnp.arange(size, dtype=jnp.int32)
    inflation = tuning.inflation()
    waits = -jnp.log(uniforms(rng_key, (size,), inflation.dtype))
    return lax.top_k(inflation / waits, MOST_MEMBERS)[1]


def pack(matrix: Array) -> Array:
    """The upper triangle, with the diagonal."""
    places = np.flatnonzero(np.triu(np.ones(matrix.shape)))
    return matrix.ravel().at[places].get(mode="promise_in_bounds")


def unpack(entries: Array, size: int) -> Array:
    """The symmetric matrix with this upper triangle."""
    place = np.zeros((size, size), np.int32)
    place[np.triu_indices(size)] = np.arange(len(entries))
    return entries.at[np.maximum(place, place.T)].get(mode="promise_in_bounds")


class Block(NamedTuple):
    """What stays fixed while the members' entries move."""

    statistics: Statistics
    explained: Array  # the block less this part, due to the others, is its marginal precision
    outward: Array  # each member's precisions with the others, over the others' scales
    outward_degrees: Array
    log_odds: Array  # packed; minus infinity on the diagonal
    slab: Slab
    prior: GraphPrior
    noise_root: Array

    def log_prior(self, precision: Array, presence: Array) -> Array:
        """The log prior without the odds of inclusion. ``presence`` is zero on the diagonal."""
        roots = jnp.sqrt(diagonal_of(precision))
        shrink, ones = 1 / roots, jnp.ones_like(roots)  # products are vectorised; sums are not
        degrees = presence @ ones
        penalties = presence * self.slab.penalty(precision * jnp.outer(shrink, shrink))
        outward = self.slab.penalty(self.outward * shrink[:, None])
        scales = log_scale_kernel(roots * self.noise_root, self.prior)
        scales += log_jacobian(roots, degrees + self.outward_degrees)
        scales += degrees * self.slab.log_peak() / 2
        return jnp.sum(scales - penalties @ ones / 2 - outward @ jnp.ones_like(outward[0]))

    def log_density(self, entries: Array) -> Array:
        """The block's log posterior; minus infinity unless the precision is positive definite."""
        (scatter, dof), size = self.statistics, len(self.explained)
        precision = unpack(entries, size)
        presence = ((precision != 0) & ~np.eye(size, dtype=bool)).astype(entries.dtype)
        twice = dof * log_det_small(precision - self.explained) - jnp.vdot(precision, scatter)
        value = twice / 2 + self.log_prior(precision, presence)
        return jnp.where(jnp.isnan(value), -jnp.inf, value)


def block_of(
    state: GraphState, precision: Array, members: Array, statistics: Statistics, prior: GraphPrior
) -> Block:
    graph, among = state.position, jnp.ix_(members, members)
    slab, explained = slab_of(graph, prior), jnp.zeros_like(precision[among])
    outward = explained[:, :1]
    if len(members) < len(precision):
        explained = precision[among] - invert(covariance_of(state, prior)[among])[0]
        outward = (precision[members] / effective_scales(graph, prior)).at[:, members].set(0)
    degrees = jnp.sum(outward != 0, axis=1, dtype=precision.dtype)
    if slab.shape is None:  # a Laplace's penalties add up
        outward = jnp.sum(jnp.abs(outward), axis=1, keepdims=True)
    itself = np.eye(len(members), dtype=bool)
    return Block(
        statistics=statistics._replace(scatter=statistics.scatter[among]),
        explained=explained,
        outward=outward,
        outward_degrees=degrees,
        log_odds=pack(jnp.where(itself, -jnp.inf, inclusion_log_odds(graph, prior)[among])),
        slab=slab,
        prior=at_variable(prior, members),
        noise_root=jnp.sqrt(noise_variance_of(graph, prior)),
    )


class Quadratic(NamedTuple):
    """``linear @ x - x @ information @ x / 2`` in the packed entries, and its part per edge."""

    information: Array
    linear: Array
    unit: Array  # the size of an entry whose partial correlation is 1
    slab_curvature: Array
    slab_slope: Array


def approximate(block: Block, tuning: Tuning, members: Array) -> Quadratic:
    """Expand the block's log density around the tuned covariance."""
    (scatter, dof), size, among = block.statistics, len(members), jnp.ix_(members, members)
    rows, columns = np.triu_indices(size)
    covariance = tuning.covariance[among]
    # The information's condition number is the square of the covariance's: keep it solvable.
    covariance += jnp.finfo(covariance.dtype).eps ** 0.4 * jnp.diag(jnp.diagonal(covariance))
    weight = jnp.where(rows == columns, 0.5, jnp.ones_like(covariance, shape=len(rows)))
    left, right = covariance[:, rows] * weight, covariance[:, columns]
    fisher = (left[rows] * right[columns] + left[columns] * right[rows]) * weight[:, None]

    centre = invert(covariance)[0] + block.explained
    presence = jnp.clip(tuning.edge_probability[among], 0, 1) * ~np.eye(size, dtype=bool)
    slope = jax.grad(lambda x: block.log_prior(unpack(x, size), presence))(pack(centre))
    unit = pack(jnp.sqrt(jnp.outer(jnp.diagonal(centre), jnp.diagonal(centre))))
    curvature = (rows != columns) * (1 + block.slab.slope(block.slab.scale) ** 2 / 4) / unit**2
    slope += curvature * pack(centre * presence)
    information = (dof + 1) * fisher
    linear = weight * pack(dof * covariance - scatter) + information @ pack(centre)
    return Quadratic(information + jnp.diag(curvature), linear + slope, unit, curvature, slope)

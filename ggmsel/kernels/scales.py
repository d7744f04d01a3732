"""Update the precision's scales, one variable at a time.

The target is a scale's conditional posterior. The proposal is an independence sampler (Tierney,
1994): a Student's t on the log scale, with the conditional's mode and curvature.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.noise import log_student_kernel, student
from ggmsel.kernels.tools.randomness import uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import (
    GraphPrior,
    Statistics,
    at_variable,
    learned_scale_prior,
    log_scale_kernel,
    noise_variance_of,
)

__all__ = ["ScalesInfo", "as_top_level_api", "build_kernel", "init"]


class ScalesInfo(NamedTuple):
    """What happened in the update.

    Attributes:
        acceptance_rate: The share of the scales that moved.
    """

    acceptance_rate: Array


class ScaleLikelihood(NamedTuple):
    """``dof * log(s) - square * s**2 / 2 - cross * s``."""

    dof: Array
    square: Array
    cross: Array


def log_conditional_ratio(
    likelihood: ScaleLikelihood, prior: GraphPrior, new: Array, old: Array
) -> Array:
    """The log conditional density of a scale at ``new`` less that at ``old``."""
    dof, square, cross = likelihood
    change = dof * jnp.log(new / old) - (new - old) * (square * (new + old) / 2 + cross)
    return change + log_scale_kernel(new, prior) - log_scale_kernel(old, prior)


def locate(likelihood: ScaleLikelihood, prior: GraphPrior) -> tuple[Array, Array]:
    """The conditional's mode, and its standard deviation on the log scale."""
    dof, square, cross = likelihood
    shape, scale = learned_scale_prior(prior)
    # Start where the prior counts as one more observation at its own mode.
    padded = square + (shape / scale) ** 2
    mode = (jnp.sqrt(cross**2 + 4 * padded * (dof + 1)) - cross) / (2 * padded)
    for _ in range(2):
        slope = dof - shape - mode * (square * mode + cross) + scale / mode
        curvature = mode * jnp.maximum(2 * square * mode + cross, square * mode) + scale / mode
        mode *= jnp.exp(jnp.clip(slope / curvature, -1, 1))
    return jnp.minimum(mode, prior.max_scale), lax.rsqrt(curvature)


def build_kernel() -> Callable[..., tuple[GraphState, ScalesInfo]]:
    """Build ``kernel(rng_key, state, statistics, prior)``, an independence sampler per scale."""

    @full_precision
    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior
    ) -> tuple[GraphState, ScalesInfo]:
        graph = state.position
        if not isinstance(prior.precision_scale, InverseGamma):
            return state, ScalesInfo(jnp.ones_like(state.log_det))
        size = len(graph.scales)
        entries = jnp.arange(size, dtype=jnp.int32)
        noise_variance = noise_variance_of(graph, prior)

        def update(scales: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            index, (place, chance) = inputs
            row = take(graph.correlation, index) * take(statistics.scatter, index) / noise_variance
            cross = jnp.sum(jnp.where(entries == index, 0, row * scales))
            likelihood = ScaleLikelihood(statistics.dof, take(row, index), cross)
            local = at_variable(prior, index)
            mode, spread = locate(likelihood, local)
            old, step = take(scales, index), student(place)
            new = mode * jnp.exp(spread * step)
            ratio = log_conditional_ratio(likelihood, local, new, old) + jnp.log(new / old)
            ratio += log_student_kernel(jnp.log(old / mode) / spread) - log_student_kernel(step)
            accepted = jnp.log(chance) < ratio
            return put(scales, index, jnp.where(accepted, new, old)), accepted

        scales, accepted = fused(
            lambda scales, inputs: lax.scan(update, scales, inputs),
            graph.scales,
            (entries, uniforms(rng_key, (size, 2), graph.scales.dtype)),
        )
        info = ScalesInfo(jnp.mean(accepted, dtype=scales.dtype))
        return state._replace(position=graph._replace(scales=scales)), info

    return kernel


def as_top_level_api(statistics: Statistics, prior: GraphPrior) -> SamplingAlgorithm:
    """The update of the scales alone as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.

    Returns:
        An algorithm whose ``step`` returns the new state and a `ScalesInfo`.

    Example:
        >>> sampler = kernels.scales.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> state.position.scales.shape
        (3,)
    """
    return as_algorithm(init, build_kernel(), statistics, prior)

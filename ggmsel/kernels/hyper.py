"""Update the shared slab scale, the noise variance and the state of the prior on edges.

The target of each is its conditional given the graph. The noise variance is drawn exactly from an
inverse gamma, the slab scale takes a random walk on its logarithm, and the prior on edges has its
own updates in `structures`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init
from ggmsel.kernels.structures import structure_kernel
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models.densities import InverseGamma, Slab, sum_pairs
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    learned_scale_prior,
    log_scale_kernel,
)

__all__ = ["HyperInfo", "as_top_level_api", "build_kernel", "init"]

_STEPS = 6  # Metropolis steps per quantity: enough to stand in for an exact draw


class HyperInfo(NamedTuple):
    """What the update saw.

    Attributes:
        edges: The number of edges in the graph.
    """

    edges: Array


def noise_conditional(graph: Graph, statistics: Statistics, prior: InverseGamma) -> InverseGamma:
    squares = graph.scales @ (graph.correlation * statistics.scatter) @ graph.scales
    return InverseGamma(
        prior.shape + statistics.dof * len(graph.scales) / 2, prior.scale + squares / 2
    )


def slab_scale_conditional(values: Array, prior: InverseGamma) -> Callable[[Array], Array]:
    """The log conditional density of a shared slab scale, up to a constant."""
    edges, total = sum_pairs(values != 0).astype(values.dtype), sum_pairs(jnp.abs(values))

    def log_density(scale: Array) -> Array:
        slab = Slab(scale)
        return prior.log_kernel(scale) + edges * slab.log_peak() - slab.penalty(total)

    return log_density


def update_edge_prior(
    rng_key: Array | None,
    graph: Graph,
    prior: GraphPrior,
    present: Array,
    values: Array,
    noise: Array,
) -> Graph:
    """Update the structure and the slab scale, for one graph or for linked groups.

    ``present`` is the matrix of edges, and ``values`` holds each draw from the slab once above its
    diagonals. Without a key, the structure's latent variables are left alone.
    """
    structure = structure_kernel(prior.inclusion)
    inclusion = structure.update_share(graph.inclusion, present, values, noise[0])
    if rng_key is not None:
        inclusion = structure.update(fold_in(rng_key, 0), inclusion, present)
    slab_scale = graph.slab_scale
    if isinstance(hyperprior := prior.slab_scale, InverseGamma):
        spread = 2 * lax.rsqrt(hyperprior.shape + sum_pairs(values != 0).astype(noise.dtype))
        log_density = slab_scale_conditional(values, hyperprior)
        slab_scale = log_walk(log_density, slab_scale, spread, noise[1])
    return graph._replace(inclusion=inclusion, slab_scale=slab_scale)


def rescale(graph: Graph, prior: GraphPrior, hyperprior: InverseGamma, noise: Array) -> Graph:
    """Move the noise variance and the scales along the ridge where the likelihood is flat."""
    size = len(graph.scales)

    def log_density(factor: Array) -> Array:
        scales = jnp.sum(log_scale_kernel(factor * graph.scales, prior))
        variance = hyperprior.log_kernel(factor**2 * graph.noise_variance)
        return scales + variance + (size + 1) * jnp.log(factor)

    spread = 2 * lax.rsqrt(size * learned_scale_prior(prior).shape + 4 * hyperprior.shape)
    factor = log_walk(log_density, jnp.ones_like(spread), spread, noise)
    return graph._replace(
        scales=factor * graph.scales, noise_variance=factor**2 * graph.noise_variance
    )


def draw_noise_variance(
    rng_key: Array, graph: Graph, statistics: Statistics, prior: InverseGamma
) -> Graph:
    shape, scale = noise_conditional(graph, statistics, prior)
    return graph._replace(
        noise_variance=scale / jax.random.gamma(rng_key, shape, dtype=shape.dtype)
    )


def build_kernel(reversible: bool = False) -> Callable[..., tuple[GraphState, HyperInfo]]:
    """Build the update, which leaves fixed quantities alone.

    Args:
        reversible: Leave a structure's latent variables alone too, so that the step is reversible.

    Returns:
        ``kernel(rng_key, state, statistics, prior)``.
    """

    @full_precision
    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior
    ) -> tuple[GraphState, HyperInfo]:
        graph = state.position
        if isinstance(prior.noise_variance, InverseGamma):
            rng_key, variance_key = split(rng_key, 2)
            graph = draw_noise_variance(variance_key, graph, statistics, prior.noise_variance)
        noise = uniforms(rng_key, (3, _STEPS, 2), graph.scales.dtype)
        variance_prior, scale_prior = prior.noise_variance, prior.precision_scale
        if isinstance(variance_prior, InverseGamma) and isinstance(scale_prior, InverseGamma):
            graph = rescale(graph, prior, variance_prior, noise[0])
        present, key = graph.correlation != 0, None if reversible else rng_key
        graph = update_edge_prior(key, graph, prior, present, graph.correlation, noise[1:])
        return state._replace(position=graph), HyperInfo(sum_pairs(present).astype(jnp.int32))

    return kernel


def as_top_level_api(statistics: Statistics, prior: GraphPrior) -> SamplingAlgorithm:
    """The update of the hyperparameters alone as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.

    Returns:
        An algorithm whose ``step`` returns the new state and a `HyperInfo`.

    Example:
        >>> sampler = kernels.hyper.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> int(info.edges)
        0
    """
    return as_algorithm(init, build_kernel(), statistics, prior)

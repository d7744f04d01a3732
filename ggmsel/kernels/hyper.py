"""Update the shared slab scale, noise variance and the structure of the prior on edges."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import GraphState, as_algorithm, init
from ggmsel.kernels.tools.loops import fused
from ggmsel.kernels.tools.noise import log_student_kernel, logit, student
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models.densities import Beta, InverseGamma, Slab
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    learned_scale_prior,
    log_scale_kernel,
)
from ggmsel.models.structure import structure_of

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

__all__ = ["HyperInfo", "as_top_level_api", "build_kernel", "init"]

_STEPS = 6  # Metropolis steps per quantity: enough to stand in for an exact draw


class HyperInfo(NamedTuple):
    edges: Array


def count_edges(graph: Graph) -> Array:
    size = len(graph.scales)
    return (jnp.sum(graph.correlation != 0, dtype=jnp.int32) - size) // 2


def noise_conditional(graph: Graph, statistics: Statistics, prior: InverseGamma) -> InverseGamma:
    squares = graph.scales @ (graph.correlation * statistics.scatter) @ graph.scales
    return InverseGamma(
        prior.shape + statistics.dof * len(graph.scales) / 2, prior.scale + squares / 2
    )


def slab_scale_conditional(graph: Graph, prior: InverseGamma) -> Callable[[Array], Array]:
    """The log conditional density of a shared slab scale, up to a constant."""
    edges = count_edges(graph).astype(graph.scales.dtype)
    total = jnp.sum(jnp.abs(jnp.triu(graph.correlation, 1)))

    def log_density(scale: Array) -> Array:
        slab = Slab(scale)
        return prior.log_kernel(scale) + edges * slab.log_peak() - slab.penalty(total)

    return log_density


def metropolis(
    log_weight: Callable[[Array], Array],
    propose: Callable[[Array, Array], Array],
    start: Array,
    noise: Array,
) -> Array:
    """One step for each row of uniforms, accepted on the ratio of the weights."""

    def step(carry: tuple[Array, Array], pair: Array) -> tuple[tuple[Array, Array], None]:
        value, weight = carry
        new = propose(value, student(pair[0]))
        new_weight = log_weight(new)
        accepted = jnp.log(pair[1]) < new_weight - weight
        return (jnp.where(accepted, new, value), jnp.where(accepted, new_weight, weight)), None

    return fused(
        lambda start, noise: lax.scan(step, (start, log_weight(start)), noise), start, noise
    )[0][0]


def log_walk(
    log_density: Callable[[Array], Array], start: Array, spread: Array | float, noise: Array
) -> Array:
    """A random walk on the logarithm of a positive quantity."""
    return metropolis(
        lambda value: log_density(value) + jnp.log(value),
        lambda value, step: value * jnp.exp(spread * step),
        start,
        noise,
    )


def draw_share(conditional: Beta, start: Array, noise: Array) -> Array:
    """An independence sampler on the log odds; it compiles far faster than `random.beta`."""
    present, absent = conditional
    centre, spread = jnp.log(present / absent), jnp.sqrt(1 / present + 1 / absent)

    def log_weight(value: Array) -> Array:
        log_target = present * jnp.log(value) + absent * jnp.log1p(-value)
        return log_target - log_student_kernel((logit(value) - centre) / spread)

    return metropolis(
        log_weight, lambda _, step: 1 / (1 + jnp.exp(-centre - spread * step)), start, noise
    )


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
    """Build ``kernel(rng_key, state, statistics, prior)``; fixed quantities are left alone.

    If it must be ``reversible``, a structure's latent variables are left alone too.
    """

    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior
    ) -> tuple[GraphState, HyperInfo]:
        graph = state.position
        edges = count_edges(graph)
        if isinstance(prior.noise_variance, InverseGamma):
            rng_key, variance_key = split(rng_key, 2)
            graph = draw_noise_variance(variance_key, graph, statistics, prior.noise_variance)
        noise = uniforms(rng_key, (3, _STEPS, 2), graph.scales.dtype)
        if isinstance(prior.noise_variance, InverseGamma) and isinstance(
            prior.precision_scale, InverseGamma
        ):
            graph = rescale(graph, prior, prior.noise_variance, noise[0])
        structure, draw = structure_of(prior.inclusion), partial(draw_share, noise=noise[1])
        inclusion = structure.update_share(graph.inclusion, graph.correlation, draw)
        if not reversible:
            inclusion = structure.update(fold_in(rng_key, 0), inclusion, graph.correlation)
        graph = graph._replace(inclusion=inclusion)
        if isinstance(hyperprior := prior.slab_scale, InverseGamma):
            log_density = slab_scale_conditional(graph, hyperprior)
            spread = 2 * lax.rsqrt(hyperprior.shape + edges.astype(noise.dtype))
            graph = graph._replace(
                slab_scale=log_walk(log_density, graph.slab_scale, spread, noise[2])
            )
        return state._replace(position=graph), HyperInfo(edges)

    return kernel


def as_top_level_api(statistics: Statistics, prior: GraphPrior) -> "SamplingAlgorithm":
    """The update of the hyperparameters alone as a BlackJAX algorithm."""
    return as_algorithm(init, build_kernel(), statistics, prior)

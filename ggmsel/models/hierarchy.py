"""The paper's hierarchy with nothing integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.models.densities import Beta, InverseGamma, Slab, log_bernoulli, log_laplace, sum_pairs
from ggmsel.models.graph import (
    EdgeScales,
    Graph,
    GraphPrior,
    inclusion_of,
    log_hyperprior,
    log_positive_definite,
    log_scale_prior,
    slab_of,
)
from ggmsel.models.structure import EdgeInclusions


class EdgeLatents(NamedTuple):
    """What `Graph` integrates out, as (p, p) matrices of which the upper triangle counts.

    Attributes:
        shrinkage: The paper's R, which equals the correlation where the edge is present.
        slab_scales, inclusions: They matter only where the prior gives each edge its own.
    """

    shrinkage: Array
    slab_scales: Array
    inclusions: Array


def edge_slab_scales(graph: Graph, latents: EdgeLatents, prior: GraphPrior) -> Array:
    """The Laplace scale of each edge."""
    if isinstance(prior.slab_scale, EdgeScales):
        return latents.slab_scales
    return jnp.broadcast_to(slab_of(graph, prior).scale, graph.correlation.shape)


def edge_inclusions(graph: Graph, latents: EdgeLatents, prior: GraphPrior) -> Array:
    """The inclusion probability of each edge."""
    if isinstance(prior.inclusion, EdgeInclusions):
        return latents.inclusions
    return jnp.broadcast_to(inclusion_of(graph, prior), graph.correlation.shape)


def log_hierarchy(graph: Graph, latents: EdgeLatents, prior: GraphPrior) -> Array:
    """Evaluate the joint log prior of a graph and of what it integrates out.

    Args:
        graph: A `Graph`.
        latents: Its `EdgeLatents`.
        prior: A `GraphPrior`.

    Returns:
        A scalar. Integrating the latents out of it gives `log_prior`.
    """
    slab = slab_of(graph, prior)
    terms = log_bernoulli(graph.correlation != 0, edge_inclusions(graph, latents, prior))
    if slab.shape is None:
        terms += Slab(slab.scale).log_density(latents.shrinkage)
    else:
        # The bound on the shrinkage restricts it and its scale together.
        truncation = slab.log_peak() - jnp.log(slab.shape / (2 * slab.scale))
        terms += log_laplace(latents.shrinkage, latents.slab_scales) + truncation
        terms += InverseGamma(slab.shape, slab.scale).log_density(latents.slab_scales)
    if isinstance(prior.inclusion, EdgeInclusions):
        terms += Beta(*prior.inclusion).log_density(latents.inclusions)
    terms = jnp.where(jnp.abs(latents.shrinkage) < 1, terms, -jnp.inf)
    return (
        sum_pairs(terms)
        + log_scale_prior(graph, prior)
        + log_hyperprior(graph, prior)
        + log_positive_definite(graph.correlation)
    )

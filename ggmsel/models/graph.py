"""One sparse Gaussian graph: its parameters, prior and likelihood.

This is the density that the exact kernels leave invariant. Quantities that only
one edge sees (its own slab scale, its own inclusion probability, the value of an
absent edge) are integrated out; `hierarchy` has the model with all of them in place.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.models.densities import Beta, InverseGamma, Slab, log_bernoulli


class EdgeScales(NamedTuple):
    """One slab scale per edge, each ``InverseGamma(shape, scale)``; ``scale`` may be learned."""

    shape: Array
    scale: Array | InverseGamma


class EdgeInclusions(NamedTuple):
    """One inclusion probability per edge, each ``Beta(present, absent)``."""

    present: Array
    absent: Array


class GraphPrior(NamedTuple):
    """The prior as arrays. An array fixes a quantity; a distribution shares and learns it.

    ``inclusion`` may be a matrix, in which 0 forbids an edge and 1 forces it.
    ``max_scale`` truncates the scales, which puts a floor under conditional variances.
    """

    slab_scale: Array | InverseGamma | EdgeScales
    inclusion: Array | Beta | EdgeInclusions
    precision_scale: InverseGamma
    noise_variance: Array | InverseGamma
    max_scale: Array | float = jnp.inf


class Graph(NamedTuple):
    """A point in the model. The three scalars matter only where the prior learns them."""

    correlation: Array  # (p, p): unit diagonal, exactly zero where there is no edge
    scales: Array  # (p,)
    slab_scale: Array
    inclusion: Array
    noise_variance: Array


class Statistics(NamedTuple):
    """All that the likelihood needs to know about the rows."""

    scatter: Array  # (p, p): sum of the outer products of the centred rows
    dof: Array  # the number of rows, less one if their mean was integrated out


def slab_scale_prior(prior: GraphPrior) -> Array | InverseGamma:
    """The prior of the one scale that all edges have in common."""
    spec = prior.slab_scale
    return spec.scale if isinstance(spec, EdgeScales) else spec


def slab_of(graph: Graph, prior: GraphPrior) -> Slab:
    common = slab_scale_prior(prior)
    scale = graph.slab_scale if isinstance(common, InverseGamma) else common
    return Slab(scale, prior.slab_scale.shape if isinstance(prior.slab_scale, EdgeScales) else None)


def inclusion_of(graph: Graph, prior: GraphPrior) -> Array:
    """The inclusion probability: a scalar or a matrix."""
    spec = prior.inclusion
    if isinstance(spec, EdgeInclusions):
        return spec.present / (spec.present + spec.absent)
    return graph.inclusion if isinstance(spec, Beta) else spec


def inclusion_log_odds(graph: Graph, prior: GraphPrior) -> Array:
    """A (p, p) matrix; infinite where an edge is forced or forbidden."""
    inclusion = inclusion_of(graph, prior)
    return jnp.broadcast_to(jnp.log(inclusion) - jnp.log1p(-inclusion), graph.correlation.shape)


def noise_variance_of(graph: Graph, prior: GraphPrior) -> Array:
    spec = prior.noise_variance
    return graph.noise_variance if isinstance(spec, InverseGamma) else spec


def effective_scales(graph: Graph, prior: GraphPrior) -> Array:
    """The square roots of the diagonal of `precision_of`."""
    return graph.scales / jnp.sqrt(noise_variance_of(graph, prior))


def precision_of(graph: Graph, prior: GraphPrior) -> Array:
    """The precision of a row, which is all that the data identify."""
    scales = effective_scales(graph, prior)
    return graph.correlation * jnp.outer(scales, scales)


def upper_triangle(size: int) -> Array:
    """A mask that holds each pair of variables once."""
    index = jnp.arange(size)
    return index[:, None] < index[None, :]


def log_determinant(matrix: Array) -> Array:
    """NaN unless the matrix is positive definite."""
    return 2 * jnp.sum(jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix))))


def log_positive_definite(correlation: Array) -> Array:
    """The restriction of the prior: 0 for a positive-definite matrix, minus infinity otherwise."""
    log_det = log_determinant(correlation)
    return jnp.where(jnp.isfinite(log_det), jnp.zeros_like(log_det), -jnp.inf)


def log_likelihood(precision: Array, statistics: Statistics, log_det: Array | None = None) -> Array:
    """The Gaussian log likelihood. Pass the precision's log determinant if it is at hand."""
    if log_det is None:
        log_det = log_determinant(precision)
    constant = precision.shape[0] * jnp.log(2 * jnp.pi)
    value = (statistics.dof * (log_det - constant) - jnp.sum(precision * statistics.scatter)) / 2
    return jnp.where(jnp.isfinite(log_det), value, -jnp.inf)


def log_edge_prior(graph: Graph, prior: GraphPrior) -> Array:
    """Selection and slab, summed over the pairs of variables."""
    present = graph.correlation != 0
    terms = log_bernoulli(present, inclusion_of(graph, prior))
    terms += jnp.where(present, slab_of(graph, prior).log_density(graph.correlation), 0)
    return jnp.sum(jnp.where(upper_triangle(len(present)), terms, 0))


def log_scale_kernel(scales: Array, prior: GraphPrior) -> Array:
    """The log prior of each scale, up to a constant."""
    return jnp.where(scales <= prior.max_scale, prior.precision_scale.log_kernel(scales), -jnp.inf)


def log_hyperprior(graph: Graph, prior: GraphPrior) -> Array:
    """The priors of whichever of the three scalars are learned."""
    total = jnp.zeros_like(graph.slab_scale)
    for spec, value in [
        (slab_scale_prior(prior), graph.slab_scale),
        (prior.inclusion, graph.inclusion),
        (prior.noise_variance, graph.noise_variance),
    ]:
        if isinstance(spec, InverseGamma | Beta):
            total += spec.log_density(value)
    return total


def log_prior(graph: Graph, prior: GraphPrior) -> Array:
    """The log prior, up to the constant that its restrictions leave unknown."""
    scales = prior.precision_scale.log_density(graph.scales)
    return (
        log_edge_prior(graph, prior)
        + jnp.sum(jnp.where(graph.scales <= prior.max_scale, scales, -jnp.inf))
        + log_hyperprior(graph, prior)
        + log_positive_definite(graph.correlation)
    )


def log_posterior(graph: Graph, statistics: Statistics, prior: GraphPrior) -> Array:
    """The unnormalised log posterior."""
    return log_prior(graph, prior) + log_likelihood(precision_of(graph, prior), statistics)


def log_jacobian(scales: Array, degrees: Array) -> Array:
    """Per variable, what turns a density in (correlation, scales) into one in precision entries."""
    return -(degrees + 1) * jnp.log(scales)


def with_precision(graph: Graph, precision: Array, prior: GraphPrior) -> Graph:
    """The inverse of `precision_of`: the same hyperparameters around another precision."""
    roots = jnp.sqrt(jnp.diagonal(precision))
    correlation = jnp.where(jnp.eye(len(roots), dtype=bool), 1, precision / jnp.outer(roots, roots))
    return graph._replace(
        correlation=correlation, scales=roots * jnp.sqrt(noise_variance_of(graph, prior))
    )


def initial_graph(size: int, prior: GraphPrior) -> Graph:
    """A valid starting point: unit precisions, and no edges but faint forced ones."""
    one = jnp.ones_like(prior.precision_scale.shape)

    def typical(spec: Array | InverseGamma) -> Array:
        return spec.scale / spec.shape if isinstance(spec, InverseGamma) else spec * one

    spec = prior.inclusion
    inclusion = spec.present / (spec.present + spec.absent) if isinstance(spec, Beta) else one / 2
    graph = Graph(
        correlation=jnp.eye(size, dtype=one.dtype),
        scales=jnp.ones(size, one.dtype),
        slab_scale=typical(slab_scale_prior(prior)),
        inclusion=inclusion,
        noise_variance=typical(prior.noise_variance),
    )
    forced = (inclusion_of(graph, prior) == 1) & (graph.correlation == 0)
    return graph._replace(
        correlation=jnp.where(forced, one / (10 * size), graph.correlation),
        scales=jnp.minimum(graph.scales * jnp.sqrt(graph.noise_variance), prior.max_scale),
    )

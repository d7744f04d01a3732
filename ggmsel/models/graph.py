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
    """One slab scale per edge, each ``InverseGamma(shape, scale)``."""

    shape: Array
    scale: Array


class EdgeInclusions(NamedTuple):
    """One inclusion probability per edge, each ``Beta(present, absent)``."""

    present: Array
    absent: Array


class GraphPrior(NamedTuple):
    """The prior as arrays. An array fixes a quantity; a distribution shares and learns it.

    ``inclusion`` may be a matrix, in which 0 forbids an edge and 1 forces it.
    ``max_scale``, a number or one per variable, truncates the scales, which puts a floor
    under conditional variances.
    """

    slab_scale: Array | InverseGamma | EdgeScales
    inclusion: Array | Beta | EdgeInclusions
    precision_scale: Array | InverseGamma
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


def slab_of(graph: Graph, prior: GraphPrior) -> Slab:
    spec = prior.slab_scale
    if isinstance(spec, EdgeScales):
        return Slab(spec.scale, spec.shape)
    return Slab(graph.slab_scale if isinstance(spec, InverseGamma) else spec)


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


def learned_scale_prior(prior: GraphPrior) -> InverseGamma:
    """The prior of the scales, for a kernel that moves them."""
    if not isinstance(prior.precision_scale, InverseGamma):
        raise ValueError("this kernel moves the scales, but the prior fixes precision_scale")
    return prior.precision_scale


def at_variable(prior: GraphPrior, index: Array) -> GraphPrior:
    """The prior with the bound of one variable's scale."""
    bound = jnp.asarray(prior.max_scale)
    return prior._replace(max_scale=bound[index]) if bound.ndim else prior


def log_scale_kernel(scales: Array, prior: GraphPrior) -> Array:
    """The log prior of each scale, up to a constant."""
    kernel = learned_scale_prior(prior).log_kernel(scales)
    return jnp.where(scales <= prior.max_scale, kernel, -jnp.inf)


def log_scale_prior(graph: Graph, prior: GraphPrior) -> Array:
    if not isinstance(prior.precision_scale, InverseGamma):
        return jnp.zeros_like(graph.slab_scale)
    densities = prior.precision_scale.log_density(graph.scales)
    return jnp.sum(jnp.where(graph.scales <= prior.max_scale, densities, -jnp.inf))


def log_hyperprior(graph: Graph, prior: GraphPrior) -> Array:
    """The priors of whichever of the three scalars are learned."""
    total = jnp.zeros_like(graph.slab_scale)
    for spec, value in [
        (prior.slab_scale, graph.slab_scale),
        (prior.inclusion, graph.inclusion),
        (prior.noise_variance, graph.noise_variance),
    ]:
        if isinstance(spec, InverseGamma | Beta):
            total += spec.log_density(value)
    return total


def log_prior(graph: Graph, prior: GraphPrior) -> Array:
    """The log prior, up to the constant that its restrictions leave unknown."""
    return (
        log_edge_prior(graph, prior)
        + log_scale_prior(graph, prior)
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


def typical_value(spec: Array | InverseGamma | EdgeScales | Beta | EdgeInclusions) -> Array:
    """A scalar in the bulk of a prior."""
    if isinstance(spec, InverseGamma | EdgeScales):
        return spec.scale / spec.shape
    if isinstance(spec, Beta | EdgeInclusions):
        return spec.present / (spec.present + spec.absent)
    return spec.mean()


def initial_graph(size: int, prior: GraphPrior) -> Graph:
    """A valid starting point: typical scales, and no edges but faint forced ones."""
    scale = typical_value(prior.precision_scale)
    graph = Graph(
        correlation=jnp.eye(size, dtype=scale.dtype),
        scales=jnp.minimum(jnp.full(size, scale, scale.dtype), 0.9 * prior.max_scale),
        slab_scale=typical_value(prior.slab_scale),
        inclusion=typical_value(prior.inclusion),
        noise_variance=typical_value(prior.noise_variance),
    )
    forced = (inclusion_of(graph, prior) == 1) & (graph.correlation == 0)
    return graph._replace(correlation=jnp.where(forced, 0.1 / size, graph.correlation))

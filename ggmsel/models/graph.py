"""One sparse Gaussian graph: its parameters, prior and likelihood.

This is the density that the exact kernels leave invariant. Quantities that only
one edge sees (its own slab scale, its own inclusion probability, the value of an
absent edge) are integrated out; `hierarchy` has the model with all of them in place.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import log_sigmoid

from ggmsel.models.densities import InverseGamma, Slab, sum_pairs
from ggmsel.models.structure import structure_of


class EdgeScales(NamedTuple):
    """One slab scale per edge, each ``InverseGamma(shape, scale)``."""

    shape: Array
    scale: Array


class GraphPrior(NamedTuple):
    """The prior as arrays. An array fixes a quantity; a distribution shares and learns it.

    Attributes:
        slab_scale, precision_scale, noise_variance: As in `ggmsel.Prior`.
        inclusion: Likewise. It may be a matrix, in which 0 forbids an edge and 1 forces it, or a
            `Structure`.
        max_scale: A number or one for each variable. It truncates the scales, which puts a floor
            under conditional variances.
    """

    slab_scale: Array | InverseGamma | EdgeScales
    inclusion: Any
    precision_scale: Array | InverseGamma
    noise_variance: Array | InverseGamma
    max_scale: Array | float = jnp.inf


class Graph(NamedTuple):
    """A point in the model. The last three fields matter only where the prior learns them.

    Attributes:
        correlation: The precision scaled to a unit diagonal, (p, p). It is exactly zero where there
            is no edge, and elsewhere it is minus the partial correlation.
        scales: The square roots of the precision's diagonal, for a unit noise variance.
        slab_scale: The Laplace scale of a present edge.
        inclusion: The probability of an edge, or the state of a `Structure`.
        noise_variance: A variance that multiplies the covariance.
    """

    correlation: Array
    scales: Array
    slab_scale: Array
    inclusion: Any
    noise_variance: Array


class Statistics(NamedTuple):
    """All that the likelihood needs to know about the rows.

    Attributes:
        scatter: The sum of the outer products of the centred rows, (p, p).
        dof: The number of rows, less one if their mean was integrated out.
    """

    scatter: Array
    dof: Array


def slab_of(graph: Graph, prior: GraphPrior) -> Slab:
    spec, lean = prior.slab_scale, structure_of(prior.inclusion).lean(graph.inclusion)
    if isinstance(spec, EdgeScales):
        return Slab(spec.scale, spec.shape, lean)
    return Slab(graph.slab_scale if isinstance(spec, InverseGamma) else spec, None, lean)


def inclusion_of(graph: Graph, prior: GraphPrior) -> Array:
    """The inclusion probability: a scalar or a matrix."""
    return structure_of(prior.inclusion).probability(graph.inclusion)


def inclusion_log_odds(graph: Graph, prior: GraphPrior) -> Array:
    """A (p, p) matrix; infinite where an edge is forced or forbidden."""
    log_odds = structure_of(prior.inclusion).log_odds(graph.inclusion)
    return jnp.broadcast_to(log_odds, graph.correlation.shape)


def noise_variance_of(graph: Graph, prior: GraphPrior) -> Array:
    spec = prior.noise_variance
    return graph.noise_variance if isinstance(spec, InverseGamma) else spec


def effective_scales(graph: Graph, prior: GraphPrior) -> Array:
    """The square roots of the diagonal of `precision_of`."""
    return graph.scales / jnp.sqrt(noise_variance_of(graph, prior))


def precision_of(graph: Graph, prior: GraphPrior) -> Array:
    """Compute the precision of a row, which is all that the data identify.

    Args:
        graph: A `Graph`.
        prior: A `GraphPrior`.

    Returns:
        A matrix (p, p).
    """
    scales = effective_scales(graph, prior)
    return graph.correlation * jnp.outer(scales, scales)


def log_determinant(matrix: Array) -> Array:
    """NaN unless the matrix is positive definite."""
    return 2 * jnp.sum(jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix))))


def log_positive_definite(correlation: Array) -> Array:
    """The restriction of the prior: 0 for a positive-definite matrix, minus infinity otherwise."""
    log_det = log_determinant(correlation)
    return jnp.where(jnp.isfinite(log_det), jnp.zeros_like(log_det), -jnp.inf)


def log_likelihood(precision: Array, statistics: Statistics, log_det: Array | None = None) -> Array:
    """Evaluate the Gaussian log likelihood.

    Args:
        precision: A matrix (p, p).
        statistics: The rows' `Statistics`.
        log_det: The precision's log determinant, if it is at hand.

    Returns:
        A scalar.
    """
    if log_det is None:
        log_det = log_determinant(precision)
    constant = precision.shape[0] * jnp.log(2 * jnp.pi)
    value = (statistics.dof * (log_det - constant) - jnp.sum(precision * statistics.scatter)) / 2
    return jnp.where(jnp.isfinite(log_det), value, -jnp.inf)


def statistics_of(log_density: Callable[[Array], Array], diagonal: Array) -> Statistics:
    """The statistics behind a Gaussian log density of the precision, from two of its gradients.

    The result does not depend on ``diagonal``; near the precision's own, it rounds least. Any
    leading axes of ``diagonal`` are those of a stack of precisions.
    """
    identity = jnp.eye(diagonal.shape[-1], dtype=diagonal.dtype)
    near, far = jax.vmap(jax.grad(log_density))(
        jnp.stack([diagonal, 2 * diagonal])[..., None] * identity
    )
    dof = 4 * jnp.mean(jnp.diagonal(near - far, axis1=-2, axis2=-1) * diagonal, axis=-1)
    dof = jnp.maximum(dof, 0)
    return Statistics((dof[..., None] / diagonal)[..., None] * identity - near - near.mT, dof)


def log_edge_prior(graph: Graph, prior: GraphPrior) -> Array:
    """Selection and slab, summed over the pairs of variables."""
    log_odds = inclusion_log_odds(graph, prior)
    present = log_sigmoid(log_odds) + slab_of(graph, prior).log_density(graph.correlation)
    return sum_pairs(jnp.where(graph.correlation != 0, present, log_sigmoid(-log_odds)))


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
    """The priors of whichever hyperparameters are learned."""
    total = jnp.zeros_like(graph.slab_scale)
    total += structure_of(prior.inclusion).log_density(graph.inclusion)
    for spec, value in [
        (prior.slab_scale, graph.slab_scale),
        (prior.noise_variance, graph.noise_variance),
    ]:
        if isinstance(spec, InverseGamma):
            total += spec.log_density(value)
    return total


def log_prior(graph: Graph, prior: GraphPrior) -> Array:
    """Evaluate the log prior, up to the constant that its restrictions leave unknown.

    Args:
        graph: A `Graph`.
        prior: A `GraphPrior`.

    Returns:
        A scalar.
    """
    return (
        log_edge_prior(graph, prior)
        + log_scale_prior(graph, prior)
        + log_hyperprior(graph, prior)
        + log_positive_definite(graph.correlation)
    )


def log_posterior(graph: Graph, statistics: Statistics, prior: GraphPrior) -> Array:
    """Evaluate the unnormalised log posterior of one graph.

    Args:
        graph: A `Graph`.
        statistics: The rows' `Statistics`.
        prior: A `GraphPrior`.

    Returns:
        A scalar.

    Example:
        >>> import ggmsel, jax.numpy as jnp
        >>> from ggmsel import models
        >>> prior = ggmsel.Prior().for_kernels(3)
        >>> statistics = models.Statistics(50 * jnp.eye(3), jnp.array(50.0))
        >>> models.log_posterior(models.initial_graph(3, prior), statistics, prior).shape
        ()
    """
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


def typical_value(spec: Array | InverseGamma | EdgeScales) -> Array:
    """A scalar in the bulk of a prior."""
    if isinstance(spec, InverseGamma | EdgeScales):
        return spec.scale / spec.shape
    return spec.mean()


def initial_graph(size: int, prior: GraphPrior) -> Graph:
    """Make a valid start, with typical scales and no edges but faint forced ones.

    Args:
        size: The number of variables.
        prior: A `GraphPrior`.

    Returns:
        A `Graph`.
    """
    scale = typical_value(prior.precision_scale)
    graph = Graph(
        correlation=jnp.eye(size, dtype=scale.dtype),
        scales=jnp.minimum(jnp.full(size, scale, scale.dtype), 0.9 * prior.max_scale),
        slab_scale=typical_value(prior.slab_scale),
        inclusion=structure_of(prior.inclusion).initial(size),
        noise_variance=typical_value(prior.noise_variance),
    )
    forced = (inclusion_log_odds(graph, prior) == jnp.inf) & (graph.correlation == 0)
    return graph._replace(correlation=jnp.where(forced, 0.1 / size, graph.correlation))

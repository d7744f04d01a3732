"""Mixtures of graphs: finite, or a Dirichlet process with a cap on its clusters.

A mixture has a fixed number of slots, and each carries the graph prior whether or not
any row belongs to it. The unknown constant of the restricted prior therefore cancels,
and an empty slot is a valid draw from the base measure.

The paper's clusters are Gaussian and know nothing of each other. Related clusters share a
`PooledPrior`, and their rows may be Student-t and have covariates, as in `ggmsel.models.rows`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from ggmsel.models.densities import Gamma
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    log_determinant,
    log_likelihood,
    log_prior,
    precision_of,
)
from ggmsel.models.rows import log_student, log_student_dof_prior

EFFECT_PRECISION = 0.01  # of an effect's prior, as a multiple of that of a mean's
MEAN_SPREAD = 6.0  # of a mean's prior, over that of the rows; with less, noise passes for clusters
LOWEST_SPREAD = 0.03  # of a variable given the others, over its spread in the whole table
# A cluster borrows at most a quarter of the table's rows, and never so many that they outweigh a
# large cluster's own.
BORROWED_SHARE, MOST_BORROWED = 0.25, 50


class DirichletProcess(NamedTuple):
    """A Dirichlet process. Each mean is normal around zero with its own cluster's covariance.

    Attributes:
        concentration: An array to fix it, or a `Gamma` to learn it.
    """

    concentration: Array | Gamma


class FiniteMixture(NamedTuple):
    """A finite mixture. Its means are N(0, B), with B ~ InverseWishart(dof, scale * I).

    Attributes:
        concentration: The parameter of the weights' symmetric Dirichlet prior.
        dof, scale: The parameters of the prior of B.
    """

    concentration: Array
    dof: Array
    scale: Array


class PooledPrior(NamedTuple):
    """What related clusters have in common.

    Each one's graph prior is multiplied by the likelihood of the same ``borrowed`` rows, which
    draws their scales and edges together. Means are normal around zero with one fixed precision,
    in place of the prior that `DirichletProcess` or `FiniteMixture` gives them.
    """

    borrowed: Statistics
    mean_precision: Array


class MixturePrior(NamedTuple):
    """The prior of a mixture.

    Attributes:
        graph: The `GraphPrior` of each cluster.
        clusters: A `DirichletProcess` or a `FiniteMixture`.
        kinship: What related clusters borrow from each other, or None for the paper's models.
    """

    graph: GraphPrior
    clusters: DirichletProcess | FiniteMixture
    kinship: PooledPrior | None = None


def cluster_prior(
    size: int, finite: bool, concentration: float | None
) -> DirichletProcess | FiniteMixture:
    """The default prior of the partition and the means. None learns the concentration."""
    numbers: Any = np.array([concentration or 1.0, 2 * size + 2, size + 1], float)
    if finite:  # B has the identity as its mean, and no direction in which it is far smaller.
        return FiniteMixture(*numbers)
    return DirichletProcess(Gamma(numbers[0], numbers[0]) if concentration is None else numbers[0])


class Mixture(NamedTuple):
    """A point in a mixture, with the weights integrated out.

    Attributes:
        labels: Each row's slot, as 32-bit integers.
        graphs: A `Graph` whose every field has a leading axis of slots.
        means: Each slot's mean, (slots, p).
        mean_precision: The inverse of B in `FiniteMixture`. The Dirichlet process does not use it.
        concentration: It is used where it is learned.
    """

    labels: Array
    graphs: Graph
    means: Array
    mean_precision: Array
    concentration: Array


class Moments(NamedTuple):
    """Sums over a cluster's rows, which may have fractional weights."""

    weight: Array
    total: Array
    products: Array
    dof: Array  # the rows that they stand for in the determinant


def moments_of(rows: Array, weights: Array) -> Moments:
    # Left to fold the transpose into the product, XLA picks a routine half as fast.
    weighted = jax.lax.optimization_barrier(rows.T * weights.astype(rows.dtype)[None, :])
    weight = weights.sum(dtype=rows.dtype)
    return Moments(weight, weighted.sum(axis=1), weighted @ rows, weight)


def cluster_moments(
    rows: Array, members: Array, weights: Array | None, pooled: PooledPrior | None
) -> Moments:
    """With the rows' Student-t weights, and with the borrowed rows, which have no mean."""
    moments = moments_of(rows, members if weights is None else members * weights)
    scatter, dof = (0, 0) if pooled is None else pooled.borrowed
    dof += members.sum(dtype=rows.dtype)
    return moments._replace(products=moments.products + scatter, dof=dof)


def statistics_about(moments: Moments, mean: Array) -> Statistics:
    cross = jnp.outer(moments.total - moments.weight * mean / 2, mean)
    return Statistics(moments.products - cross - cross.T, moments.dof)


def conjugate_statistics(moments: Moments) -> Statistics:
    """The statistics left when a mean with the cluster's own covariance is integrated out."""
    explained = jnp.outer(moments.total, moments.total) / (moments.weight + 1)
    return Statistics(moments.products - explained, moments.dof)


def mean_conditional(
    moments: Moments, precision: Array, mean_precision: Array | None
) -> tuple[Array, Array]:
    """A mean's conditional as its precision's Cholesky factor and the whitened centre.

    ``mean_precision`` is that of the mean's prior; None stands for ``precision`` itself.
    """
    prior = precision if mean_precision is None else mean_precision
    factor = jnp.linalg.cholesky(moments.weight * precision + prior)
    return factor, solve_triangular(factor, precision @ moments.total, lower=True)


def log_marginal(
    moments: Moments, precision: Array, log_det: Array, mean_precision: Array | None
) -> Array:
    """A cluster's log likelihood with its mean integrated out, less ``log det(inv(B)) / 2``."""
    if mean_precision is None:
        penalty = len(precision) / 2 * jnp.log1p(moments.weight)
        return log_likelihood(precision, conjugate_statistics(moments), log_det) - penalty
    factor, centre = mean_conditional(moments, precision, mean_precision)
    at_zero = log_likelihood(precision, Statistics(moments.products, moments.dof), log_det)
    return at_zero + centre @ centre / 2 - jnp.sum(jnp.log(jnp.diagonal(factor)))


def row_log_likelihoods(
    rows: Array,
    mean: Array,
    precision: Array,
    log_det: Array,
    student_dof: Array | None = None,
    scores: Array | None = None,
) -> Array:
    """A Student-t row shares its weight with its factor ``scores``, whose density is included."""
    residuals = rows - mean[None, :]
    squares = jnp.sum((residuals @ precision) * residuals, axis=1)
    if student_dof is not None and scores is not None:
        squares, size = squares + jnp.sum(scores**2, axis=0), len(mean) + len(scores)
        return log_det / 2 + log_student(squares, size, student_dof)
    if student_dof is not None:
        return log_det / 2 + log_student(squares, len(mean), student_dof)
    return (log_det - squares - len(mean) * jnp.log(2 * jnp.pi)) / 2


def cluster_sizes(labels: Array, slots: int) -> Array:
    return jnp.sum(labels[:, None] == jnp.arange(slots)[None, :], axis=0, dtype=jnp.int32)


def concentration_of(mixture: Mixture, prior: MixturePrior) -> Array:
    spec = prior.clusters.concentration
    return mixture.concentration if isinstance(spec, Gamma) else spec


def mean_precision_of(mixture: Mixture, prior: MixturePrior) -> Array | None:
    if prior.kinship is not None:
        return prior.kinship.mean_precision
    return mixture.mean_precision if isinstance(prior.clusters, FiniteMixture) else None


def log_label_prior(sizes: Array, concentration: Array, prior: MixturePrior) -> Array:
    """The log probability of one assignment of rows to slots."""
    sizes, slots = sizes.astype(concentration.dtype), len(sizes)
    if isinstance(prior.clusters, FiniteMixture):
        total = slots * concentration
        cells = jnp.sum(gammaln(sizes + concentration) - gammaln(concentration))
        return cells + gammaln(total) - gammaln(total + sizes.sum())
    clusters = jnp.sum(sizes > 0, dtype=sizes.dtype)
    seating = clusters * jnp.log(concentration) + jnp.sum(gammaln(jnp.maximum(sizes, 1)))
    placings = gammaln(slots + 1.0) - gammaln(slots - clusters + 1)
    return seating + gammaln(concentration) - gammaln(concentration + sizes.sum()) - placings


def log_effects_prior(effects: Array, pooled: PooledPrior) -> Array:
    """Of the covariates' effects (terms, p), which all clusters share; up to a constant."""
    return -EFFECT_PRECISION * jnp.sum((effects @ pooled.mean_precision) * effects) / 2


def log_mixture_prior(mixture: Mixture, prior: MixturePrior) -> Array:
    """Up to a constant; for the paper's finite mixture, a density in ``inv(B)``."""
    slots, size = mixture.means.shape
    shared, clusters = mean_precision_of(mixture, prior), prior.clusters

    def log_slot(graph: Graph, mean: Array) -> Array:
        precision = precision_of(graph, prior.graph)
        one_row = Statistics(jnp.outer(mean, mean), jnp.ones((), mean.dtype))
        return (
            log_prior(graph, prior.graph)
            + log_likelihood(precision if shared is None else shared, one_row)
            + (0 if prior.kinship is None else log_likelihood(precision, prior.kinship.borrowed))
        )

    sizes, concentration = cluster_sizes(mixture.labels, slots), concentration_of(mixture, prior)
    total = jnp.sum(jax.vmap(log_slot)(mixture.graphs, mixture.means))
    total += log_label_prior(sizes, concentration, prior)
    if isinstance(clusters, FiniteMixture) and prior.kinship is None:
        total += (clusters.dof - size - 1) / 2 * log_determinant(mixture.mean_precision)
        total -= clusters.scale * jnp.trace(mixture.mean_precision) / 2
    elif isinstance(clusters.concentration, Gamma):
        total += clusters.concentration.log_kernel(concentration)
    return total


def log_mixture_posterior(
    mixture: Mixture, rows: Array, prior: MixturePrior, degrees: Array | None = None
) -> Array:
    """Evaluate the unnormalised log posterior of a mixture.

    Args:
        mixture: A `Mixture`.
        rows: An array (rows, p). With covariates, pass the rows less their effects, and add
            `log_effects_prior`.
        prior: A `MixturePrior`.
        degrees: The degrees of freedom, if the rows are Student-t.

    Returns:
        A scalar. For the paper's finite mixture it is a density in ``inv(B)``.
    """

    def log_slot(slot: Array, graph: Graph, mean: Array) -> Array:
        precision = precision_of(graph, prior.graph)
        fits = row_log_likelihoods(rows, mean, precision, log_determinant(precision), degrees)
        return jnp.sum(jnp.where((mixture.labels == slot) & ~jnp.isnan(fits), fits, 0))

    total = jnp.sum(
        jax.vmap(log_slot)(jnp.arange(len(mixture.means)), mixture.graphs, mixture.means)
    )
    total += log_mixture_prior(mixture, prior)
    return total if degrees is None else total + log_student_dof_prior(degrees)

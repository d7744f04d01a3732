"""People who were measured repeatedly: a multilevel vector autoregression.

    mean of a person ~ Normal(intercept + covariates @ effects, inv(between precision))
    deviation        = row - mean of its person
    deviation        = intercept of its wave + previous deviation @ lags + ... + residual

The dots stand for the covariates and factors of `ggmsel.models.rows`. The between precision is a
sparse graph with a prior of its own. The first row of a series has no previous row: its deviation
is normal, with its own means and an unrestricted covariance. With people's means this is the
random-intercept cross-lagged panel model (Hamaker, Kuiper and Grasman 2015), and without them it
is the ordinary cross-lagged model.

With random effects, each person also has their own lags, partial correlations and log scales:

    a person's coefficient ~ Normal(the population's coefficient, spread ** 2)

The population's coefficients keep their sparse priors. Each coefficient's spread is one of
`SPREADS`, with probabilities that are learned for each kind of coefficient under a uniform
Dirichlet prior. As for one graph, positive definiteness restricts the whole joint prior once.

In a mixture of people, each person instead has the graph and the lags of their cluster, and their
means vary around the cluster's.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from ggmsel.models.defaults import PRECISION_SCALE, SLAB_SCALE, default_inclusion
from ggmsel.models.densities import InverseGamma, upper_triangle
from ggmsel.models.graph import Graph, GraphPrior, Statistics, effective_scales

# From a spread that no study could tell from zero to one that covers any coefficient's range.
SPREADS = np.geomspace(0.01, 1, 12)


class Personal(NamedTuple):
    """Every person's coefficients along the last axis, and their spreads' places in `SPREADS`."""

    correlation: Any  # (p, p, people), as in `Graph`
    log_scales: Any  # (p, people)
    lags: Any  # (p, p, people), or None without a time
    correlation_spreads: Any  # (p, p), of which only the upper triangle is used
    scale_spreads: Any
    lag_spreads: Any

    def precisions(self) -> Array:
        """Each person's precision, as (people, p, p)."""
        scales = jnp.exp(self.log_scales)
        return jnp.moveaxis(self.correlation * scales * scales[:, None], -1, 0)


def log_personal_prior(
    personal: Personal, graph: Graph, lags: Array | None, prior: GraphPrior
) -> Array:
    """Given the population's values, with the spreads' probabilities integrated out."""

    def of_kind(values: Array, population: Array, places: Array, chosen: Array) -> Array:
        spreads = jnp.asarray(SPREADS, values.dtype)[places, None]
        logs = -(((values - population[..., None]) / spreads) ** 2) / 2 - jnp.log(spreads)
        matches = (places[..., None] == jnp.arange(len(SPREADS))) & chosen[..., None]
        counts = matches.reshape(-1, len(SPREADS)).sum(axis=0)
        return jnp.sum(logs.sum(axis=-1) * chosen) + gammaln(counts + 1.0).sum()

    size, log_scales = len(graph.scales), jnp.log(effective_scales(graph, prior))
    own, upper = jnp.eye(size, dtype=bool), upper_triangle(size)
    total = of_kind(personal.log_scales, log_scales, personal.scale_spreads, jnp.ones(size, bool))
    total += of_kind(personal.correlation, graph.correlation, personal.correlation_spreads, upper)
    if lags is not None:
        total += sum(of_kind(personal.lags, lags, personal.lag_spreads, x) for x in (own, ~own))
    return total


def between_prior(size: int, has_edges: bool) -> GraphPrior:
    """The default prior of one graph, or of independent variables if there are too few people."""
    numbers: Any = np.array([*SLAB_SCALE, *PRECISION_SCALE, 0.0, 1.0, np.inf])
    inclusion = default_inclusion(size) if has_edges else numbers[4]
    slab_scale, precision_scale = InverseGamma(*numbers[:2]), InverseGamma(*numbers[2:4])
    return GraphPrior(slab_scale, inclusion, precision_scale, *numbers[5:])


def first_row_posterior(statistics: Statistics) -> Statistics:
    """The inverse Wishart conditional of the first rows' covariance, as its scale and dof.

    The prior has the identity as its mean, and the fewest whole degrees of freedom that allow one.
    """
    size = len(statistics.scatter)
    identity = jnp.eye(size, dtype=statistics.scatter.dtype)
    return Statistics(statistics.scatter + identity, statistics.dof + size + 2)


class MeanLikelihood(NamedTuple):
    """The Gaussian log likelihood of a change to each person's means.

    A person's curvature is ``weight * later + firsts * first``, from their later and first rows.
    """

    gradient: Array  # (people, p)
    weight: Array
    later: Array  # (p, p), or with random effects (people, p, p)
    firsts: Array
    first: Array
    roots: Any = None  # (2, p, p): square roots of the two, unless they differ between people

    def times_curvature(self, change: Array) -> Array:
        later = jnp.einsum("...ij,...j->...i", self.later, change)
        return self.weight[:, None] * later + self.firsts[:, None] * (change @ self.first)

    def curvature_of_factors(self, deviations: Array) -> Array:
        """The curvature (p, p) in the factors that multiply each variable's deviations."""
        weighted = deviations * self.weight[:, None]
        if self.later.ndim == 2:
            later = (weighted.T @ deviations) * self.later
        else:
            later = jnp.einsum("ni,nj,nij->ij", weighted, deviations, self.later)
        return later + ((deviations.T * self.firsts) @ deviations) * self.first


class LineLikelihood(NamedTuple):
    """The likelihood of adding ``step * outer(u, u)`` to the between precision, whatever the means.

    Each array has an entry for each band of people who share the curvature of `MeanLikelihood`.
    Before those comes one for the means' prior, in which everyone is counted negatively.
    """

    people: Array
    variances: Array  # the conditional variance of ``u @ means`` for one person
    squares: Array  # the sum of the squares of its conditional expectations

    def log_ratio(self, step: Array) -> Array:
        """NaN unless the precision stays positive definite."""
        growth = 1 + step * self.variances
        return -jnp.sum(self.people * jnp.log(growth) + step * self.squares / growth) / 2

    def log_determinant_ratio(self, step: Array) -> Array:
        return jnp.log(1 + step * self.variances[0])

    def after(self, step: Array) -> "LineLikelihood":
        growth = 1 + step * self.variances
        return LineLikelihood(self.people, self.variances / growth, self.squares / growth**2)

    def slope(self) -> Array:
        return -jnp.sum(self.people * self.variances + self.squares) / 2

    def information(self) -> Array:
        return jnp.sum(self.people * (self.variances[0] - self.variances) ** 2) / 2


class Quadratic(NamedTuple):
    """The log likelihood ``slope * x - curvature * x**2 / 2`` of each person's coefficient."""

    slope: Array
    curvature: Array

    def log_likelihood(self, values: Array) -> Array:
        return values * (self.slope - self.curvature * values / 2)

    def personal(self, population: Array, spread: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of each person's normal conditional."""
        kept = 1 / (1 + self.curvature * spread**2)
        return (population + self.slope * spread**2) * kept, spread * jnp.sqrt(kept)

    def pooled(self, spreads: Array) -> tuple["Quadratic", Array]:
        """For each spread, the population's log likelihood with the people's values integrated out.

        Its value at zero is returned beside it.
        """
        variances = spreads[:, None] ** 2
        kept = 1 / (1 + self.curvature * variances)
        at_zero = jnp.sum(jnp.log(kept) + self.slope**2 * variances * kept, axis=1) / 2
        return Quadratic(*(jnp.sum(x * kept, axis=1) for x in self)), at_zero


class EntryLikelihood(NamedTuple):
    """The likelihood of one entry of each person's correlation, given all else.

    The matrix is positive definite within ``radius`` of ``centre``.
    """

    rows: Array
    cross_product: Array  # of the two variables' residuals, times their scales
    centre: Array
    radius: Array

    def log_likelihood(self, values: Array) -> Array:
        room = self.radius**2 - (values - self.centre) ** 2
        inside = self.rows / 2 * jnp.log(jnp.maximum(room, 1e-30)) - values * self.cross_product
        return jnp.where(room > 0, inside, -jnp.inf)

    def mode(self) -> Array:
        reach = 2 * self.cross_product * self.radius
        rows = self.rows + 1e-6
        return self.centre - reach * self.radius / (rows + jnp.hypot(rows, reach))

    def around(self, values: Array) -> Quadratic:
        """The Taylor expansion at these values, or nearby if they lie too close to the edge."""
        limit = jnp.maximum(0.9 * self.radius, jnp.abs(self.mode() - self.centre))
        offset = jnp.clip(values - self.centre, -limit, limit)
        room = self.radius**2 - offset**2
        curvature = self.rows * (self.radius**2 + offset**2) / room**2
        gradient = -self.rows * offset / room - self.cross_product
        return Quadratic(gradient + curvature * (self.centre + offset), curvature)


class ScaleLikelihood(NamedTuple):
    """The likelihood of one log scale of each person, given all else."""

    rows: Array
    squares: Array  # of the variable's residuals
    cross_products: Array  # with the other variables, times their scales and correlations

    def log_likelihood(self, values: Array) -> Array:
        scales = jnp.exp(values)
        return self.rows * values - scales * (self.squares * scales / 2 + self.cross_products)

    def mode(self) -> Array:
        rows, squares = self.rows + 1e-6, self.squares + 1e-6
        root = jnp.sqrt(self.cross_products**2 + 4 * squares * rows)
        return jnp.log((root - self.cross_products) / (2 * squares))

    def around(self, values: Array) -> Quadratic:
        """An expansion at these values, with a curvature that is positive and exact at the mode."""
        scales = jnp.exp(values)
        curvature = self.squares * scales**2 + self.rows
        gradient = self.rows - scales * (self.squares * scales + self.cross_products)
        return Quadratic(gradient + curvature * values, curvature)

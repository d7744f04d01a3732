"""Rows that are not independent Gaussians of one mean. The graph is that of the residuals.

    row = mean of its person + covariates @ effects + previous row @ lags + scores @ loadings
          + residual
    residual ~ Normal(0, inv(precision) / weight)       scores ~ Normal(0, 1 / weight)
    weight ~ Gamma(degrees / 2, degrees / 2)

Means and effects have flat priors. A factor's loadings are ``Normal(0, inv(precision) / ridge)``.
All of these integrate out, which leaves a regression on sums of products.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import betaln, gammaln

from ggmsel.models.densities import Beta, Gamma

LEAST_DEGREES = 2.0  # at which the rows would have no covariance
_DEGREES_RATE = 0.05
_LOG_STRENGTH_MEAN, _LOG_STRENGTH_SPREAD = -1.0, 3.0


def log_student(distances: Array, size: int, degrees: Array) -> Array:
    """The log density of rows at these squared distances, less ``log det(precision) / 2``."""
    constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2)
    constant -= size / 2 * jnp.log(degrees * jnp.pi)
    return constant - (degrees + size) / 2 * jnp.log(1 + distances / degrees)


def log_degrees_prior(degrees: Array) -> Array:
    """Up to a constant. It vanishes at the least, so the covariance has a posterior mean."""
    shape, rate = (jnp.asarray(x, degrees.dtype) for x in (2, _DEGREES_RATE))
    return Gamma(shape, rate).log_kernel(degrees - LEAST_DEGREES)


def log_strength_prior(log_strength: Array) -> Array:
    """Of ``log(p / ridge)``: a factor's expected variance over that of the noise along it.

    Most of the mass lies where a factor does nothing, which is how a spare one switches off.
    """
    return -(((log_strength - _LOG_STRENGTH_MEAN) / _LOG_STRENGTH_SPREAD) ** 2) / 2


def without_regressors(products: Array, ridge: Array) -> Array:
    """The sums of products that remain once the first ``len(ridge)`` columns are integrated out."""
    count = len(ridge)
    if count == 0:
        return products
    factor = jnp.linalg.cholesky(products[:count, :count] + jnp.diag(ridge))
    half = solve_triangular(factor, products[:count, count:], lower=True)
    return products[count:, count:] - half.T @ half


class LagPrior(NamedTuple):
    """Each entry of ``lags`` is zero, or normal. Own and cross lags each learn their share.

    ``tilt`` is a linear term on the own lags. It cancels the pull towards negative values that
    estimating a mean from a short series exerts.
    """

    own: Beta
    cross: Beta
    own_spread: Array
    cross_spread: Array
    tilt: Array


def lag_spreads(size: int, prior: LagPrior) -> Array:
    return jnp.where(jnp.eye(size, dtype=bool), prior.own_spread, prior.cross_spread)


def lag_shares(lags: Array, prior: LagPrior) -> tuple[Beta, Beta]:
    """The conditionals of the shares of own and of cross lags that are present."""
    size, own = len(lags), jnp.sum(jnp.diagonal(lags) != 0, dtype=lags.dtype)
    cross = jnp.sum(lags != 0, dtype=lags.dtype) - own
    return (
        Beta(prior.own.present + own, prior.own.absent + size - own),
        Beta(prior.cross.present + cross, prior.cross.absent + size * (size - 1) - cross),
    )


def log_lag_prior(lags: Array, prior: LagPrior) -> Array:
    """With the two shares integrated out."""
    own, cross = lag_shares(lags, prior)
    selection = betaln(*own) - betaln(*prior.own) + betaln(*cross) - betaln(*prior.cross)
    spreads = lag_spreads(len(lags), prior)
    slabs = -((lags / spreads) ** 2 + jnp.log(2 * jnp.pi * spreads**2)) / 2
    return selection + jnp.sum(jnp.where(lags != 0, slabs, 0)) + prior.tilt @ jnp.diagonal(lags)


def innovation_scatter(products: Array, lags: Array) -> Array:
    """The scatter of ``row - previous @ lags``, from the sums of products of (previous, row)."""
    size = len(lags)
    half = lags.T @ (products[:size, size:] - products[:size, :size] @ lags / 2)
    return products[size:, size:] - half - half.T

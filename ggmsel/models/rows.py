"""Rows that are not independent Gaussians of one mean. The graph is that of the residuals.

    row = mean of its person + covariates @ effects + previous row @ lags + scores @ loadings
          + residual
    residual ~ Normal(0, inv(precision) / weight)       scores ~ Normal(0, 1 / weight)
    weight ~ Gamma(student_dof / 2, student_dof / 2)

Means and effects have flat priors. A factor's loadings are ``Normal(0, inv(precision) / ridge)``.
All of these integrate out, which leaves a regression on sums of products. Where the rows have
several graphs, as in a mixture or under random effects, all share the loadings. These are then
``Normal(0, 1 / ridge)``, and are drawn.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import betaln, gammaln

from ggmsel.models.densities import Beta, Gamma, InverseGamma
from ggmsel.models.graph import GraphPrior

LEAST_STUDENT_DOF = 2.0  # at which the rows would have no covariance
_STUDENT_DOF_RATE = 0.05
_LOG_STRENGTH_MEAN, _LOG_STRENGTH_SPREAD = -1.0, 3.0
_LAG_SPREAD, _OWN_LAG_MEAN_SPREAD = 0.25, 0.5


def rank_prior(prior: GraphPrior, flat_effects: int) -> GraphPrior:
    """The prior under a copula. Ranks say nothing about scales, so it only keeps them near 1.

    Each mean or slope with a flat prior would shrink the scales, which the prior makes up for.
    """
    numbers: Any = np.array([4.0, 4.0 + flat_effects, 1.0])
    return prior._replace(precision_scale=InverseGamma(*numbers[:2]), noise_variance=numbers[2])


def log_student(distances: Array, size: int, student_dof: Array) -> Array:
    """The log density of rows at these squared distances, less ``log det(precision) / 2``."""
    constant = gammaln((student_dof + size) / 2) - gammaln(student_dof / 2)
    constant -= size / 2 * jnp.log(student_dof * jnp.pi)
    return constant - (student_dof + size) / 2 * jnp.log(1 + distances / student_dof)


def log_row_weights(weights: Array, student_dof: Array) -> Array:
    """The log prior of each weight, under which the rows are Student-t."""
    half = student_dof / 2
    return Gamma(half, half).log_kernel(weights) + half * jnp.log(half) - gammaln(half)


def log_student_dof_prior(student_dof: Array) -> Array:
    """Up to a constant. It vanishes at 2, so that the covariance has a posterior mean."""
    shape, rate = (jnp.asarray(x, student_dof.dtype) for x in (2, _STUDENT_DOF_RATE))
    return Gamma(shape, rate).log_kernel(student_dof - LEAST_STUDENT_DOF)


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

    The own lags that are present lie around a common mean, which is normal around zero with the
    standard deviation ``own_mean_spread``. ``tilt`` is a linear term on the own lags, which is zero
    except in fits that were saved with `rows.short_series`.
    """

    own: Beta
    cross: Beta
    own_spread: Array
    cross_spread: Array
    tilt: Array
    own_mean_spread: Array | float = 0.0


def default_lag_prior(size: int, tilt: np.ndarray | None = None) -> LagPrior:
    """For standardised columns. About one other variable is expected to act on each.

    A ``tilt`` gives the prior of fits that were saved with one, whose own lags have no common mean.
    """
    own = (_LAG_SPREAD, _OWN_LAG_MEAN_SPREAD) if tilt is None else (_OWN_LAG_MEAN_SPREAD, 0)
    numbers: Any = np.array([1, 1, 1, size, own[0], _LAG_SPREAD, own[1]], float)
    shares, tilt = (
        (Beta(*numbers[:2]), Beta(*numbers[2:4])),
        np.zeros(size) if tilt is None else tilt,
    )
    return LagPrior._make([*shares, *numbers[4:6], tilt, numbers[6]])


def own_lag_mean(lags: Array, prior: LagPrior) -> tuple[Array, Array]:
    """The mean and variance of the normal conditional of the own lags' common mean."""
    own, ratio = jnp.diagonal(lags), (prior.own_mean_spread / prior.own_spread) ** 2
    weight = ratio / (1 + ratio * jnp.sum(own != 0, dtype=own.dtype))
    return weight * own.sum(), weight * prior.own_spread**2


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
    """With the two shares and the own lags' common mean integrated out."""
    own, cross = lag_shares(lags, prior)
    selection = betaln(*own) - betaln(*prior.own) + betaln(*cross) - betaln(*prior.cross)
    spreads = lag_spreads(len(lags), prior)
    slabs = -((lags / spreads) ** 2 + jnp.log(2 * jnp.pi * spreads**2)) / 2
    own, ratio = jnp.diagonal(lags), (prior.own_mean_spread / prior.own_spread) ** 2
    common = own_lag_mean(lags, prior)[0] * own.sum() / prior.own_spread**2
    common -= jnp.log1p(ratio * jnp.sum(own != 0))
    return (
        selection
        + common / 2
        + jnp.sum(jnp.where(lags != 0, slabs, 0))
        + prior.tilt @ jnp.diagonal(lags)
    )


def innovation_scatter(products: Array, lags: Array) -> Array:
    """The scatter of ``row - previous @ lags``, from the sums of products of (previous, row)."""
    size = len(lags)
    half = lags.T @ (products[:size, size:] - products[:size, :size] @ lags / 2)
    return products[size:, size:] - half - half.T

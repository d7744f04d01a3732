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

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import betaln, gammaln, logsumexp, xlog1py, xlogy

from ggmsel.models.densities import Beta, Gamma, InverseGamma
from ggmsel.models.graph import GraphPrior

LEAST_STUDENT_DOF = 2.0  # at which the rows would have no covariance
_STUDENT_DOF_RATE = 0.05
_LOG_STRENGTH_MEAN, _LOG_STRENGTH_SPREAD = -1.0, 3.0
_LAG_SPREAD, _OWN_LAG_MEAN_SPREAD = 0.25, 0.5
_SMALL_LAG_CHANCE, _SMALL_LAG_MEAN = 1 / 3, 0.04
LARGE_LAG_SCALES = 0.1, 0.16, 0.25, 0.4  # those among which the cross lags' scale is learned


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


class LagChoice(NamedTuple):
    """What a user can say of the lags' prior, as plain values. See `ggmsel.Prior`."""

    lag_inclusion: float | tuple[float, float] | None = None  # a share, or its Beta's parameters
    lag_scale: float | None = None
    small_lag_scale: float | None = None


DEFAULT_LAGS = LagChoice()
ONLY_LARGE_LAGS = LagChoice(None, _LAG_SPREAD, 0.0)  # the prior of fits saved before format 4


class SmallLags(NamedTuple):
    """By this ``chance`` the small parts' spread is exponential, and otherwise it is zero."""

    chance: Array
    mean: Array


class LagPrior(NamedTuple):
    """Each lag is the sum of a large part, which is zero or normal, and a small normal part.

    Own and cross lags each have their share of large parts. Those of the own lags lie around a
    common mean, which is normal around zero with the standard deviation ``own_mean_spread``. The
    small parts share one standard deviation, so that the data can choose between a sparse network
    and a dense one (Zhou, Carbonetto and Stephens 2013). ``tilt`` is a linear term on the own lags,
    which is zero except in fits that were saved with `rows.short_series`.
    """

    own: Beta
    cross: Beta | Array
    own_spread: Array
    cross_spread: Array  # a number, or several that are equally likely
    tilt: Array
    own_mean_spread: Array | float = 0.0
    small: SmallLags | Array | None = None  # their spread: learned, fixed, or always zero


class LagParts(NamedTuple):
    """What a chain carries beside the lags, if their prior has small parts."""

    large: Any  # (p, p): 1 where a lag has a large part, else 0
    spread: Any  # of the small parts


def default_lag_prior(
    size: int, tilt: np.ndarray | None = None, choice: LagChoice = DEFAULT_LAGS
) -> LagPrior:
    """For standardised columns. About one other variable is expected to have a large lag on each.

    A ``tilt`` gives the prior of fits that were saved with one, whose own lags have no common mean.
    """
    array: Any = partial(np.array, dtype=float)
    inclusion, scale, small = choice
    inclusion = (1, size) if inclusion is None else inclusion
    own = (_LAG_SPREAD, _OWN_LAG_MEAN_SPREAD) if tilt is None else (_OWN_LAG_MEAN_SPREAD, 0)
    prior = LagPrior(
        Beta(*array([1, 1])),
        Beta(*array(inclusion)) if isinstance(inclusion, tuple) else array(inclusion),
        array(own[0]),
        array(scale or LARGE_LAG_SCALES),
        array(np.zeros(size) if tilt is None else tilt),
        array(own[1]),
    )
    if small is None:
        return prior._replace(small=SmallLags(*array([_SMALL_LAG_CHANCE, _SMALL_LAG_MEAN])))
    return prior._replace(small=array(small) if small else None)


def initial_lag_parts(size: int, prior: LagPrior) -> LagParts | None:
    """The parts that go with lags of zero."""
    if prior.small is None:
        return None
    spread = prior.small.mean if isinstance(prior.small, SmallLags) else prior.small
    return LagParts(np.zeros((size, size), np.int32), np.array(spread))


def large_lags(lags: Array, parts: LagParts | None, prior: LagPrior) -> tuple[Array, LagPrior]:
    """The lags that have a large part, and their prior, which their small parts widen."""
    if parts is None:
        return lags, prior
    own, cross = (jnp.hypot(x, parts.spread) for x in (prior.own_spread, prior.cross_spread))
    return lags * parts.large, prior._replace(own_spread=own, cross_spread=cross)


def own_lag_mean(lags: Array, prior: LagPrior) -> tuple[Array, Array]:
    """The mean and variance of the normal conditional of the own lags' common mean."""
    own, ratio = jnp.diagonal(lags), (prior.own_mean_spread / prior.own_spread) ** 2
    weight = ratio / (1 + ratio * jnp.sum(own != 0, dtype=own.dtype))
    return weight * own.sum(), weight * prior.own_spread**2


def lag_spreads(size: int, prior: LagPrior) -> Array:
    return jnp.where(jnp.eye(size, dtype=bool), prior.own_spread, prior.cross_spread)


def log_cross_slabs(lags: Array, prior: LagPrior) -> Array:
    """The log density of the cross lags that are present, under each spread that they may have."""
    cross, spreads = (
        lags * (1 - jnp.eye(len(lags), dtype=lags.dtype)),
        jnp.ravel(prior.cross_spread),
    )
    count = jnp.sum(cross != 0, dtype=lags.dtype)
    return -(jnp.sum(cross**2) / spreads**2 + count * jnp.log(2 * jnp.pi * spreads**2)) / 2


def lag_shares(lags: Array, prior: LagPrior) -> list[Beta]:
    """The conditionals of the shares of own lags and, if it is learned, of cross lags present."""
    size, own = len(lags), jnp.sum(jnp.diagonal(lags) != 0, dtype=lags.dtype)
    shares = [Beta(prior.own.present + own, prior.own.absent + size - own)]
    if isinstance(prior.cross, Beta):
        cross = jnp.sum(lags != 0, dtype=lags.dtype) - own
        shares += [Beta(prior.cross.present + cross, prior.cross.absent + size**2 - size - cross)]
    return shares


def _log_normals(values: Array, spreads: Array) -> Array:
    return -((values / spreads) ** 2 + jnp.log(2 * jnp.pi * spreads**2)) / 2


def _log_large_lags(lags: Array, prior: LagPrior) -> Array:
    size, own = len(lags), jnp.diagonal(lags)
    shares = zip(lag_shares(lags, prior), (prior.own, prior.cross), strict=False)
    selection = sum(betaln(*after) - betaln(*before) for after, before in shares)
    if not isinstance(prior.cross, Beta):
        cross = jnp.sum(lags != 0, dtype=lags.dtype) - jnp.sum(own != 0)
        selection += xlogy(cross, prior.cross) + xlog1py(size**2 - size - cross, -prior.cross)
    slabs = logsumexp(log_cross_slabs(lags, prior)) - jnp.log(jnp.size(prior.cross_spread))
    slabs += jnp.sum(jnp.where(own != 0, _log_normals(own, prior.own_spread), 0))
    common = own_lag_mean(lags, prior)[0] * own.sum() / prior.own_spread**2
    common -= jnp.log1p((prior.own_mean_spread / prior.own_spread) ** 2 * jnp.sum(own != 0))
    return selection + slabs + common / 2


def log_lag_prior(lags: Array, prior: LagPrior, parts: LagParts | None = None) -> Array:
    """Of the lags and their ``parts``, with the shares and the own lags' mean integrated out."""
    total = _log_large_lags(*large_lags(lags, parts, prior)) + prior.tilt @ jnp.diagonal(lags)
    if parts is None:
        return total
    dense = parts.spread > 0
    small = _log_normals(lags, jnp.where(dense, parts.spread, 1))
    total += jnp.sum(jnp.where(dense & (parts.large == 0), small, 0))
    if isinstance(prior.small, SmallLags):
        chance, mean = prior.small
        total += jnp.where(dense, jnp.log(chance / mean) - parts.spread / mean, jnp.log1p(-chance))
    return total


def innovation_scatter(products: Array, lags: Array) -> Array:
    """The scatter of ``row - previous @ lags``, from the sums of products of (previous, row)."""
    size = len(lags)
    half = lags.T @ (products[:size, size:] - products[:size, :size] @ lags / 2)
    return products[size:, size:] - half - half.T

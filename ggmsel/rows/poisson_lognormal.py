"""The density and the latent log rates of rows of counts, given a mean and a precision.

Neither has a closed form, so both are approximated by expectation propagation (Minka 2001): each
count's likelihood is replaced by a Gaussian "site" that matches the moments of its cell.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, wrightomega

_NODES, _DROP = 32, 16.0  # the quadrature spans the log density down to this far below its mode
_MOST_PASSES, _DAMPING, _TOLERANCE = 40, 0.8, 1e-2
_MOST_STRAIN = 0.1  # the estimated error in a row's log probability at which its sites are refitted


class CellPosterior(NamedTuple):
    log_probability: np.ndarray  # of the count
    mean: np.ndarray  # of the log rate
    variance: np.ndarray


def cell_posterior(counts: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> CellPosterior:
    """Integrate over a log rate with a normal prior, by the trapezoidal rule around its mode."""
    scaled_rate = wrightomega(mean + counts * variance + np.log(variance)).real
    rate = np.maximum(scaled_rate / variance, 1e-300)
    mode = np.where(scaled_rate > 1, np.log(rate), mean + counts * variance - scaled_rate)

    def drop(step: np.ndarray) -> np.ndarray:
        return rate * (np.expm1(step) - step) + step**2 / (2 * variance)

    reach = np.sqrt(2 * _DROP / (rate + 1 / variance))
    ends = np.stack([-reach, np.minimum(reach, np.log(8 + 2 * _DROP / rate))])
    for _ in range(4):
        ends -= (drop(ends) - _DROP) / (rate * np.expm1(ends) + ends / variance)
    steps = np.linspace(ends[0], ends[1], _NODES)
    weights = np.exp(-drop(steps))
    mass = weights.sum(axis=0)
    shift = np.sum(weights * steps, axis=0) / mass
    spread = np.sum(weights * (steps - shift) ** 2, axis=0) / mass
    peak = counts * mode - rate - gammaln(counts + 1) - (mode - mean) ** 2 / (2 * variance)
    area = mass * (steps[1] - steps[0]) / np.sqrt(2 * np.pi * variance)
    return CellPosterior(peak + np.log(area), mode + shift, spread)


class RowPosterior(NamedTuple):
    log_integral: np.ndarray  # (rows,): the log probability, less half the prior's log determinant
    mean: np.ndarray  # (rows, p): of the log rates
    variance: np.ndarray  # (rows, p), or zeros if it was not asked for


class Sites(NamedTuple):
    """Each cell's likelihood as ``exp(slope * x - curvature * x**2 / 2)`` times a constant.

    ``x`` is the log rate less ``centre``, which keeps the terms small at large counts. The priors
    of the rows have means (rows, p) and precisions (rows, p, p).
    """

    centre: np.ndarray  # (rows, p)
    slope: np.ndarray
    curvature: np.ndarray
    log_constant: np.ndarray  # (rows,)
    fitted_at: np.ndarray  # the posterior means of the log rates when the sites were fitted

    def posterior(self, means: np.ndarray, precisions: np.ndarray, variances: bool) -> RowPosterior:
        """Combine the sites with the rows' priors."""
        combined = precisions + self.curvature[..., None] * np.eye(means.shape[1])
        factor, away = np.linalg.cholesky(combined), means - self.centre
        gradient = self.slope - self.curvature * away
        shift, variance = _solve(factor, gradient), np.zeros(means.shape)
        if variances:
            variance = np.diagonal(np.linalg.inv(combined), axis1=1, axis2=2)
        terms = away * (self.slope - self.curvature * away / 2) + gradient * shift / 2
        terms -= np.log(np.diagonal(factor, axis1=1, axis2=2))
        return RowPosterior(self.log_constant + terms.sum(axis=1), means + shift, variance)

    def reused(
        self, counts: np.ndarray, means: np.ndarray, precisions: np.ndarray, variances: bool
    ) -> RowPosterior:
        """The `posterior` under other priors, with new sites for the rows that move too far.

        The error of an old site is judged by what its quadratic leaves out of the Poisson rate.
        """
        found = self.posterior(means, precisions, variances)
        step = np.clip(found.mean - self.fitted_at, -100, 100)
        remainder = np.exp(self.fitted_at) * (np.expm1(step) - step - step**2 / 2)
        far = ~(np.abs(np.sum(remainder, axis=1, where=~np.isnan(counts))) < _MOST_STRAIN)
        if not far.any():
            return found
        priors, whole = (means[far], precisions[far]), RowPosterior(*map(np.array, found))
        fresh = fit_sites(counts[far], *priors).posterior(*priors, variances)
        for old, new in zip(whole, fresh, strict=True):
            old[far] = new
        return whole


def _solve(factors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve each row's system from its Cholesky factor, for which NumPy has no batched routine."""
    solution, size = vectors.copy(), vectors.shape[1]
    for index in range(size):
        solution[:, index] -= np.vecdot(factors[:, index, :index], solution[:, :index])
        solution[:, index] /= factors[:, index, index]
    for index in reversed(range(size)):
        solution[:, index] /= factors[:, index, index]
        solution[:, :index] -= factors[:, index, :index] * solution[:, index, None]
    return solution


def fit_sites(counts: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> Sites:
    """Fit all the sites in parallel. A missing count, which is NaN, has a flat site."""
    observed, counts = ~np.isnan(counts), np.nan_to_num(counts)
    centre = np.where(counts > 0, np.log(counts + 0.5), np.minimum(means, 0))
    curvature = np.where(counts > 0, counts, np.exp(np.minimum(centre, 0)) / 2) * observed
    slope = np.where(counts > 0, -0.5, -curvature)
    sites = Sites(centre, slope, curvature, np.zeros(len(counts)), centre)
    for passes in range(1, _MOST_PASSES + 1):
        _, mean, variance = sites.posterior(means, precisions, True)
        # A cell's cavity is its posterior without its own site.
        cavity_precision = np.maximum(1 / variance - sites.curvature, 1e-6)
        cavity_slope = (mean - centre) / variance - sites.slope
        cell = cell_posterior(
            counts, centre + cavity_slope / cavity_precision, 1 / cavity_precision
        )
        error = np.abs(cell.mean - mean) / np.sqrt(variance) + np.abs(cell.variance / variance - 1)
        if passes == _MOST_PASSES or np.max(error * observed) < _TOLERANCE:
            break
        curvature = np.maximum(1 / cell.variance - cavity_precision, 0)
        slope = (cell.mean - centre) * (cavity_precision + curvature) - cavity_slope
        sites = sites._replace(
            slope=sites.slope + _DAMPING * (slope * observed - sites.slope),
            curvature=sites.curvature + _DAMPING * (curvature * observed - sites.curvature),
        )
    # A site's constant gives it the same integral against the cavity as its count's likelihood.
    total = cavity_precision + sites.curvature
    own = (cavity_slope + sites.slope) ** 2 / total - cavity_slope**2 / cavity_precision
    constants = cell.log_probability - (own + np.log(cavity_precision / total)) / 2
    return sites._replace(log_constant=np.sum(constants * observed, axis=1), fitted_at=mean)

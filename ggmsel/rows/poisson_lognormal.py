"""The density and the latent log rates of rows of counts, given a mean and a precision.

Neither has a closed form, so both are approximated by expectation propagation (Minka 2001): each
count's likelihood is replaced by a Gaussian "site" that matches the moments of its cell.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, wrightomega

_NODES, _DROP = 32, 16.0  # the quadrature spans the log density down to this far below its mode
_MOST_PASSES, _DAMPING, _TOLERANCE = 40, 0.8, 1e-2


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


class Sites(NamedTuple):
    """Each cell's likelihood as ``exp(slope * x - curvature * x**2 / 2)`` times a constant.

    ``x`` is the log rate less ``centre``, which keeps the terms small at large counts.
    """

    centre: np.ndarray  # (rows, p)
    slope: np.ndarray
    curvature: np.ndarray
    log_constant: np.ndarray  # (rows,)

    def _combined(self, means: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The precision of the log rates, and the gradient of the sites at the prior means."""
        combined = precisions + self.curvature[..., None] * np.eye(self.centre.shape[1])
        return combined, self.slope - self.curvature * (means - self.centre)

    def posterior(self, means: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log rates' means and variances, given means (rows, p) and (rows, p, p)."""
        combined, gradient = self._combined(means, precisions)
        covariance = np.linalg.inv(combined)
        shift = (covariance @ gradient[..., None])[..., 0]
        return means + shift, np.diagonal(covariance, axis1=-2, axis2=-1)

    def log_integral(self, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Each row's log probability, less half the log determinant of its prior precision."""
        (combined, gradient), away = self._combined(means, precisions), means - self.centre
        # One factorisation of the bordered matrix gives the determinant and the quadratic form.
        size, corner = away.shape[1], 1 + 2 * np.sum(gradient**2 / (self.curvature + 1e-9), axis=1)
        bordered = np.zeros((len(away), size + 1, size + 1))
        bordered[:, :size, :size], bordered[:, size, :size] = combined, gradient
        bordered[:, size, size] = corner
        factor = np.linalg.cholesky(bordered)
        half_log_det = np.log(np.diagonal(factor, axis1=1, axis2=2)[:, :size]).sum(axis=1)
        at_means = np.sum(away * (self.slope - self.curvature * away / 2), axis=1)
        return (
            self.log_constant + at_means + np.sum(factor[:, size, :size] ** 2, 1) / 2 - half_log_det
        )


def fit_sites(counts: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> Sites:
    """Fit all the sites in parallel. A missing count, which is NaN, has a flat site."""
    observed, counts = ~np.isnan(counts), np.nan_to_num(counts)
    centre = np.where(counts > 0, np.log(counts + 0.5), np.minimum(means, 0))
    curvature = np.where(counts > 0, counts, 0.5 * np.exp(np.minimum(centre, 0))) * observed
    sites = Sites(centre, np.where(counts > 0, -0.5, -curvature), curvature, np.zeros(len(counts)))
    for passes in range(1, _MOST_PASSES + 1):
        mean, variance = sites.posterior(means, precisions)
        cavity_precision = np.maximum(1 / variance - sites.curvature, 1e-6)
        cavity_mean = ((mean - centre) / variance - sites.slope) / cavity_precision
        cell = cell_posterior(counts, centre + cavity_mean, 1 / cavity_precision)
        error = np.abs(cell.mean - mean) / np.sqrt(variance) + np.abs(cell.variance / variance - 1)
        if passes == _MOST_PASSES or np.max(error * observed) < _TOLERANCE:
            break
        curvature = np.maximum(1 / cell.variance - cavity_precision, 0)
        slope = (cell.mean - centre) * (
            cavity_precision + curvature
        ) - cavity_mean * cavity_precision
        sites = sites._replace(
            slope=sites.slope + _DAMPING * (slope * observed - sites.slope),
            curvature=sites.curvature + _DAMPING * (curvature * observed - sites.curvature),
        )
    # A site's constant gives it the same integral against the cavity as its count's likelihood.
    natural, total = (
        cavity_mean * cavity_precision + sites.slope,
        cavity_precision + sites.curvature,
    )
    own = natural**2 / total - cavity_mean**2 * cavity_precision + np.log(cavity_precision / total)
    return sites._replace(log_constant=np.sum((cell.log_probability - own / 2) * observed, axis=1))

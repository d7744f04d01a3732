"""The first row of each series, whose means and covariance are drawn from their conditional."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.rows.levels import centred_noise
from ggmsel.kernels.rows.state import RowState
from ggmsel.kernels.tools.randomness import gammas, normals, split
from ggmsel.models.graph import Statistics, log_determinant
from ggmsel.models.people import first_row_posterior


def draw_precision(rng_key: Array, posterior: Statistics) -> Array:
    """The inverse of an inverse Wishart draw, by Bartlett's decomposition."""
    (scale, dof), (diagonal_key, lower_key) = posterior, split(rng_key, 2)
    squares = 2 * gammas(diagonal_key, (dof - jnp.arange(len(scale), dtype=scale.dtype)) / 2)
    lower = jnp.tril(normals(lower_key, scale.shape, scale.dtype), -1) + jnp.diag(jnp.sqrt(squares))
    root = solve_triangular(jnp.linalg.cholesky(scale), lower, lower=True, trans=1)
    return root @ root.T


class FirstRows(NamedTuple):
    mask: Any  # (carried rows,): 1 for a row that begins a series
    basis: Any  # (terms, carried rows): orthonormal regressors, which are 0 in the other rows

    def _regression(self, deviations: Array) -> tuple[Array, Statistics]:
        """The least-squares residuals, and the conditional distribution of their covariance."""
        residuals = deviations * self.mask - (deviations @ self.basis.T) @ self.basis
        statistics = Statistics(residuals @ residuals.T, self.mask.sum() - len(self.basis))
        return residuals, first_row_posterior(statistics)

    def log_density(self, deviations: Array) -> Array:
        """With the means and the covariance integrated out, up to a constant."""
        scale, dof = self._regression(deviations)[1]
        return -dof / 2 * log_determinant(scale)

    def added_to(self, rng_key: Array, state: RowState, deviations: Array) -> RowState:
        """Give these rows their residuals and precision. Neither is kept between iterations."""
        precision_key, mean_key = split(rng_key, 2)
        residuals, posterior = self._regression(deviations)
        precision = draw_precision(precision_key, posterior)
        residuals -= centred_noise(mean_key, precision, len(self.basis)) @ self.basis
        residuals = jnp.where(self.mask > 0, residuals, state.residuals)
        return state._replace(residuals=residuals, first=self.mask, first_precision=precision)

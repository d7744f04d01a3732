"""The effects of categorical covariates with many levels, such as a thousand schools.

Integrating these out would cost the cube of the number of levels in each iteration. They are drawn
instead from their normal full conditionals under a flat prior, at a cost linear in the rows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.randomness import normals


def group_sums(columns: Array, codes: Array, groups: int) -> Array:
    """Sum (columns, rows) within the groups that ``codes`` gives, as (columns, groups)."""
    return jax.ops.segment_sum(columns.T, codes, groups).T


def centred_noise(rng_key: Array, precision: Array, count: int) -> Array:
    """Draw ``count`` columns from the normal distribution with mean zero and this precision."""
    noise = normals(rng_key, (len(precision), count), precision.dtype)
    return jax.scipy.linalg.solve_triangular(
        jnp.linalg.cholesky(precision), noise, lower=True, trans=1
    )


def draw_group_means(state: RowState, codes: Array, noise: Array) -> Array:
    """Draw a shift for each group of rows under a flat prior, given its `centred_noise`."""
    groups = noise.shape[1]
    weights = jnp.maximum(group_sums(state.weights[None], codes, groups), 1e-30)
    means = group_sums(state.residuals * state.weights, codes, groups) / weights
    return means + jnp.where(weights > 1e-30, noise * lax.rsqrt(weights), 0)


class LevelEffects(NamedTuple):
    """The levels of all these covariates are numbered in one sequence."""

    codes: Any  # (covariates, rows)
    shares: Any  # (levels,): the share of the rows at each level
    spreads: Any  # (levels,): the standard deviation of each level's indicator
    reference: Any  # (levels,): the first level of the same covariate
    initial: Any  # (p, levels): least-squares estimates

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        errors = np.sqrt(np.sum(guess**2, axis=1, keepdims=True) / self.shares) / guess.shape[1]
        return latent._replace(level_effects=rng.normal(self.initial, errors))

    def explained(self, latent: Latent) -> Array:
        return jnp.sum(latent.level_effects[:, self.codes], axis=1)

    def log_density(self, latent: Latent, counted: Array) -> float:
        return 0.0  # the prior is flat

    def slopes(self, latent: Latent) -> Array:
        """(levels, p): each level's effect, as the slope of its standardised indicator."""
        return ((latent.level_effects - latent.level_effects[:, self.reference]) * self.spreads).T

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        effects = state.latent.level_effects
        noise = centred_noise(rng_key, state.precision, len(self.shares))
        for codes in self.codes:
            change = draw_group_means(state, codes, noise)
            state = state._replace(residuals=state.residuals - change[:, codes] * state.counted)
            effects += change
        # The intercept, which is integrated out next, takes over each covariate's mean effect.
        means = group_sums(effects * self.shares, self.reference, len(self.shares))
        return state.with_latent(level_effects=effects - means[:, self.reference]), RowInfo({}, {})

"""The totals that a composition was divided by, which shift all the logarithms in a row alike.

A total depends on the parts, so no ordinary factor can stand for it. Its prior is flat: the
graph then rests on the ratios between parts alone. Each row's shift is drawn from its normal full
conditional.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.randomness import normals

_AS_GOOD_AS_FLAT = 10.0  # the standard deviation of the factor as which a total is reported


class Totals(NamedTuple):
    direction: Any  # (p,): of a shift, in model units
    observed: Any  # the first variable's cells
    basis: Any  # (terms, rows): orthonormal, for the mean and the covariates

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        shifts = rng.normal(0, len(guess) ** -0.5, guess.shape[1])
        return latent._replace(values=latent.values + np.outer(self.direction, shifts))

    def log_density(self, latent: Latent, counted: Array) -> float:
        return 0.0  # the prior is flat

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        pull, values = state.precision @ self.direction, state.latent.values
        curvature, weights = pull @ self.direction, jnp.where(state.counted > 0, state.weights, 1)
        noise = normals(rng_key, weights.shape, weights.dtype) * lax.rsqrt(curvature * weights)
        step = state.counted * (noise - pull @ state.residuals / curvature)
        # The means and effects would take up this part of the shifts, and wander with it.
        wandered = (
            self.basis @ (step + (values[0] - self.observed) / self.direction[0])
        ) @ self.basis
        latent = state.latent._replace(values=values + jnp.outer(self.direction, step - wandered))
        return state._replace(
            latent=latent,
            residuals=state.residuals + jnp.outer(self.direction, step),
            loadings=jnp.vstack([state.loadings, _AS_GOOD_AS_FLAT * self.direction]),
        ), RowInfo({}, {})

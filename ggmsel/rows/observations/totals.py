"""The totals that a composition was divided by, which shift all the logarithms in a row alike.

A total depends on the parts, so no ordinary factor can stand for it. Its prior is flat: the
graph then rests on the ratios between parts alone.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.tools.randomness import normals
from ggmsel.rows.observations.base import Latent, Report, Scene
from ggmsel.rows.observations.layout import Layout

_AS_GOOD_AS_FLAT = 10.0  # the standard deviation of the factor as which a total is reported


class Totals(NamedTuple):
    direction: Any  # (p,): of a shift, in model units
    observed: Any  # the first variable's cells
    basis: Any  # (terms, rows): orthonormal, for the mean and the covariates

    @classmethod
    def of(cls, layout: Layout) -> "Totals":
        data, direction = layout.data, 1 / layout.data.margin.units[1]
        regressors = np.column_stack([np.ones(data.rows), data.regressors(data.study)])
        basis = layout.carry(np.linalg.qr(regressors)[0])
        return cls(direction / direction.mean(), layout.carry(data.filled())[0], basis)

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        shifts = rng.normal(0, len(guess) ** -0.5, guess.shape[1])
        return latent._replace(values=latent.values + np.outer(self.direction, shifts))

    def update(self, rng_key: Array, scene: Scene) -> tuple[Scene, Report]:
        pull, values = scene.precision @ self.direction, scene.latent.values
        curvature, weights = pull @ self.direction, jnp.where(scene.counted > 0, scene.weights, 1)
        noise = normals(rng_key, weights.shape, weights.dtype) * lax.rsqrt(curvature * weights)
        step = scene.counted * (noise - pull @ scene.residuals / curvature)
        # The means and effects would take up this part of the shifts, and wander with it.
        wandered = (
            self.basis @ (step + (values[0] - self.observed) / self.direction[0])
        ) @ self.basis
        latent = scene.latent._replace(values=values + jnp.outer(self.direction, step - wandered))
        return scene._replace(
            latent=latent,
            residuals=scene.residuals + jnp.outer(self.direction, step),
            loadings=jnp.vstack([scene.loadings, _AS_GOOD_AS_FLAT * self.direction]),
        ), Report({}, {})

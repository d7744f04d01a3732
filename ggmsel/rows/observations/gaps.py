"""Missing cells, redrawn a variable at a time from their Gaussian conditionals."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.randomness import normals
from ggmsel.rows.observations.base import Column, Latent, Report, Scene, redraw_columns, turns
from ggmsel.rows.observations.layout import Layout


class Gaps(NamedTuple):
    missing: Any
    cells: Any
    anchors: Any = None

    @classmethod
    def of(cls, layout: Layout) -> "Gaps":
        missing = layout.data.missing
        return cls(layout.carry(missing), layout.cells, layout.anchors(missing))

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        noise = self.missing * rng.standard_normal(self.missing.shape)
        return latent._replace(values=latent.values + noise)

    def update(self, rng_key: Array, scene: Scene) -> tuple[Scene, Report]:
        def redraw(index: Array, old: Array, column: Column, free: Array, noise: Array) -> Array:
            new = old - column.pull / column.curvature + noise * lax.rsqrt(column.curvature)
            return jnp.where(take(self.missing, index) & free, new, old)

        noise = normals(rng_key, (turns(scene), len(scene.counted)), scene.residuals.dtype)
        scene = redraw_columns(scene, self.anchors, noise, redraw)
        return scene, Report({}, {}, scene.latent.values.ravel()[self.cells])

"""Missing cells under a Gaussian margin. Each is drawn from its normal full conditional."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.rows.cells import CellConditional, log_anchors, redraw_cells
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.randomness import normals


class Gaps(NamedTuple):
    """If gaps bear on few of the carried rows, ``rows`` lists those, and no others are visited."""

    missing: Any  # (p, rows)
    cells: Any  # the flat place of each missing cell
    anchors: Any = None  # see `cells.conditional_of`
    rows: Any = None  # padded with numbers beyond the last row

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        noise = self.missing * rng.standard_normal(self.missing.shape)
        return latent._replace(values=latent.values + noise)

    def log_density(self, latent: Latent, counted: Array) -> Array | float:
        return log_anchors(latent, self.anchors)

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        def chosen(array: Any) -> Any:
            if array is None or self.rows is None:
                return array
            return jnp.take(array, self.rows, axis=-1, fill_value=0)

        def redraw(index: Array, values: Array, column: CellConditional, noise: Array) -> Array:
            def step(given: CellConditional, old: Array, free: Array) -> Array:
                new = old - given.pull / given.curvature + noise * lax.rsqrt(given.curvature)
                return jnp.where(take(missing, index) & free, new, old)

            return column.in_turns(values, step)

        missing, values = chosen(self.missing), state.latent.values
        own = state.with_latent(values=chosen(values), weights=chosen(state.latent.weights))
        own = own._replace(
            **{x: chosen(getattr(state, x)) for x in ("residuals", "counted", "labels", "first")}
        )
        noise = normals(rng_key, missing.shape, values.dtype)
        own = redraw_cells(own, chosen(self.anchors), noise, redraw)
        new, residuals = own.latent.values, own.residuals
        if self.rows is not None:
            new = values.at[:, self.rows].set(new, mode="drop")
            residuals = state.residuals.at[:, self.rows].set(residuals, mode="drop")
        state = state.with_latent(values=new)._replace(residuals=residuals)
        return state, RowInfo({}, {}, new.ravel()[self.cells])

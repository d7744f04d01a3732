"""The latent cells of a Gaussian copula, under Hoff's (2007) extended rank likelihood.

Each cell takes a slice step on its normal full conditional, truncated to keep its column's order.
Two Metropolis moves carry the thresholds between the levels along: one stretches a part of a
column, and one rescales all of it. A column's shift is integrated out with its mean.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.rows.cells import CellConditional, log_anchors, redraw_cells
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import split, uniforms, words
from ggmsel.models.graph import learned_scale_prior

PADDING, MISSING = -1, 0  # the levels of observed cells count from 1
_IN_BOUNDS: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def _extremes(values: Array, levels: Array) -> Array:
    """At twice each level, its highest cell. At the next place, minus its lowest."""
    places, table = 2 * jnp.maximum(levels, MISSING), jnp.full(2 * len(values) + 4, -jnp.inf)
    table = table.astype(values.dtype).at[places].max(values, **_IN_BOUNDS)
    return table.at[places + 1].max(-values, **_IN_BOUNDS)


def _bounds(values: Array, levels: Array, parity: Array) -> tuple[Array, Array]:
    """The bounds on each cell that the highest and lowest cells of every other level set.

    Those cells lie on their own bounds and stay there, which makes all the others independent.
    """
    extremes, between = _extremes(values, levels), (levels + parity) & 1
    lower, upper = (
        extremes.at[jnp.maximum(2 * levels + x, 0)].get(**_IN_BOUNDS)
        for x in (1 - 3 * between, 3 * between)
    )
    sign = (2 * between - 1).astype(values.dtype)
    return (
        jnp.where(levels > between, sign * lower, -jnp.inf),
        jnp.where(levels > MISSING, -sign * upper, jnp.inf),
    )


def stretch(
    values: Array, movable: Array, column: CellConditional, knot: Array, noise: Array
) -> Array:
    """Stretch one side of a column about a knot, which keeps its order.

    Cell-wise draws move the boundary between two large levels by only 1/n at a time.
    """
    moving = movable & ((values > knot) == (noise[0] < 0.5))
    count = jnp.sum(moving, dtype=values.dtype)
    log_factor = student(noise[1]) * lax.rsqrt(count + 1)
    new = jnp.where(moving, knot + (values - knot) * jnp.exp(log_factor), values)
    ratio = count * log_factor + column.log_ratio(new - values)
    return jnp.where(jnp.log(noise[2]) < ratio, new, values)


def _observed_mean(values: Array, levels: Array) -> Array:
    return jnp.mean(values, axis=1, where=levels > MISSING, keepdims=True)


def _rescale(rng_key: Array, state: RowState) -> RowState:
    """Multiply each scale and divide its centred column by a factor that only the prior sees."""
    values, scales = state.latent.values, state.graph.scales
    prior = learned_scale_prior(state.prior)
    place, chance = uniforms(rng_key, (2, len(values)), values.dtype)
    log_factor = student(place) * lax.rsqrt(prior.shape)
    ratio = prior.log_kernel(scales * jnp.exp(log_factor)) - prior.log_kernel(scales)
    factor = jnp.exp(jnp.where(jnp.log(chance) < ratio + log_factor, log_factor, 0))
    state = state.with_scales(factor).with_latent(values=values / factor[:, None])
    loadings = None if state.loadings is None else state.loadings / factor
    return state._replace(residuals=state.residuals / factor[:, None], loadings=loadings)


class Ranks(NamedTuple):
    levels: Any  # (p, rows): the rank of each cell among its column's distinct values
    cells: Any  # the flat place of each missing cell
    anchors: Any = None  # see `cells.conditional_of`

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Normal scores with ties broken at random."""
        values = rng.standard_normal(self.levels.shape) * (self.levels != PADDING)
        for column, levels in zip(values, self.levels, strict=True):
            seen = np.flatnonzero(levels > MISSING)
            column[seen[np.argsort(levels[seen] + rng.random(len(seen)))]] = np.sort(column[seen])
        return latent._replace(values=values)

    def log_density(self, latent: Latent, counted: Array) -> Array:
        """Minus infinity unless the cells of each column lie in the order of their levels."""

        def in_order(values: Array, levels: Array) -> Array:
            extremes = _extremes(values, levels)
            return jnp.all(extremes[2:-2:2] <= -extremes[5::2])

        ordered = jax.vmap(in_order)(lax.stop_gradient(latent.values), self.levels).all()
        return jnp.where(ordered, log_anchors(latent, self.anchors), -jnp.inf)

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        cell_key, column_key, scale_key = split(rng_key, 3)
        lagging, dtype = state.latent.lags is not None, state.residuals.dtype
        # Knots must not depend on the cells, as the fitted values of rows that lag do.
        fitted = state.latent.values - state.residuals
        if state.first is not None:
            middles = jnp.mean(fitted, axis=1, where=state.first > 0, keepdims=True)
        else:  # if rows lag, the anchors keep the middle at zero
            middles = _observed_mean(fitted, self.levels) * (not lagging)
        diagonal = jnp.diagonal(state.precision, axis1=-2, axis2=-1)
        widths = 1.5 * lax.rsqrt(diagonal.reshape(-1, len(fitted)).mean(axis=0))

        def redraw(index: Array, old: Array, column: CellConditional, noise: Any) -> Array:
            levels, (cell_noise, noise) = take(self.levels, index), noise
            bounds = _bounds(old, levels, (noise[0] < 0.5).astype(levels.dtype))

            def step(given: CellConditional, values: Array, free: Array) -> Array:
                return given.slice_step(values, free & (levels != PADDING), cell_noise, *bounds)

            new = column.in_turns(old, step)
            knot = take(middles, index) + take(widths, index) * student(noise[1])
            return stretch(new, levels > MISSING, column.after(new - old), knot, noise[2:])

        noise = words(cell_key, fitted.shape), uniforms(column_key, (len(fitted), 5), dtype)
        state = redraw_cells(state, self.anchors, noise, redraw)
        location = _observed_mean(state.latent.values, self.levels)
        centred = (state.latent.values - location) * (self.levels != PADDING)
        spread = lax.rsqrt(_observed_mean(centred**2, self.levels))
        imputed = (centred * spread).ravel()[self.cells] if len(self.cells) else None
        draw = {}
        if state.latent.scores is not None and state.loadings is not None:
            draw["loadings"] = state.loadings * spread[:, 0]  # before `_rescale` changes the units
        if (means := state.latent.person_means) is not None:  # their intercept has a flat prior
            state = state.with_latent(values=centred, person_means=means - location)
        elif state.first is not None:
            state = state.with_latent(values=centred)
        elif state.graph is None:  # the prior of a mixture's means sees where the normals lie
            draw["location"] = location[:, 0]
        elif self.anchors is None:  # otherwise a prior sees where the normals lie, and how widely
            state = state.with_latent(values=centred)
            state = _rescale(scale_key, state) if state.latent.extra is None else state
        return state, RowInfo(draw, {}, imputed, spread[:, 0])

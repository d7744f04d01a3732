"""The copula: a latent normal behind each cell, held to the order of its column."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.graph import learned_scale_prior
from ggmsel.rows.observations import base
from ggmsel.rows.observations.base import Column, Latent, Report, Scene
from ggmsel.rows.observations.layout import Layout, by_part, partitions

PADDING, MISSING = -1, 0  # the levels of observed cells count from 1


def truncated_normal(uniform: Array, low: Array, high: Array) -> Array:
    """Invert the distribution function in the lower tail, where it keeps its digits."""
    flip = low > -high
    ends = jnp.where(flip, -high, low), jnp.where(flip, -low, high)
    start, end = (lax.erfc(-x / 2**0.5) / 2 for x in ends)  # four times as fast as `ndtr`
    value = ndtri(start + uniform * (end - start))
    return jnp.where(flip, -value, value)


def redraw_levels(
    values: Array, levels: Array, column: Column, chosen: Array, noise: Array
) -> Array:
    """Redraw the chosen cells, each between the neighbouring levels; none of those is chosen."""
    count, levels = len(values) + 2, jnp.maximum(levels, MISSING)
    highest = jax.ops.segment_max(values, levels, count).at[MISSING].set(-jnp.inf)
    lowest = jax.ops.segment_min(values, levels, count)
    low = highest[jnp.maximum(levels - 1, 0)]
    high = jnp.where(levels == MISSING, jnp.inf, lowest[levels + 1])
    mean, spread = values - column.pull / column.curvature, lax.rsqrt(column.curvature)
    new = mean + spread * truncated_normal(noise, (low - mean) / spread, (high - mean) / spread)
    return jnp.where(chosen & (low < new) & (new < high), new, values)


def stretch(values: Array, movable: Array, column: Column, knot: Array, noise: Array) -> Array:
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


def _rescale(rng_key: Array, scene: Scene) -> Scene:
    """Trade each scale against its centred column: ranks cannot tell, so the prior decides."""
    values, scales, prior = (
        scene.latent.values,
        scene.graph.scales,
        learned_scale_prior(scene.prior),
    )
    place, chance = uniforms(rng_key, (2, len(values)), values.dtype)
    log_factor = student(place) * lax.rsqrt(prior.shape)
    ratio = prior.log_kernel(scales * jnp.exp(log_factor)) - prior.log_kernel(scales)
    factor = jnp.exp(jnp.where(jnp.log(chance) < ratio + log_factor, log_factor, 0))
    return scene._replace(
        latent=scene.latent._replace(values=values / factor[:, None]),
        residuals=scene.residuals / factor[:, None],
        precision=scene.precision * jnp.outer(factor, factor),
        graph=base.rescaled(scene.graph, factor),
    )


class Ranks(NamedTuple):
    levels: Any
    cells: Any
    anchors: Any = None

    @classmethod
    def of(cls, layout: Layout) -> "Ranks":
        """A person who always gives the lowest answer, or the highest, says nothing of it."""
        data = layout.data
        assert data.values is not None
        ranks = [np.unique(column, return_inverse=True)[1] + 1 for column in data.values.T]
        levels = np.where(data.missing, MISSING, np.transpose(ranks)).astype(np.int32)
        ends = 1, levels.max(axis=0)
        for codes in [] if data.study.time else partitions(data):
            for end in ends:
                alike = by_part(np.logical_and, codes, (levels == end) | (levels == MISSING), True)
                levels[alike[codes] & ~alike.all(axis=0)] = MISSING
        anchors = layout.anchors((levels == MISSING) | ~data.study.counted[:, None])
        return cls(layout.carry(levels - PADDING) + PADDING, layout.cells, anchors)

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Normal scores with ties broken at random."""
        values = rng.standard_normal(self.levels.shape) * (self.levels != PADDING)
        for column, levels in zip(values, self.levels, strict=True):
            seen = np.flatnonzero(levels > MISSING)
            column[seen[np.argsort(levels[seen] + rng.random(len(seen)))]] = np.sort(column[seen])
        return latent._replace(values=values)

    def update(self, rng_key: Array, scene: Scene) -> tuple[Scene, Report]:
        cell_key, column_key, scale_key = split(rng_key, 3)
        lagging, dtype = scene.latent.lags is not None, scene.residuals.dtype
        # Knots must not depend on the cells. Where rows lag, the anchors keep the middle at zero.
        middles = _observed_mean(scene.latent.values - scene.residuals, self.levels) * (not lagging)

        def redraw(index: Array, old: Array, column: Column, free: Array, noise: Any) -> Array:
            levels, (cell_noise, noise) = take(self.levels, index), noise
            chosen = (levels == MISSING) | (levels > MISSING) & (levels % 2 == (noise[0] < 0.5))
            new = redraw_levels(old, levels, column, chosen & free, cell_noise)
            width = 1.5 * lax.rsqrt(take(take(scene.precision, index), index))
            knot = take(middles, index) + width * student(noise[1])
            return stretch(new, levels > MISSING, column.after(new - old), knot, noise[2:])

        noise = (
            uniforms(cell_key, (base.turns(scene), len(scene.counted)), dtype),
            uniforms(column_key, (base.turns(scene), 5), dtype),
        )
        scene = base.redraw_columns(scene, self.anchors, noise, redraw)
        centred = scene.latent.values - _observed_mean(scene.latent.values, self.levels)
        centred *= self.levels != PADDING
        spread = lax.rsqrt(_observed_mean(centred**2, self.levels))
        imputed = (centred * spread).ravel()[self.cells] if len(self.cells) else None
        if self.anchors is None:  # otherwise a prior sees where the normals lie, and how widely
            scene = _rescale(
                scale_key, scene._replace(latent=scene.latent._replace(values=centred))
            )
        return scene, Report({}, {}, imputed, spread[:, 0])

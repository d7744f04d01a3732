"""Draw one edge's presence and value together from a grid that follows its conditional."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels.base import Tree
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.tools.loops import take
from ggmsel.models.densities import Slab

_LANES = 16  # cells side by side, so that sums and searches take two short steps
_HALF_WIDTH = 6.0  # the grid's half-width, in conditional standard deviations
_UNIFORM_SHARE = 0.01  # the share of proposals spread over the whole positive-definite interval


class Grid(NamedTuple):
    """A piecewise-constant stand-in for the conditional of a present edge."""

    start: Array
    step: Array
    weights: Array  # (depth, lanes): the cells run down each lane in turn, then zeros follow
    cumulative: Array  # the weight up to the end of each lane
    mode: Array
    log_mass: Array  # of likelihood times slab, relative to the likelihood at the mode


def _as_float32(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), tree)


def _log1p(x: Array) -> Array:
    """Good to a few parts in a million, and faster than `jnp.log1p` on a CPU."""
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x / 4)))
    return jnp.where(jnp.abs(x) < 0.03, series, jnp.log(jnp.maximum(1 + x, 1e-6)))


def log_conditional(likelihood: EntryLikelihood, slab: Slab, value: Array, mode: Array) -> Array:
    """Likelihood times slab at ``value``, relative to the likelihood at ``mode``."""
    return likelihood.log_ratio(value, mode) + slab.log_density(value)


def rough_log_conditional(
    likelihood: EntryLikelihood, slab: Slab, values: Array, mode: Array
) -> Array:
    """The same in single precision, for values inside the interval. Only proposals use it."""
    offsets = values - mode
    change = offsets * (2 * likelihood.centre - values - mode) / likelihood.room(mode)
    parts = slab, values, change, likelihood.dof, likelihood.tilt * offsets, slab.log_peak()
    slab, values, change, dof, tilted, peak = _as_float32(parts)
    return dof / 2 * _log1p(change) - tilted + peak - slab.penalty(values)


def conditional_mode(likelihood: EntryLikelihood, slab: Slab) -> Array:
    """The likelihood's mode, soft-thresholded by the slab."""
    slope = slab.slope(likelihood.mode())
    return jnp.clip(0, likelihood.mode(slope), likelihood.mode(-slope))


def lay_grid(likelihood: EntryLikelihood, slab: Slab, size: int) -> Grid:
    """Lay ``size`` cells around the mode. The grid does not depend on the entry's own value."""
    mode = conditional_mode(likelihood, slab)
    half_width = _HALF_WIDTH * likelihood.spread(mode)
    start = jnp.maximum(mode - half_width, likelihood.centre - likelihood.radius)
    step = (jnp.minimum(mode + half_width, likelihood.centre + likelihood.radius) - start) / size
    cells = np.arange(-(-size // _LANES) * _LANES).reshape(_LANES, -1).T.ravel()
    points = start + step * jnp.asarray(cells + 0.5, mode.dtype)
    heights = rough_log_conditional(likelihood, slab, points, mode)
    heights = jnp.where(cells < size, heights, -jnp.inf)
    # Written out row by row, these become vector instructions; `axis=0` would not.
    peak = jnp.max(reduce(jnp.maximum, heights.reshape(-1, _LANES)))
    weights = jnp.exp(heights - peak).astype(mode.dtype).reshape(-1, _LANES)
    cumulative = jnp.cumsum(reduce(jnp.add, weights))
    return Grid(start, step, weights, cumulative, mode, peak + jnp.log(cumulative[-1] * step))


def _locate(cumulative: Array, level: Array) -> tuple[Array, Array]:
    """The first place where a running sum reaches ``level``, and the part of it still to go."""
    place = jnp.minimum(jnp.sum(cumulative < level, dtype=jnp.int32), len(cumulative) - 1)
    return place, level - jnp.where(place > 0, take(cumulative, jnp.maximum(place - 1, 0)), 0)


def grid_quantile(grid: Grid, probability: Array) -> Array:
    lane, level = _locate(grid.cumulative, probability * grid.cumulative[-1])
    weights = take(grid.weights, lane, axis=1)
    cell, level = _locate(jnp.cumsum(weights), level)
    cells = (lane * len(weights) + cell).astype(level.dtype) + level / take(weights, cell)
    return grid.start + grid.step * cells


def grid_density(grid: Grid, value: Array) -> Array:
    position, (depth, lanes) = (value - grid.start) / grid.step, grid.weights.shape
    lane, cell = jnp.divmod(jnp.clip(position, 0, depth * lanes - 1).astype(jnp.int32), depth)
    weight = take(take(grid.weights, cell), lane)
    inside = (position >= 0) & (position < depth * lanes)
    return jnp.where(inside, weight / (grid.cumulative[-1] * grid.step), 0)


def log_odds_bound(slope: Array, square: Array, dof: Array, slab: Slab) -> Array:
    """An upper bound on the log Bayes factor for an edge, with no logarithm per entry.

    ``slope`` is that of the log likelihood at zero, and ``square`` the squared radius. The
    curvature is at least ``dof / square``, so a Gaussian with that slope lies above it.
    """
    dof = jnp.maximum(dof, jnp.finfo(square.dtype).eps)
    log_radius = (square - 1) / (square + 1)  # at least log(radius), since radius <= 1
    log_width = slab.log_peak() + jnp.log(2 * jnp.pi / dof) / 2 + log_radius
    if slab.lean is None:
        return slope**2 * square * (0.5 / dof) + jnp.minimum(log_width, 0)
    # At least half of that Gaussian lies on the side that the slope points to.
    even = jnp.log(jnp.cosh(slab.lean))
    side = jnp.where(slope * slab.lean < 0, jnp.abs(slab.lean) - even, 0)
    return slope**2 * square * (0.5 / dof) + jnp.minimum(log_width + even, 0) + side


def approximate_probability(likelihood: EntryLikelihood, slab: Slab, prior_odds: Array) -> Array:
    """Laplace's approximation to an edge's conditional probability, in single precision."""
    likelihood, slab, odds = _as_float32((likelihood, slab, prior_odds))
    mode = likelihood.mode()
    spread = likelihood.spread(mode)
    # The slab's kink is rounded off to about the mean of abs(x) under the likelihood.
    typical = jnp.sqrt(mode**2 + 0.5 * spread**2)
    even = slab._replace(lean=None)
    log_factor = even.log_density(typical) - likelihood.log_ratio(jnp.zeros_like(mode), mode)
    if slab.lean is not None:  # each side counts by the likelihood's mass there
        log_factor += jnp.log(1 - jnp.tanh(slab.lean) * jnp.tanh(0.85 * mode / spread))
    probability = 1 / (1 + jnp.exp(-odds - log_factor) / (jnp.sqrt(2 * jnp.pi) * spread))
    return jnp.where(jnp.isnan(probability), odds > 0, probability).astype(prior_odds.dtype)


def draw_entry(
    likelihood: EntryLikelihood,
    slab: Slab,
    prior_odds: Array,
    current: Array,
    noise: tuple[Array, Array, Array],
    size: int,
) -> tuple[Array, Array]:
    """One Metropolis-corrected joint draw; returns the value (zero if absent) and acceptance.

    ``noise`` holds a standard logistic variate, which decides on presence, and two uniforms.
    """
    threshold, place, chance = noise
    grid = lay_grid(likelihood, slab, size)
    log_absent = likelihood.log_ratio(jnp.zeros_like(current), grid.mode)
    # Capping at the bound is what lets a sweep skip the grid without changing the chain.
    bound = log_odds_bound(likelihood.slope(0.0), likelihood.radius**2, likelihood.dof, slab)
    cap = jnp.where(likelihood.room(0.0) > 0, bound + log_absent, jnp.inf)
    log_mass = jnp.fmin(grid.log_mass, cap)

    value = jnp.where(
        place < _UNIFORM_SHARE,
        likelihood.centre + likelihood.radius * (2 * place / _UNIFORM_SHARE - 1),
        grid_quantile(grid, (place - _UNIFORM_SHARE) / (1 - _UNIFORM_SHARE)),
    )
    value = jnp.where(threshold < prior_odds + log_mass - log_absent, value, 0)

    def log_weight(value: Array) -> Array:
        """Target over proposal, on the scale where an absent edge has weight one."""
        density = (1 - _UNIFORM_SHARE) * grid_density(grid, value) + _UNIFORM_SHARE / (
            2 * likelihood.radius
        )
        present = log_conditional(likelihood, slab, value, grid.mode) - jnp.log(density) - log_mass
        return jnp.where(value == 0, 0, present)

    accepted = jnp.log(chance) < log_weight(value) - log_weight(current)
    return jnp.where(accepted, value, current), accepted

"""Draw one edge's presence and value together from a grid that follows its conditional."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.base import Tree
from ggmsel.kernels.entry import EntryLikelihood
from ggmsel.kernels.loops import take
from ggmsel.models.densities import Slab

_REACH = 6.0  # the grid's half-width, in conditional standard deviations
_STRAY = 0.01  # the share of proposals spread over the whole positive-definite interval


class Grid(NamedTuple):
    """A piecewise-constant stand-in for the conditional of a present edge."""

    start: Array
    step: Array
    weights: Array  # of the cells, summing to one
    mode: Array
    log_mass: Array  # of likelihood times slab, relative to the likelihood at the mode


def _single(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), tree)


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
    slab, values, change, dof, tilted, peak = _single(parts)
    return (
        dof / 2 * jnp.log1p(jnp.maximum(change, -0.999999)) - tilted + peak - slab.penalty(values)
    )


def conditional_mode(likelihood: EntryLikelihood, slab: Slab) -> Array:
    """The likelihood's mode, soft-thresholded by the slab."""
    slope = slab.slope(likelihood.mode())
    return jnp.clip(0, likelihood.mode(slope), likelihood.mode(-slope))


def lay_grid(likelihood: EntryLikelihood, slab: Slab, size: int) -> Grid:
    """Lay ``size`` cells around the mode. The grid does not depend on the entry's own value."""
    mode = conditional_mode(likelihood, slab)
    reach = _REACH * likelihood.spread(mode)
    start = jnp.maximum(mode - reach, likelihood.centre - likelihood.radius)
    step = (jnp.minimum(mode + reach, likelihood.centre + likelihood.radius) - start) / size
    points = start + step * (jnp.arange(size, dtype=mode.dtype) + 0.5)
    heights = rough_log_conditional(likelihood, slab, points, mode)
    peak = jnp.max(heights)
    weights = jnp.exp(heights - peak).astype(mode.dtype)
    total = jnp.sum(weights)
    return Grid(start, step, weights / total, mode, peak + jnp.log(total * step))


def log_odds_bound(likelihood: EntryLikelihood, slab: Slab) -> Array:
    """An upper bound on the log Bayes factor for an edge, with no logarithm per entry.

    The log likelihood is concave with curvature at least ``dof / radius**2``, so a
    Gaussian through its value and slope at zero lies above it.
    """
    dof = jnp.maximum(likelihood.dof, jnp.finfo(likelihood.radius.dtype).eps)
    room, square = likelihood.room(0.0), likelihood.radius**2
    slope = likelihood.dof * likelihood.centre / room - likelihood.tilt
    log_radius = (square - 1) / (square + 1)  # at least log(radius), since radius <= 1
    log_width = slab.log_peak() + jnp.log(2 * jnp.pi / dof) / 2 + log_radius
    return jnp.where(room > 0, slope**2 * square / (2 * dof) + jnp.minimum(log_width, 0), jnp.inf)


def approximate_probability(likelihood: EntryLikelihood, slab: Slab, prior_odds: Array) -> Array:
    """Laplace's approximation to an edge's conditional probability, in single precision."""
    likelihood, slab, odds = _single((likelihood, slab, prior_odds))
    mode = likelihood.mode()
    spread = likelihood.spread(mode)
    # The slab's kink is rounded off to about the mean of abs(x) under the likelihood.
    typical = jnp.sqrt(mode**2 + 0.5 * spread**2)
    log_factor = slab.log_density(typical) - likelihood.log_ratio(jnp.zeros_like(mode), mode)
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
    log_mass = jnp.fmin(grid.log_mass, log_odds_bound(likelihood, slab) + log_absent)

    cumulative = jnp.cumsum(grid.weights)
    level = (place - _STRAY) / (1 - _STRAY)
    cell = jnp.minimum(jnp.sum(cumulative < level, dtype=jnp.int32), size - 1)
    within = (take(cumulative, cell) - level) / take(grid.weights, cell)
    value = jnp.where(
        place < _STRAY,
        likelihood.centre + likelihood.radius * (2 * place / _STRAY - 1),
        grid.start + grid.step * (cell.astype(current.dtype) + within),
    )
    value = jnp.where(threshold < prior_odds + log_mass - log_absent, value, 0)

    def log_weight(value: Array) -> Array:
        """Target over proposal, on the scale where an absent edge has weight one."""
        position = (value - grid.start) / grid.step
        weight = take(grid.weights, jnp.clip(position, 0, size - 1).astype(jnp.int32))
        density = jnp.where((position >= 0) & (position < size), weight / grid.step, 0)
        density = (1 - _STRAY) * density + _STRAY / (2 * likelihood.radius)
        present = log_conditional(likelihood, slab, value, grid.mode) - jnp.log(density) - log_mass
        return jnp.where(value == 0, 0, present)

    accepted = jnp.log(chance) < log_weight(value) - log_weight(current)
    return jnp.where(accepted, value, current), accepted

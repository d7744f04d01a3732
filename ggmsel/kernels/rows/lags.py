"""The coefficients of a first-order autoregression: a few large ones among many small ones.

The lags' likelihood has the precision ``kron(squares of the previous rows, precision)``. In the
eigenvectors of these two factors the small parts of all lags are independent, so they integrate
out. Their spread is drawn in that way, and so is each large part with its indicator (Geweke 1996),
for which the target's own lag integrates out too. All the small parts are then drawn as one block.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.tools.loops import first_after, fused, put, take
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.kernels.tools.noise import logit
from ggmsel.kernels.tools.randomness import gammas, normal_from, normals, split, uniforms
from ggmsel.models.densities import Beta
from ggmsel.models.rows import (
    LagParts,
    LagPrior,
    SmallLags,
    lag_shares,
    lag_spreads,
    large_lags,
    log_cross_slabs,
    own_lag_mean,
)

_CANDIDATES, _STEPS = 2, 2  # for the small parts' spread: draws from its prior, and random steps


class Slabs(NamedTuple):
    """The prior of each lag's large part, zero or normal, given all that is learned."""

    log_odds: Array
    means: Array
    spreads: Array

    def around_zero(self) -> tuple[Array, Array]:
        """The same prior as a slab around zero: its log odds, and the slope in its logarithm."""
        return self.log_odds - (self.means / self.spreads) ** 2 / 2, self.means / self.spreads**2


def draw_slabs(
    rng_key: Array, lags: Array, parts: LagParts | None, prior: LagPrior
) -> tuple[Slabs, Array]:
    """Draw the large parts' shares, spread and common mean, and then the parts themselves."""
    share_key, noise_key, spread_key = split(rng_key, 3)
    (large, widened), own = large_lags(lags, parts, prior), jnp.eye(len(lags), dtype=bool)
    noise = normals(noise_key, (1 + lags.size,), lags.dtype)
    counts = gammas(share_key, jnp.array(lag_shares(large, prior)))
    log_odds = jnp.log(counts[:, 0] / counts[:, 1])
    cross_odds = log_odds[1] if isinstance(prior.cross, Beta) else logit(prior.cross)
    mean, variance = own_lag_mean(large, widened)
    means = own * (mean + jnp.sqrt(variance) * noise[0])
    logs = log_cross_slabs(large, widened)
    chosen = jnp.argmax(logs - jnp.log(-jnp.log(uniforms(spread_key, logs.shape, lags.dtype))))
    prior = prior._replace(cross_spread=jnp.ravel(prior.cross_spread)[chosen])
    slabs = Slabs(jnp.where(own, log_odds[0], cross_odds), means, lag_spreads(len(lags), prior))
    if parts is not None:
        kept = slabs.spreads / jnp.hypot(slabs.spreads, parts.spread)
        drawn = kept * (kept * (lags - means) + parts.spread * noise[1:].reshape(lags.shape))
        large = jnp.where(large != 0, means + drawn, 0)
    return slabs, large


def _draw_spread(
    rng_key: Array, spread: Array, slope: Array, curvature: Array, prior: SmallLags
) -> Array:
    """Update the spread of independent normal values, which have these quadratic likelihoods."""

    def log_evidence(spread: Array) -> Array:
        excess = curvature * spread**2
        return jnp.sum((slope * spread) ** 2 / (1 + excess) - jnp.log1p(excess)) / 2

    noise = uniforms(rng_key, (1 + _CANDIDATES + _STEPS, 2), slope.dtype)
    (places, chances), steps = noise[:-_STEPS].T, noise[-_STEPS:]
    fresh = jnp.maximum(prior.mean * jnp.log(prior.chance / places), 0)
    candidates = jnp.concatenate([spread[None], fresh[1:]])
    gumbels = -jnp.log(-jnp.log(chances))
    spread = candidates[jnp.argmax(jax.vmap(log_evidence)(candidates) + gumbels)]
    # Steps on the logarithm leave a spread of zero where it is.
    return log_walk(lambda x: log_evidence(x) - x / prior.mean, spread, 2 / len(slope), steps)


class _Column(NamedTuple):
    """The large parts that lead to one target, in the middle of a sweep."""

    values: Array
    slope: Array  # of the log likelihood and of the slabs' linear terms
    shift: Array  # how far the values have moved, in the basis of the sources


class _Target(NamedTuple):
    """What stays fixed while a column is updated. Each vector has an entry for each source."""

    sources: Array  # their basis
    weights: Array  # the curvature of the log likelihood in that basis
    likelihood: Array  # its curvature along each lag
    variances: Array  # of the slabs
    log_odds: Array

    def coupling(self, entry: Array) -> Array:
        """How fast each slope falls as this entry rises."""
        return self.sources @ (self.weights * take(self.sources, entry))

    def with_value(self, column: _Column, entry: Array, new: Array | float) -> _Column:
        old = take(column.values, entry)
        slope = column.slope - (new - old) * self.coupling(entry)
        shift = column.shift + (new - old) * take(self.sources, entry)
        return _Column(put(column.values, entry, jnp.asarray(new, old.dtype)), slope, shift)

    def penalty(self, likelihood: Array) -> tuple[Array, Array]:
        """A lag's log odds are ``slope**2 / (2 * curvature) - penalty``, with the slope at zero."""
        curvature = likelihood + 1 / self.variances
        return curvature, jnp.log(curvature * self.variances) / 2 - self.log_odds


def _relocate(column: _Column, target: _Target, noise: Array) -> _Column:
    """Take out one large part at random, and put it back at a source drawn from all free ones.

    Correlated sources can stand in for each other, which single flips would not find.
    """
    (turn, luck, place), present = noise, column.values != 0
    curvature, penalty = target.penalty(target.likelihood)
    column = target.with_value(column, lax.argmax(turn * present, 0, jnp.int32), 0)
    scores = column.slope**2 / (2 * curvature) - penalty - jnp.log(-jnp.log(luck))
    entry = lax.argmax(jnp.where(column.values == 0, scores, -jnp.inf), 0, jnp.int32)
    slope, curvature = take(column.slope, entry), take(curvature, entry)
    new = slope / curvature + normal_from(place[0]) * lax.rsqrt(curvature)
    return target.with_value(column, entry, present.any() * new)


def _flip(column: _Column, target: _Target, own: Array, noise: Array) -> _Column:
    """Draw each cross lag with the value of the ``own`` lag integrated out, and then the own lag.

    The cross lags that stay zero are passed over.
    """
    (threshold, place), size = noise, len(column.values)
    coupling, has_own = target.coupling(own), take(column.values, own) != 0
    ratio = has_own * coupling / take(target.likelihood + 1 / target.variances, own)
    ratio = put(ratio, own, jnp.zeros((), ratio.dtype))
    likelihood = target.likelihood - ratio * coupling
    curvature, penalty = target.penalty(likelihood)
    # A lag is drawn as present when the square of its slope at zero exceeds this.
    hurdle = 2 * curvature * (penalty + logit(threshold))

    def slopes(column: _Column) -> Array:
        return column.slope - ratio * take(column.slope - column.values / target.variances, own)

    def next_entry(column: _Column, after: Array | int) -> Array:
        wanted = (column.values != 0) | (slopes(column) ** 2 > hurdle)
        return first_after(wanted & (jnp.arange(size) != own), after)

    def redraw(column: _Column, entry: Array) -> _Column:
        slope = take(slopes(column) + column.values * likelihood, entry)
        steepness = take(curvature, entry)
        new = slope / steepness + normal_from(take(place, entry)) * lax.rsqrt(steepness)
        return target.with_value(column, entry, jnp.where(slope**2 > take(hurdle, entry), new, 0))

    def visit(carry: tuple[_Column, Array]) -> tuple[_Column, Array]:
        column = redraw(*carry)
        return column, next_entry(column, carry[1])

    first = column, next_entry(column, -1)
    return redraw(lax.while_loop(lambda carry: carry[1] < size, visit, first)[0], own)


def _sweep(
    rng_key: Array,
    large: Array,
    gradient: Array,
    weights: Array,
    bases: tuple[Array, Array],
    slabs: Slabs,
) -> tuple[Array, Array]:
    """Update the large parts, one target at a time, and return them with the gradient there.

    ``gradient`` and ``weights`` are the slope and the curvature of the log likelihood in the
    ``bases`` of sources and of targets.
    """
    (sources, targets), size, (log_odds, linear) = bases, len(large), slabs.around_zero()
    by_target, across = weights @ (targets**2).T, weights.T

    def visit(gradient: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        index, vector, noise, values, linear, *fixed = inputs
        target = _Target(sources, *fixed)
        column = _Column(values, sources @ (vector @ gradient) + linear, jnp.zeros_like(values))
        column = _flip(_relocate(column, target, noise[:3]), target, index, noise[3:])
        return gradient - across * vector[:, None] * column.shift, column.values

    given = large, linear, by_target, sources**2 @ by_target, slabs.spreads**2, log_odds
    noise = uniforms(rng_key, (size, 5, size), large.dtype)
    inputs = jnp.arange(size, dtype=jnp.int32), targets, noise, *(x.T for x in given)
    gradient, large = fused(lambda *x: lax.scan(visit, *x), gradient.T, inputs)
    return large.T, gradient.T


def redraw_lags(
    rng_key: Array,
    lags: Array,
    parts: LagParts | None,
    products: Array,
    precision: Array,
    prior: LagPrior,
) -> tuple[Array, LagParts | None]:
    """Update the lags and their parts. ``products`` are the sums of products of (previous, row)."""
    slab_key, spread_key, large_key, small_key = split(rng_key, 4)
    size, (slabs, large) = len(lags), draw_slabs(slab_key, lags, parts, prior)
    squares, cross = products[:size, :size], products[:size, size:]
    # One call for a stack of matrices can deadlock on a CPU, when chains fill the pool of threads.
    (sources, of_sources), (targets, of_targets) = map(lax.linalg.eigh, (squares, precision))
    curvature = jnp.maximum(jnp.outer(of_sources, of_targets), 0)
    gradient = (cross - squares @ large) @ precision + jnp.diag(prior.tilt)
    gradient = sources.T @ gradient @ targets
    if parts is None:
        return _sweep(large_key, large, gradient, curvature, (sources, targets), slabs)[0], None

    spread = parts.spread
    if isinstance(prior.small, SmallLags):
        spread = _draw_spread(spread_key, spread, gradient, curvature, prior.small)
    kept = 1 / (1 + curvature * spread**2)
    given = kept * gradient, kept * curvature, (sources, targets), slabs
    large, gradient = _sweep(large_key, large, *given)
    noise = jnp.sqrt(kept) * normals(small_key, lags.shape, lags.dtype)
    small = sources @ (spread * (spread * gradient + noise)) @ targets.T
    return large + small, LagParts((large != 0).astype(parts.large.dtype), spread)


def recorded_lags(lags: Array, parts: LagParts | None) -> dict[str, Array]:
    """The draws to store, for one matrix of lags or for a stack of them."""
    if parts is None:
        return {"lags": lags}
    cross = parts.large * (1 - jnp.eye(lags.shape[-1], dtype=lags.dtype))
    return {"lags": lags, "small_lag_scale": parts.spread, "large_lags": cross.sum((-2, -1))}

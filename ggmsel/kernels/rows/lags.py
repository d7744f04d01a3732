"""The coefficients of a first-order autoregression, under a spike-and-slab prior.

Each coefficient and its indicator are drawn together from their full conditional (Geweke 1996).
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.noise import logit
from ggmsel.kernels.tools.randomness import gammas, normal_from, normals, split, uniforms
from ggmsel.models.rows import LagPrior, lag_shares, lag_spreads, own_lag_mean


def draw_slabs(rng_key: Array, lags: Array, prior: LagPrior) -> tuple[Array, Array]:
    """Draw the shares of lags that are present, and the own lags' common mean.

    Given these, each lag's prior is a slab around zero times a linear term in its logarithm.
    Returns each lag's prior log odds under such a slab, and the slope of that term.
    """
    own, cross = gammas(rng_key, jnp.array(lag_shares(lags, prior)))
    mean, variance = own_lag_mean(lags, prior)
    mean += jnp.sqrt(variance) * normals(rng_key, (), lags.dtype)
    own_odds = jnp.log(own[0] / own[1]) - (mean / prior.own_spread) ** 2 / 2
    log_odds = jnp.where(jnp.eye(len(lags), dtype=bool), own_odds, jnp.log(cross[0] / cross[1]))
    return log_odds, jnp.diag(prior.tilt + mean / prior.own_spread**2)


def redraw_lags(
    rng_key: Array, lags: Array, products: Array, precision: Array, prior: LagPrior
) -> Array:
    """Draw each coefficient from its conditional, passing over those that stay zero.

    ``products`` holds the sums of products of (previous row, row).
    """
    share_key, entry_key = split(rng_key, 2)
    size, dtype = len(lags), lags.dtype
    squares, entries = products[:size, :size], jnp.arange(size, dtype=jnp.int32)
    (log_odds, linear), spreads = draw_slabs(share_key, lags, prior), lag_spreads(size, prior)
    likelihood = jnp.outer(jnp.diagonal(squares), jnp.diagonal(precision))
    curvature = likelihood + 1 / spreads**2
    threshold, place = uniforms(entry_key, (2, size, size), dtype)
    # A coefficient is drawn as present when the square of its gradient at zero exceeds this.
    hurdle = curvature * (2 * (logit(threshold) - log_odds) + jnp.log(curvature * spreads**2))
    start = products[:size, size:] @ precision + linear

    def visit_row(shifts: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        index, values, square, slope, hurdle, likelihood, curvature, place = inputs

        def next_entry(values: Array, slope: Array, after: Array) -> Array:
            wanted = (values != 0) | (slope**2 > hurdle)
            return jnp.min(jnp.where(wanted & (entries > after), entries, size))

        def visit(carry: Any) -> Any:
            values, slope, shift, entry = carry
            old, own_curvature = take(values, entry), take(curvature, entry)
            at_zero = take(slope, entry) + old * take(likelihood, entry)
            new = at_zero / own_curvature + normal_from(take(place, entry)) * lax.rsqrt(
                own_curvature
            )
            new = jnp.where(at_zero**2 > take(hurdle, entry), new, 0)
            change = (new - old) * take(precision, entry)
            values, slope = put(values, entry, new), slope - take(square, index) * change
            return values, slope, shift + change, next_entry(values, slope, entry)

        slope -= square @ shifts
        first = values, slope, take(shifts, index), next_entry(values, slope, jnp.int32(-1))
        values, _, shift, _ = lax.while_loop(lambda carry: carry[3] < size, visit, first)
        return put(shifts, index, shift), values

    inputs = entries, lags, squares, start, hurdle, likelihood, curvature, place
    return fused(lambda *x: lax.scan(visit_row, *x), lags @ precision, inputs)[1]

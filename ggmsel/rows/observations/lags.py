"""A first-order autoregression whose coefficients are mostly zero."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.noise import logit
from ggmsel.kernels.tools.randomness import gammas, normal_from, split, uniforms
from ggmsel.models import Beta
from ggmsel.models.rows import LagPrior, lag_shares, lag_spreads
from ggmsel.rows.data import Data

_OWN_SPREAD, _CROSS_SPREAD = 0.5, 0.25
_LARGEST_GUESS = 0.95


def lag_prior(data: Data) -> LagPrior:
    """For standardised columns. About one other variable is expected to act on each."""
    numbers: Any = np.array([1, 1, 1, data.size, _OWN_SPREAD, _CROSS_SPREAD], float)
    return LagPrior._make([Beta(*numbers[:2]), Beta(*numbers[2:4]), *numbers[4:], _tilt(data)])


def _tilt(data: Data) -> np.ndarray:
    """How far below zero each own lag's score is expected to lie at its true value.

    A row's innovation is in the later rows of its series, and so in the mean that they are
    measured from. Each such pair at distance d costs ``lag ** (d - 1) / rows of the person``.
    """
    study, values = data.study, data.filled()
    share = 1 / np.maximum(np.bincount(study.person, study.counted), 1)[study.person]
    costs: list[float] = []
    earlier = np.where(study.counted, study.previous, -1)
    while len(costs) < 100 and (earlier >= 0).any():
        costs.append(share[(earlier >= 0) & study.counted[earlier]].sum())
        earlier = np.where(earlier >= 0, study.previous[earlier], -1)
    now, before = (study.within(x)[study.counted] for x in (values, values[study.previous]))
    square, cross = np.sum(before**2, axis=0) + 1e-9, np.sum(before * now, axis=0)
    guess, dof = np.zeros(data.size), len(now) - study.flat_effects
    for _ in range(20):
        tilt = np.polynomial.polynomial.polyval(guess, costs)
        variance = np.sum((now - guess * before) ** 2, axis=0) / dof
        guess = np.clip((cross + variance * tilt) / square, -_LARGEST_GUESS, _LARGEST_GUESS)
    return tilt


def redraw_lags(
    rng_key: Array, lags: Array, products: Array, precision: Array, prior: LagPrior
) -> Array:
    """Draw each coefficient from its conditional, passing over those that stay zero.

    ``products`` holds the sums of products of (previous row, row).
    """
    share_key, entry_key = split(rng_key, 2)
    size, dtype = len(lags), lags.dtype
    squares, entries = products[:size, :size], jnp.arange(size, dtype=jnp.int32)
    (own, _), (cross, _) = draws = gammas(share_key, jnp.array(lag_shares(lags, prior)))
    log_odds = jnp.log(jnp.where(jnp.eye(size, dtype=bool), own / draws[0, 1], cross / draws[1, 1]))
    spreads = lag_spreads(size, prior)
    likelihood = jnp.outer(jnp.diagonal(squares), jnp.diagonal(precision))
    curvature = likelihood + 1 / spreads**2
    threshold, place = uniforms(entry_key, (2, size, size), dtype)
    # An entry is present when the square of its slope exceeds this.
    hurdle = curvature * (2 * (logit(threshold) - log_odds) + jnp.log(curvature * spreads**2))
    start = products[:size, size:] @ precision + jnp.diag(prior.tilt)

    def visit_row(shifts: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        index, values, square, slope, hurdle, likelihood, curvature, place = inputs

        def next_entry(values: Array, slope: Array, after: Array) -> Array:
            wanted = (values != 0) | (slope**2 > hurdle)
            return jnp.min(jnp.where(wanted & (entries > after), entries, size))

        def visit(carry: Any) -> Any:
            values, slope, shift, entry = carry
            old, tight = take(values, entry), take(curvature, entry)
            at_zero = take(slope, entry) + old * take(likelihood, entry)
            new = at_zero / tight + normal_from(take(place, entry)) * lax.rsqrt(tight)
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

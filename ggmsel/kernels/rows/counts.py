"""The latent log abundances behind counts, whose model is in `ggmsel.models.counts`.

Each cell takes an independence Metropolis step, proposed around the mode of its full conditional.
Low counts say little about their cells, so the cells and their column's mean and scale would hold
each other in place. A second, non-centred update therefore moves the mean and the scale with the
standardised residuals fixed, which is the interweaving of Yu and Meng (2011).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.rows.cells import CellConditional, log_anchors, redraw_cells
from ggmsel.kernels.rows.depths import LearnedDepths
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.noise import student, student_ratio
from ggmsel.kernels.tools.randomness import coarse_uniforms, gammas, split, uniforms
from ggmsel.models.counts import log_poisson_ratio
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import effective_scales, log_scale_kernel

_SCALE_STEPS = 2


def conditional_mode(counts: Array, mean: Array, precision: Array) -> tuple[Array, Array]:
    """The mode of a log rate under its count and a normal prior, and the rate at that mode.

    The rate is ``precision`` times a value of Lambert's W. Winitzki's (2003) formula gives that
    within 2%, and one Newton step then suffices for any count.
    """
    argument = mean + counts / precision - jnp.log(precision)
    soft = jnp.logaddexp(0, argument)
    rate = precision * soft * (1 - jnp.log(1 + soft) / (2 + soft))
    mode = jnp.where(argument < 0, mean + (counts - rate) / precision, jnp.log(rate))
    rate = jnp.exp(mode)
    return mode + (counts - rate - precision * (mode - mean)) / (rate + precision), rate


def redraw_log_rates(
    log_rates: Array, counts: Array, observed: Array, given: CellConditional, noise: Array
) -> Array:
    """Return the change that a Metropolis step makes to each cell of one variable."""
    dtype, mean = log_rates.dtype, log_rates - given.pull / given.curvature
    # Single precision is faster, and it only places the proposal.
    rough = (x.astype(jnp.float32) for x in (counts, mean, given.curvature))
    mode, rate = (x.astype(dtype) for x in conditional_mode(*rough))
    mode = jnp.where(observed, mode, mean)
    root = jnp.sqrt(given.curvature + jnp.where(observed, rate, 0))
    step = student(noise[0])
    change = mode + step / root - log_rates
    log_ratio = jnp.where(observed, log_poisson_ratio(counts, log_rates, change), 0)
    log_ratio -= change * (given.pull + given.curvature * change / 2)
    ratio = jnp.exp(log_ratio) * student_ratio((log_rates - mode) * root, step)
    return jnp.where(noise[1] < ratio, change, 0)


def _deviations(state: RowState) -> Array:
    """The part of each cell that is proportional to its variable's scale, factors included."""
    scores = state.latent.scores
    common = 0 if scores is None else state.loadings.T @ scores
    return (state.residuals + common) * state.counted


class Counts(NamedTuple):
    """A cell's log rate is its offset, its latent value and any learned depth added together."""

    counts: Any  # (p, rows), zero where not observed
    observed: Any  # (p, rows)
    offsets: Any  # (p, rows)
    cells: Any  # the flat place of each missing cell
    initial: Any  # (p, rows): rough values of the latent cells
    depths: LearnedDepths | None = None
    anchors: Any = None  # see `cells.conditional_of`

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        noise = rng.standard_normal(self.counts.shape) / np.sqrt(self.counts + 1)
        return latent._replace(values=self.initial + noise)

    def with_depths(self, rng_key: Array, values: Array) -> tuple[Array, Any]:
        """The offsets plus a draw of any learned log depths, and that draw."""
        if self.depths is None:
            return self.offsets, None
        rates = jnp.where(self.observed, jnp.exp(self.offsets + values), 0)
        log_depths = self.depths.draw(rng_key, self.counts, rates)
        return self.offsets + self.depths.sets.T @ log_depths, log_depths

    def log_density(self, latent: Latent, counted: Array) -> Array:
        """With any learned depths integrated out, and up to a constant."""
        log_rates = jnp.where(self.observed, self.offsets + latent.values, 0)
        rates = jnp.where(self.observed, jnp.exp(log_rates), 0)
        total = jnp.sum(self.counts * log_rates) + log_anchors(latent, self.anchors)
        if self.depths is None:
            return total - rates.sum()
        return total + self.depths.log_integral(self.counts, rates)

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        depth_key, cell_key, column_key, shift_key = split(rng_key, 4)
        (offsets, log_depths), draw = self.with_depths(depth_key, state.latent.values), {}
        state = self._redraw_cells(cell_key, state, offsets)
        # A column can be stretched alone only under one graph, and only if nothing lags on it.
        if state.graph is not None and state.labels is None and state.lags is None:
            state, draw["shift"] = self._interweave(column_key, state, offsets)
        imputed = (offsets + state.latent.values).ravel()[self.cells] if len(self.cells) else None
        if self.depths is not None:
            state = self.depths.shift(shift_key, state, log_depths, self.anchors)
        return state, RowInfo(draw, {}, imputed)

    def _redraw_cells(self, rng_key: Array, state: RowState, offsets: Array) -> RowState:
        def redraw(index: Array, values: Array, column: CellConditional, noise: Array) -> Array:
            seen = take(self.counts, index), take(self.observed, index)

            def step(given: CellConditional, old: Array, free: Array) -> Array:
                change = redraw_log_rates(old + take(offsets, index), *seen, given, noise)
                return jnp.where(free & (given.curvature > 0), old + change, old)  # none in padding

            return column.in_turns(values, step)

        noise = coarse_uniforms(rng_key, (len(offsets), 2, offsets.shape[1]), offsets.dtype)
        return redraw_cells(state, self.anchors, noise, redraw)

    def _interweave(
        self, rng_key: Array, state: RowState, offsets: Array
    ) -> tuple[RowState, Array]:
        """Stretch and shift each column, and divide its scale by the stretch.

        The normal density of the cells and of any loadings cancels the Jacobian, which leaves the
        counts' likelihood and the scale's prior. The shift has a flat prior, so it is integrated
        out while the stretch takes random-walk steps, and is then drawn from its conditional.
        """
        walk_key, level_key = split(rng_key, 2)
        deviations, log_rates = _deviations(state), offsets + state.latent.values
        totals, slopes = self.counts.sum(axis=1), jnp.sum(self.counts * deviations, axis=1)

        def total_rates(stretch: Array) -> Array:
            rates = jnp.exp(log_rates + (stretch[:, None] - 1) * deviations)
            return jnp.sum(jnp.where(self.observed, rates, 0), axis=1)

        def log_density(stretch: Array, expected: Array) -> Array:
            prior = log_scale_kernel(state.graph.scales / stretch, state.prior)
            return (
                (stretch - 1) * slopes - totals * jnp.log(expected) + prior - 2 * jnp.log(stretch)
            )

        stretch = jnp.ones_like(totals)
        expected = total_rates(stretch)
        if isinstance(state.prior.precision_scale, InverseGamma):
            # A step's length in units of log abundance is fixed, so the walk is symmetric.
            width = 2 * effective_scales(state.graph, state.prior) * lax.rsqrt(totals + 4)
            for place, chance in uniforms(walk_key, (_SCALE_STEPS, 2, len(totals)), totals.dtype):
                proposed = stretch + width * student(place)
                proposed_total = total_rates(proposed)
                gain = log_density(proposed, proposed_total) - log_density(stretch, expected)
                accepted = (proposed > 0) & (proposed_total > 0) & (jnp.log(chance) < gain)
                stretch = jnp.where(accepted, proposed, stretch)
                expected = jnp.where(accepted, proposed_total, expected)
        shift = jnp.log(gammas(level_key, totals) / expected)
        change = (stretch[:, None] - 1) * deviations + jnp.outer(shift, state.counted)
        state = state.with_scales(1 / stretch).with_latent(values=state.latent.values + change)
        residuals, loadings = state.residuals * stretch[:, None], state.loadings * stretch
        return state._replace(residuals=residuals, loadings=loadings), shift

"""Redraw the latent cells one variable at a time, which every margin does in its own way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.rows.state import Latent, RowState
from ggmsel.kernels.tools.loops import put, take

Along = Callable[[Array, int], Array]  # contracts an array's axis with the direction of a change
_IRRATIONAL = 2**-0.5  # keeps a cell's turns round its slice from repeating


class CellConditional(NamedTuple):
    """The Gaussian log density of a change to one variable's cells, given all the others."""

    pull: Array  # minus the gradient at the current values
    curvature: Array
    link: Array | None  # the cross term of each cell and the one before it, if rows lag

    def log_ratio(self, change: Array) -> Array:
        linked = 0 if self.link is None else self.link * jnp.roll(change, 1)
        return jnp.sum(change * (linked - self.pull - self.curvature * change / 2))

    def after(self, change: Array) -> "CellConditional":
        pull = self.pull + self.curvature * change
        if self.link is not None:
            pull -= self.link * jnp.roll(change, 1) + jnp.roll(self.link * change, -1)
        return self._replace(pull=pull)

    def in_turns(self, values: Array, step: Callable[..., Array]) -> Array:
        """Move every cell once by ``step(conditional, values, free)``.

        ``free`` marks cells that are independent given the rest. If rows lag, these are first the
        even rows and then the odd ones.
        """
        if self.link is None:
            return step(self, values, True)

        def turn(carry: tuple[CellConditional, Array], free: Array) -> tuple[Any, None]:
            new = step(*carry, free)
            return (carry[0].after(new - carry[1]), new), None

        even = jnp.arange(len(values), dtype=jnp.int32) % 2 == 0
        return jax.lax.scan(turn, (self, values), jnp.stack([even, ~even]))[0][1]

    def slice_step(
        self, values: Array, free: Array, words: Array, low: Array, high: Array
    ) -> Array:
        """Move the free cells that lie within their bounds, by slices (Damien and Walker 2001).

        A normal's slices are known intervals, so no quantile function is needed. A cell is turned
        round its slice by a random share of its length, which leaves it uniform for any share. Only
        the slice's depth must therefore be drawn accurately. It takes 24 of a word's 32 bits, and
        so its distribution function is right to within 1e-7.
        """
        uniform = ((words >> 8).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-24
        depth = -jnp.log(uniform).astype(values.dtype)
        turn = ((words & 255).astype(jnp.int32).astype(values.dtype) + _IRRATIONAL) / 256
        variance, low = 1 / self.curvature, jnp.where(free, low, jnp.inf)
        mean = values - self.pull * variance
        radius = jnp.sqrt((self.pull**2 * variance + 2 * depth) * variance)
        start, end = jnp.maximum(low, mean - radius), jnp.minimum(high, mean + radius)
        new = values + turn * (end - start)
        new = jnp.where(new < end, new, new - (end - start))
        return jnp.where((low < values) & (values < high) & (low < new) & (new < high), new, values)


def _conditional(state: RowState, along: Along, anchors: Array | None) -> CellConditional:
    weights, link, row = state.weights, None, along(state.precision, state.precision.ndim - 2)
    pull, curvature = weights * state.project(row), weights * along(state.by_row(row), 0)
    if state.lags is not None:  # the cell also moves the mean of the next row
        lags = along(state.lags, state.lags.ndim - 2)
        onward = jnp.einsum("...ij,...j->...i", state.precision, lags)
        pull -= jnp.roll(weights * state.project(onward), -1)
        squares = state.by_row(jnp.sum(lags * onward, axis=-1, keepdims=True))[0]
        curvature += jnp.roll(weights * squares, -1)
        link = weights * along(state.by_row(onward), 0)
    if state.first is not None:
        row = along(state.first_precision, 0)
        pull += state.first * state.project(row)
        curvature += state.first * along(row, 0)
    if anchors is not None:
        pull += along(anchors, 0) * along(state.latent.values, 0)
        curvature += along(anchors, 0)
    return CellConditional(pull, curvature, link)


def conditional_of(state: RowState, index: Array, anchors: Array | None) -> CellConditional:
    """``anchors`` marks the cells that have a standard normal prior of their own."""
    return _conditional(state, lambda array, axis: take(array, index, axis), anchors)


def conditional_along(state: RowState, members: Array, anchors: Array | None) -> CellConditional:
    """Like `conditional_of`, for a change to all the variables that are 1 in ``members``."""
    given = _conditional(state, lambda array, axis: jnp.tensordot(members, array, (0, axis)), None)
    if anchors is None:
        return given
    pull = given.pull + members @ (anchors * state.latent.values)
    return given._replace(pull=pull, curvature=given.curvature + members @ anchors)


def shifted_along(state: RowState, members: Array, change: Array) -> RowState:
    """Add each row's ``change`` to those variables, and keep the residuals current."""
    cells = jnp.outer(members, change)
    residuals = state.residuals + cells
    if state.lags is not None:
        residuals -= state.by_row(members @ state.lags) * (jnp.roll(change, 1) * state.counted)
    return state.with_latent(values=state.latent.values + cells)._replace(residuals=residuals)


def log_anchors(latent: Latent, anchors: Array | None) -> Array | float:
    """The log prior of the cells that `conditional_of` treats as anchored."""
    return 0.0 if anchors is None else -jnp.sum(anchors * latent.values**2) / 2


def redraw_cells(
    state: RowState, anchors: Array | None, noise: Any, redraw: Callable[..., Array]
) -> RowState:
    """Set each variable's cells in turn to ``redraw(index, values, conditional, noise)``.

    The first axis of ``noise`` is that of the variables.
    """
    lags = state.lags

    def settled(residuals: Array, index: Array, passed_on: Any) -> Array:
        """The residuals after a variable's changes have reached the rows that follow."""
        if lags is None:
            return residuals
        return residuals - state.by_row(take(lags, index, lags.ndim - 2)) * passed_on

    def visit(carry: tuple[Array, Any], inputs: tuple[Array, Array, Any]) -> tuple[Any, Array]:
        index, old, noise = inputs
        residuals = settled(carry[0], jnp.maximum(index - 1, 0), carry[1])
        conditional = conditional_of(state._replace(residuals=residuals), index, anchors)
        new = redraw(index, old, conditional, noise)
        passed_on = None if lags is None else jnp.roll(new - old, 1) * state.counted
        return (put(residuals, index, take(residuals, index) + (new - old)), passed_on), new

    # The changes are passed on a turn late, because XLA cannot vectorise a roll that it has fused
    # into a product. If the loop carried the cells too, it would copy them all for each variable.
    start = state.residuals, None if lags is None else jnp.zeros_like(state.residuals[0])
    columns = jnp.arange(len(state.residuals), dtype=jnp.int32), state.latent.values, noise
    (residuals, passed_on), values = jax.lax.scan(visit, start, columns)
    residuals = settled(residuals, columns[0][-1], passed_on)
    return state.with_latent(values=values)._replace(residuals=residuals)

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


def visits(state: RowState) -> int:
    """How many times `redraw_cells` visits a variable, summed over the variables."""
    return len(state.residuals) * (1 if state.latent.lags is None else 2)


def redraw_cells(
    state: RowState, anchors: Array | None, noise: Any, redraw: Callable[..., Array]
) -> RowState:
    """Set each variable's cells in turn to ``redraw(index, values, conditional, free, noise)``.

    ``free`` marks cells that are independent given the rest. If rows lag, these are the even rows
    in a first pass and the odd rows in a second. The first axis of ``noise`` has length `visits`.
    """
    (size, rows), lags = state.residuals.shape, state.lags

    def sweep(carry: tuple[Array, Array], inputs: tuple[Array, Any]) -> tuple[Any, None]:
        (values, residuals), (parity, noise) = carry, inputs
        free = True if lags is None else jnp.arange(rows, dtype=jnp.int32) % 2 == parity
        before = state.with_latent(values=values)

        def visit(residuals: Array, inputs: tuple[Array, Array, Any]) -> tuple[Array, Array]:
            index, old, noise = inputs
            conditional = conditional_of(before._replace(residuals=residuals), index, anchors)
            new = redraw(index, old, conditional, free, noise)
            residuals = put(residuals, index, take(residuals, index) + (new - old))
            if lags is not None:
                passed_on = jnp.roll(new - old, 1) * state.counted
                residuals -= state.by_row(take(lags, index, lags.ndim - 2)) * passed_on
            return residuals, new

        # If the loop carried the cells too, XLA would copy them all for each variable.
        columns = jnp.arange(size, dtype=jnp.int32), values, noise
        return jax.lax.scan(visit, residuals, columns)[::-1], None

    parities = jnp.arange(visits(state) // size, dtype=jnp.int32)
    inputs = parities, jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), noise)
    values, residuals = jax.lax.scan(sweep, (state.latent.values, state.residuals), inputs)[0]
    return state.with_latent(values=values)._replace(residuals=residuals)

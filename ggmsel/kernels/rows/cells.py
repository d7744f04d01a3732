"""Redraw the latent cells one variable at a time, which every margin does in its own way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.rows.state import RowState
from ggmsel.kernels.tools.loops import put, take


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


def conditional_of(state: RowState, index: Array, anchors: Array | None) -> CellConditional:
    """``anchors`` marks the cells that have a standard normal prior of their own."""
    weights, link, row = state.weights, None, take(state.precision, index, state.precision.ndim - 2)
    pull, curvature = weights * state.project(row), weights * take(state.by_row(row), index)
    if state.lags is not None:  # the cell also moves the mean of the next row
        lags = take(state.lags, index, state.lags.ndim - 2)
        onward = jnp.einsum("...ij,...j->...i", state.precision, lags)
        pull -= jnp.roll(weights * state.project(onward), -1)
        squares = state.by_row(jnp.sum(lags * onward, axis=-1, keepdims=True))[0]
        curvature += jnp.roll(weights * squares, -1)
        link = weights * take(state.by_row(onward), index)
    if state.first is not None:
        row = take(state.first_precision, index)
        pull += state.first * state.project(row)
        curvature += state.first * take(row, index)
    if anchors is not None:
        pull += take(anchors, index) * take(state.latent.values, index)
        curvature += take(anchors, index)
    return CellConditional(pull, curvature, link)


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

"""What the ways of observing rows share. Arrays of cells are (p, rows)."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels.tools.loops import put, take
from ggmsel.models.graph import Graph, GraphPrior


class Latent(NamedTuple):
    """What a chain knows of the rows. A field is None unless some part draws it."""

    values: Any = None  # every cell of the carried rows
    weights: Any = None
    degrees: Any = None
    scores: Any = None  # (factors, rows)
    ridge: Any = None  # (factors,)
    lags: Any = None  # (p, p): from the row's variable to the column's


class Scene(NamedTuple):
    """The carried rows in the middle of an iteration. Each part leaves it consistent."""

    latent: Latent
    residuals: Array
    counted: Array  # 1 for a row in the likelihood, else 0
    precision: Array  # (p, p), or with `labels` (slots, p, p)
    labels: Any = None
    graph: Any = None  # a part may move its scales
    prior: Any = None
    loadings: Any = None  # (factors, p)

    @property
    def weights(self) -> Array:
        return self.counted if self.latent.weights is None else self.counted * self.latent.weights


class Report(NamedTuple):
    """What a part has to say of an iteration."""

    draw: dict[str, Array]
    totals: dict[str, Array]
    imputed: Any = None  # the missing cells, row by row, in model units
    spread: Any = 1.0  # takes a residual from the chain's units to those reported


class Part(Protocol):
    """Something unobserved about each row."""

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Fill in this part's fields; ``guess`` holds rough residuals."""

    def update(self, rng_key: Array, scene: Scene) -> tuple[Scene, Report]: ...


class Column(NamedTuple):
    """The log density of a change to one variable's cells, which is quadratic."""

    pull: Array  # minus its gradient
    curvature: Array
    link: Array | None  # between each cell and the one before it, where rows lag

    def log_ratio(self, change: Array) -> Array:
        linked = 0 if self.link is None else self.link * jnp.roll(change, 1)
        return jnp.sum(change * (linked - self.pull - self.curvature * change / 2))

    def after(self, change: Array) -> "Column":
        pull = self.pull + self.curvature * change
        if self.link is not None:
            pull -= self.link * jnp.roll(change, 1) + jnp.roll(self.link * change, -1)
        return self._replace(pull=pull)


def column_of(scene: Scene, index: Array, anchors: Array | None) -> Column:
    """``anchors`` marks the cells that have a standard normal prior of their own."""
    weights, lags, link = scene.weights, scene.latent.lags, None
    if scene.labels is None:
        row = take(scene.precision, index)
        pull, diagonal = row @ scene.residuals, take(row, index)
    else:
        rows = take(scene.precision, index, axis=1).T[:, scene.labels]
        pull, diagonal = jnp.sum(rows * scene.residuals, axis=0), take(rows, index)
    pull, curvature = weights * pull, weights * diagonal
    if lags is not None:  # the cell also moves the next row's mean
        onward = scene.precision @ take(lags, index)
        pull -= jnp.roll(weights * (onward @ scene.residuals), -1)
        curvature += jnp.roll(weights, -1) * (take(lags, index) @ onward)
        link = weights * take(onward, index)
    if anchors is not None:
        pull += take(anchors, index) * take(scene.latent.values, index)
        curvature += take(anchors, index)
    return Column(pull, curvature, link)


def redraw_columns(scene: Scene, anchors: Array | None, noise: Any, redraw: Any) -> Scene:
    """Set each variable's cells in turn to ``redraw(index, values, column, free, noise)``.

    ``free`` marks cells that are independent given the rest. Where rows lag these are every
    other row, and each variable has two turns. ``noise`` has `turns` along its first axis.
    """
    (size, rows), lags = scene.residuals.shape, scene.latent.lags

    def sweep(carry: tuple[Array, Array], inputs: tuple[Array, Any]) -> tuple[Any, None]:
        (values, residuals), (parity, noise) = carry, inputs
        free = True if lags is None else jnp.arange(rows, dtype=jnp.int32) % 2 == parity
        before = scene._replace(latent=scene.latent._replace(values=values))

        def visit(residuals: Array, inputs: tuple[Array, Array, Any]) -> tuple[Array, Array]:
            index, old, noise = inputs
            column = column_of(before._replace(residuals=residuals), index, anchors)
            new = redraw(index, old, column, free, noise)
            residuals = put(residuals, index, take(residuals, index) + (new - old))
            if lags is not None:
                residuals -= jnp.outer(take(lags, index), jnp.roll(new - old, 1))
            return residuals, new

        # Were the cells carried too, XLA would copy them all for each variable.
        columns = jnp.arange(size, dtype=jnp.int32), values, noise
        return jax.lax.scan(visit, residuals, columns)[::-1], None

    parities = jnp.arange(turns(scene) // size, dtype=jnp.int32)
    inputs = parities, jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), noise)
    values, residuals = jax.lax.scan(sweep, (scene.latent.values, scene.residuals), inputs)[0]
    return scene._replace(latent=scene.latent._replace(values=values), residuals=residuals)


def turns(scene: Scene) -> int:
    return len(scene.residuals) * (1 if scene.latent.lags is None else 2)


def rescaled(graph: Graph, factor: Array) -> Graph:
    return graph._replace(scales=graph.scales * factor)


def moves_scales(prior: GraphPrior | None) -> bool:
    return prior is not None and isinstance(prior.precision_scale, tuple)

"""The interface of an update of the rows. Arrays of cells have the shape (p, rows)."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array


class Latent(NamedTuple):
    """The unobserved quantities that a chain carries. A field is None if the model lacks it."""

    values: Any = None  # every cell of the carried rows, in model units
    weights: Any = None  # (rows,): the precision multipliers of Student-t rows
    student_dof: Any = None
    scores: Any = None  # (factors, rows)
    ridge: Any = None  # (factors,): the prior precision of each factor's loadings
    lags: Any = None  # (p, p): from the row's variable to the column's
    level_effects: Any = None  # (p, levels) of the covariates that have many levels
    person_means: Any = None  # (p, people)
    between: Any = None  # the `Graph` of those means
    personal: Any = None  # the `Personal` coefficients under random effects
    # Where the rows' graphs differ, the next two cannot be integrated out, and are carried.
    effects: Any = None  # (regressors, p)
    loadings: Any = None  # (factors, p)
    extra: Any = None  # a dict, in which a part from outside the package keeps its state
    lag_parts: Any = None  # the `LagParts`, if the lags' prior has small parts


class RowState(NamedTuple):
    """The carried rows in the middle of an iteration. Each update keeps the residuals current."""

    latent: Latent
    residuals: Array
    counted: Array  # 1 for a row in the likelihood, else 0
    precision: Array  # (p, p), or (graphs, p, p) if `labels` gives each row's graph
    labels: Any = None
    graph: Any = None  # given with its prior only if an update may move its scales
    prior: Any = None
    loadings: Any = None  # (factors, p), if they were drawn for this iteration alone
    first: Any = None  # 1 for a row that begins a series and has a density of its own, else 0
    first_precision: Any = None
    person: Any = None  # of each row, where people's means are drawn
    centres: Any = 0.0  # (p, people): what people's means vary around, besides their regression
    chunks: Any = None  # where each person has a graph, as is the next
    rounding: Any = 0.0  # what the floor on people's variances adds to the sum of the distances

    @property
    def lags(self) -> Array | None:
        """(p, p), or (people, p, p) if each person has a graph; None if rows do not lag."""
        if self.latent.personal is None or self.latent.lags is None:
            return self.latent.lags
        return jnp.moveaxis(self.latent.personal.lags, -1, 0)

    @property
    def weights(self) -> Array:
        return self.counted if self.latent.weights is None else self.counted * self.latent.weights

    def by_row(self, vectors: Array) -> Array:
        """Give each row its own graph's vector from (graphs, p); one graph's is given as (p, 1)."""
        return vectors[:, None] if vectors.ndim == 1 else vectors.T[:, self.labels]

    def project(self, vectors: Array) -> Array:
        """Each row's residuals times its graph's vector, which is given as in `by_row`."""
        if vectors.ndim == 1:
            return vectors @ self.residuals
        return jnp.sum(self.by_row(vectors) * self.residuals, axis=0)

    def distances(self) -> Array:
        """Each row's squared Mahalanobis distance."""
        if self.chunks is not None:  # too many graphs to try each one on every row
            return jnp.sum(self.chunks.times(self.residuals, self.precision) * self.residuals, 0)
        distances = jnp.sum((self.precision @ self.residuals) * self.residuals, axis=-2)
        if self.labels is None:
            return distances
        return jnp.take_along_axis(distances, self.labels[None, :], axis=0)[0]

    def with_latent(self, **fields: Any) -> "RowState":
        return self._replace(latent=self.latent._replace(**fields))

    def with_scales(self, factor: Array) -> "RowState":
        """Multiply the graph's scales by a number, or by one number for each variable."""
        if (personal := self.latent.personal) is not None:
            log_scales = personal.log_scales + jnp.log(factor).reshape(-1, 1)
            self = self.with_latent(personal=personal._replace(log_scales=log_scales))
        return self._replace(
            graph=self.graph._replace(scales=self.graph.scales * factor),
            precision=self.precision * jnp.outer(factor, factor),
        )


class RowInfo(NamedTuple):
    """What an update of the rows gives to be recorded."""

    draw: dict[str, Array]  # stored with each draw
    totals: dict[str, Array]  # summed over the iterations
    imputed: Any = None  # the missing cells in the table's order, in model units
    spread: Any = 1.0  # multiplies a residual to give the units that are reported

    def merged(self, other: "RowInfo") -> "RowInfo":
        imputed = self.imputed if other.imputed is None else other.imputed
        return RowInfo(
            self.draw | other.draw, self.totals | other.totals, imputed, self.spread * other.spread
        )


class RowUpdate(Protocol):
    """A Gibbs or Metropolis update of one unobserved quantity. It is a pytree of its own data.

    If the quantity is a part of the rows' means, the update also has a method
    ``explained(latent)`` that returns that part as an array (p, rows).
    """

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Fill in this update's fields, given a guess at the residuals."""

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        """Redraw the quantity, leaving its conditional distribution invariant."""

    def log_density(self, latent: Latent, counted: Array) -> Array | float:
        """What it adds to the joint log density, besides the normal density of the residuals."""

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


class RowState(NamedTuple):
    """The carried rows in the middle of an iteration. Each update keeps the residuals current."""

    latent: Latent
    residuals: Array
    counted: Array  # 1 for a row in the likelihood, else 0
    precision: Array  # (p, p), or (graphs, p, p) if `labels` gives each row's graph
    labels: Any = None
    graph: Any = None  # given with its prior only if an update may move its scales
    prior: Any = None
    loadings: Any = None  # (factors, p)

    @property
    def weights(self) -> Array:
        return self.counted if self.latent.weights is None else self.counted * self.latent.weights

    def per_row(self, by_graph: Array) -> Array:
        """Pick each row's entry from (graphs, rows), or pass on the (rows,) of a single graph."""
        if self.labels is None:
            return by_graph
        return jnp.take_along_axis(by_graph, self.labels[None, :], axis=0)[0]

    def with_latent(self, **fields: Any) -> "RowState":
        return self._replace(latent=self.latent._replace(**fields))

    def with_scales(self, factor: Array) -> "RowState":
        """Multiply the graph's scales by a number, or by one number for each variable."""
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
    """A Gibbs or Metropolis update of one unobserved quantity. It is a pytree of its own data."""

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Fill in this update's fields, given a guess at the residuals."""

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]: ...

"""Rows with missing cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import latent
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import Graph, GraphPrior, Statistics, precision_of
from ggmsel.sampling.data import Data
from ggmsel.sampling.observations.base import Refreshed


class Gaps(NamedTuple):
    """The complete rows as sums; the chain carries only the incomplete ones."""

    products: Array
    total: Array
    rows: Array
    missing: Array  # (incomplete rows, p)
    cells: Array  # the flat positions of `missing`

    @property
    def has_units(self) -> bool:
        return True

    @classmethod
    def of(cls, data: Data) -> Any:
        incomplete = data.missing.any(axis=1)
        whole, missing = data.filled()[~incomplete], data.missing[incomplete]
        parts = whole.T @ whole, whole.sum(axis=0), np.array(float(data.rows)), missing
        return cls._make([*parts, np.flatnonzero(missing)])

    def start(self, data: Data, rng: np.random.Generator) -> np.ndarray:
        noise = self.missing * rng.standard_normal(self.missing.shape)
        return data.filled()[data.missing.any(axis=1)] + noise

    def redraw(
        self, rng_key: Array, values: Array, means: Array, precision_rows: Callable[[Array], Array]
    ) -> Array:
        residuals = latent.impute(rng_key, values - means, self.missing, precision_rows)
        return jnp.where(self.missing, means + residuals, values)

    def refresh(self, rng_key: Array, values: Array, graph: Graph, prior: GraphPrior) -> Refreshed:
        mean_key, cell_key = split(rng_key, 2)
        precision = precision_of(graph, prior)
        centre = (self.total + values.sum(axis=0)) / self.rows
        mean = latent.draw_gaussian(mean_key, centre, self.rows * precision)
        values = self.redraw(cell_key, values, mean, lambda index: take(precision, index)[None, :])
        total = self.total + values.sum(axis=0)
        scatter = self.products + values.T @ values - jnp.outer(total, total) / self.rows
        statistics = Statistics(scatter, self.rows - 1)
        return Refreshed(statistics, graph, values, mean, values.ravel()[self.cells])

"""Rows of which only each column's order counts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import latent
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import Graph, GraphPrior, Statistics, learned_scale_prior, precision_of
from ggmsel.sampling.data import Data
from ggmsel.sampling.observations.base import Refreshed


class Ranks(NamedTuple):
    """The order of each column; the chain carries centred latent normals (p, rows)."""

    levels: Array
    cells: Array  # the flat positions of level 0

    @property
    def has_units(self) -> bool:
        return False

    @classmethod
    def of(cls, data: Data) -> Any:
        rows, columns = np.nonzero(data.missing)
        return cls._make([data.levels(), columns * data.rows + rows])

    def start(self, data: Data, rng: np.random.Generator) -> np.ndarray:
        """Normal scores with ties broken at random."""
        values = rng.standard_normal((data.size, data.rows))
        for column, levels in zip(values, data.levels(), strict=True):
            seen = np.flatnonzero(levels)
            column[seen[np.argsort(levels[seen] + rng.random(len(seen)))]] = np.sort(column[seen])
        return values - values.mean(axis=1, keepdims=True)

    def refresh(self, rng_key: Array, values: Array, graph: Graph, prior: GraphPrior) -> Refreshed:
        mean_key, cell_key, scale_key = split(rng_key, 3)
        rows, precision = values.shape[1], precision_of(graph, prior)
        mean = latent.draw_gaussian(mean_key, jnp.zeros_like(graph.scales), rows * precision)
        values = latent.redraw_ranks(cell_key, values - mean[:, None], self.levels, precision)
        values -= values.mean(axis=1, keepdims=True)
        values, graph = latent.rescale_ranks(scale_key, values, graph, learned_scale_prior(prior))
        statistics = Statistics(values @ values.T, jnp.asarray(rows - 1, values.dtype))
        imputed = (values / values.std(axis=1, keepdims=True)).ravel()[self.cells]
        return Refreshed(statistics, graph, values, None, imputed if len(self.cells) else None)

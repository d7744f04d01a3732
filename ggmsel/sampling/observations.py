"""The three ways in which data reach the graph kernel: complete, with gaps, or as ranks.

Each has ``refresh``, which redraws whatever is unobserved and returns the statistics
that the graph is then updated on. The flat mean is drawn when needed and forgotten.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import latent
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import Graph, GraphPrior, Statistics, learned_scale_prior, precision_of
from ggmsel.sampling.data import Data


class Refreshed(NamedTuple):
    statistics: Statistics
    graph: Graph
    latent: Array
    mean: Array | None = None
    imputed: Array | None = None  # the missing cells, row by row, in model units


class Complete(NamedTuple):
    statistics: Statistics

    def refresh(self, rng_key: Array, values: Array, graph: Graph, prior: GraphPrior) -> Refreshed:
        return Refreshed(self.statistics, graph, values)


class Gaps(NamedTuple):
    """The complete rows as sums; the chain carries only the incomplete ones."""

    products: Array
    total: Array
    rows: Array
    missing: Array  # (incomplete rows, p)
    cells: Array  # the flat positions of `missing`

    def refresh(self, rng_key: Array, values: Array, graph: Graph, prior: GraphPrior) -> Refreshed:
        mean_key, cell_key = split(rng_key, 2)
        precision = precision_of(graph, prior)
        centre = (self.total + values.sum(axis=0)) / self.rows
        mean = latent.draw_gaussian(mean_key, centre, self.rows * precision)
        residuals = latent.impute(
            cell_key, values - mean, self.missing, lambda index: take(precision, index)[None, :]
        )
        values = jnp.where(self.missing, mean + residuals, values)
        total = self.total + values.sum(axis=0)
        scatter = self.products + values.T @ values - jnp.outer(total, total) / self.rows
        statistics = Statistics(scatter, self.rows - 1)
        return Refreshed(statistics, graph, values, mean, values.ravel()[self.cells])


class Ranks(NamedTuple):
    """The order of each column; the chain carries centred latent normals (p, rows)."""

    levels: Array
    cells: Array  # the flat positions of level 0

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


Observations = Complete | Gaps | Ranks


def observe(data: Data) -> Observations:
    """As NumPy arrays."""
    if data.copula:
        rows, columns = np.nonzero(data.missing)
        return Ranks(*(data.levels(), columns * data.rows + rows))  # type: ignore[arg-type]
    if not data.missing.any():
        return Complete(Statistics(*data.statistics))
    incomplete = data.missing.any(axis=1)
    whole, missing = data.filled()[~incomplete], data.missing[incomplete]
    parts = whole.T @ whole, whole.sum(axis=0), np.array(float(data.rows)), missing
    return Gaps(*parts, np.flatnonzero(missing))  # type: ignore[arg-type]


def initial_latent(data: Data, rng: np.random.Generator) -> np.ndarray:
    """Noise in the gaps and, for ranks, normal scores with ties broken at random."""
    if not data.copula:
        incomplete = data.missing.any(axis=1)
        if not incomplete.any():
            return np.zeros(0)
        missing = data.missing[incomplete]
        return data.filled()[incomplete] + missing * rng.standard_normal(missing.shape)
    values = rng.standard_normal((data.size, data.rows))
    for column, levels in zip(values, data.levels(), strict=True):
        seen = np.flatnonzero(levels)
        column[seen[np.argsort(levels[seen] + rng.random(len(seen)))]] = np.sort(column[seen])
    return values - values.mean(axis=1, keepdims=True)

"""What a way of observing rows offers, and the simplest one."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from ggmsel.models.graph import Graph, GraphPrior, Statistics
from ggmsel.sampling.data import Data


class Refreshed(NamedTuple):
    statistics: Statistics
    graph: Graph
    latent: Array
    mean: Array | None = None
    imputed: Array | None = None  # the missing cells, row by row, in model units


class Observations(Protocol):
    @property
    def has_units(self) -> bool:
        """Whether the scales mean anything."""

    def start(self, data: Data, rng: np.random.Generator) -> np.ndarray: ...

    def refresh(self, rng_key: Array, values: Array, graph: Graph, prior: GraphPrior) -> Refreshed:
        """Redraw whatever is unobserved. The flat mean is drawn when needed and forgotten."""


class Complete(NamedTuple):
    statistics: Statistics

    @property
    def has_units(self) -> bool:
        return True

    @classmethod
    def of(cls, data: Data) -> Any:
        return cls(Statistics(*data.statistics))

    def start(self, data: Data, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(0)

    def refresh(self, rng_key: Array, values: Array, graph: Graph, prior: GraphPrior) -> Refreshed:
        return Refreshed(self.statistics, graph, values)

"""A table in the middle of being simulated, to which each part of a model adds its own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Draft:
    """The rows lie by person and then by time. Without people, each group of rows is one series."""

    rng: np.random.Generator
    precisions: np.ndarray  # (graphs, p, p)
    graph: np.ndarray  # of each row
    person: np.ndarray  # of each row
    levels: np.ndarray  # (rows, p): the means around which rows lag
    shifts: np.ndarray  # (rows, p): the rest of the means
    weights: np.ndarray  # (rows,): each row's multiple of the precision
    lags: np.ndarray | None = None  # (graphs, p, p)
    own: tuple[np.ndarray, np.ndarray | None] | None = None  # each person's precision and lags
    clock: Any = None  # each row's time, or its day if the time has two columns
    columns: dict[Any, Any] = field(default_factory=dict)  # those that are not variables

    @property
    def shape(self) -> tuple[int, int]:
        return self.levels.shape

    @property
    def occasion(self) -> np.ndarray:
        """Each row's place among its person's."""
        return np.arange(len(self.person)) - np.searchsorted(self.person, self.person)

    def effect_of(self, values: np.ndarray) -> np.ndarray:
        """A random linear effect (rows, p) of some values, of half a standard deviation or so."""
        scores = (values - values.mean()) / (values.std() or 1)
        return np.outer(scores, self.rng.normal(0, 0.5, self.shape[1]))

    def latent_rows(self) -> np.ndarray:
        precisions, lags = (self.precisions, self.lags) if self.own is None else self.own
        owner = self.graph if self.own is None else self.person
        roots = np.linalg.cholesky(np.linalg.inv(precisions))
        noise = self.rng.standard_normal(self.shape) / np.sqrt(self.weights[:, None])
        rows = self.shifts.copy()
        for number, root in enumerate(roots):
            rows[owner == number] += noise[owner == number] @ root.T
        if lags is not None:
            for row in np.flatnonzero(self.occasion):
                rows[row] += rows[row - 1] @ lags[owner[row]]
        return self.levels + rows

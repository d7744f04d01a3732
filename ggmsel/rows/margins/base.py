"""The interface that every margin implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ggmsel.kernels.rows import RowUpdate
from ggmsel.models import GraphPrior
from ggmsel.rows import conditionals
from ggmsel.rows.layout import Layout

if TYPE_CHECKING:
    from ggmsel.rows.data import Data


@dataclass(frozen=True, eq=False)
class Margin(ABC):
    """The link between a table's cells and the latent Gaussian rows whose graph is fitted.

    Latent values are in "model units", in which each column has roughly mean 0 and variance 1.
    The methods for new rows take a block of posterior draws: ``means`` has the shape (draws, p) or
    (draws, rows, p), and ``precisions`` has the shape (draws, p, p).
    """

    data: "Data"

    title: ClassVar[str]  # the model's name in a summary
    has_scale: ClassVar[bool]  # whether the data identify the latent means and variances
    all_latent: ClassVar[bool]  # whether every cell is latent, and not just the missing ones

    @abstractmethod
    def updates(self, layout: Layout) -> list[RowUpdate]:
        """The updates of the latent cells of the carried rows."""

    def graph_prior(self, prior: GraphPrior) -> GraphPrior:
        """The prior that the chains use in place of the user's."""
        return prior

    @property
    @abstractmethod
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The location and scale that take each column from model units to those reported."""

    def units_near(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `units` that hold around a point. They vary only if the margin is curved."""
        return self.units

    @abstractmethod
    def to_model(self, values: np.ndarray) -> np.ndarray:
        """Turn rows of observed values into model units, keeping NaN in their gaps."""

    @abstractmethod
    def from_model(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Invert `to_model`. ``columns`` names the variable of each entry of the last axis."""

    @abstractmethod
    def log_densities(
        self,
        values: np.ndarray,
        means: np.ndarray,
        precisions: np.ndarray,
        student_dof: np.ndarray | None = None,
    ) -> np.ndarray:
        """The log density of each row's observed cells in the data's units, as (draws, rows)."""

    def predict(
        self, values: np.ndarray, blocks: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """Fill the rows' gaps from their observed cells, given blocks of (means, precisions)."""
        scores, total, draws = self.to_model(values), np.zeros(values.shape), 0
        for means, precisions in blocks:
            total += conditionals.filled_sum(scores, means, precisions)
            draws += len(precisions)
        expected = self.from_model(total / draws, np.arange(values.shape[1]))
        return np.where(np.isnan(values), expected, values)

    def rough_cells(self) -> np.ndarray:
        """Plausible latent cells of the fitted rows, without ties, and with zeros in the gaps."""
        return self.data.filled()

    def as_previous(self, values: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        """The best guess at some rows' latent cells, for the next rows to lag on."""
        return self.to_model(values)

    def identified(self, effects: np.ndarray) -> np.ndarray:
        """Take out of some effects (..., p) whatever the cells say nothing about."""
        return effects

    def imputed(self, cells: np.ndarray) -> np.ndarray:
        """Turn the chains' draws (draws, cells) of the missing cells into the data's units."""
        return self.from_model(cells, np.nonzero(self.data.missing)[1])

    def sample(
        self, scores: np.ndarray, rng: np.random.Generator, like: np.ndarray | None = None
    ) -> np.ndarray:
        """Draw observed rows given their latent rows, which lie along the last axis.

        If they replicate some observed rows, ``like`` holds those.
        """
        return self.from_model(scores, np.arange(scores.shape[-1]))

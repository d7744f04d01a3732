"""The Gaussian copula, in which a column's cells reveal only the order of the latent cells."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from ggmsel.kernels.rows import RowUpdate
from ggmsel.kernels.rows.ranks import MISSING, PADDING, Ranks
from ggmsel.models import GraphPrior
from ggmsel.models.rows import rank_prior
from ggmsel.rows import conditionals
from ggmsel.rows.layout import Layout, by_part, partitions
from ggmsel.rows.margins.base import Margin

if TYPE_CHECKING:
    from ggmsel.rows.data import Data

NO_DENSITY = (
    "A fit with copula=True gives no density for a row, because it learns nothing about each "
    "column's own distribution. Fit without the copula for this."
)
GRID = np.linspace(-4, 4, 81)


class RankMargin(Margin):
    """Hoff's (2007) extended rank likelihood. New rows use the columns' empirical quantiles.

    A latent column is standard normal, except in a mixture. ``Data.latent_quantiles`` then holds
    its values (p, points) at the normal scores `GRID`.
    """

    title = "Gaussian copula"
    has_scale = False
    all_latent = True

    def updates(self, layout: Layout) -> list[RowUpdate]:
        """The cells of a person or level that is always lowest, or highest, count as missing."""
        data = self.data
        assert data.values is not None
        ranks = [np.unique(column, return_inverse=True)[1] + 1 for column in data.values.T]
        levels = np.where(data.missing, MISSING, np.transpose(ranks)).astype(np.int32)
        ends = 1, levels.max(axis=0)
        for codes in partitions(data) if layout.flat_means and not data.study.time else []:
            for end in ends:
                alike = by_part(np.logical_and, codes, (levels == end) | (levels == MISSING), True)
                levels[alike[codes] & ~alike.all(axis=0)] = MISSING
        unknown = (levels == MISSING) | ~data.study.counted[:, None]
        anchors = None if data.study.is_panel else layout.anchors(unknown)  # a panel is recentred
        return [Ranks(layout.carry(levels - PADDING) + PADDING, layout.cells, anchors)]

    def graph_prior(self, prior: GraphPrior) -> GraphPrior:
        study = self.data.study
        return rank_prior(prior, 0 if study.is_blank else study.flat_effects)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.data.size), np.ones(self.data.size)

    @cached_property
    def _sorted(self) -> list[np.ndarray]:
        assert self.data.values is not None
        return [np.sort(column[~np.isnan(column)]) for column in self.data.values.T]

    def to_model(self, values: np.ndarray) -> np.ndarray:
        shares = [
            (np.searchsorted(seen, column) + np.searchsorted(seen, column, "right") + 1)
            / (2 * len(seen) + 2)
            for seen, column in zip(self._sorted, values.T, strict=True)
        ]
        scores = ndtri(np.column_stack(shares))
        if (quantiles := self.data.latent_quantiles) is not None:
            pairs = zip(scores.T, quantiles, strict=True)
            scores = np.column_stack([np.interp(own, GRID, points) for own, points in pairs])
        return np.where(np.isnan(values), np.nan, scores)

    def rough_cells(self) -> np.ndarray:
        """Normal scores with ties broken at random, since tied rows would look like clusters."""
        assert self.data.values is not None
        values, noise = (
            self.data.values.T,
            np.random.default_rng(0).random(self.data.values.T.shape),
        )
        ranks = np.lexsort((noise, values)).argsort(axis=1).T + 1  # NaN comes last
        seen = ~self.data.missing
        return ndtri(np.where(seen, ranks / (seen.sum(axis=0) + 1), 0.5))

    def from_model(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if (quantiles := self.data.latent_quantiles) is not None:
            scores = np.array(scores, float)
            for column in np.unique(columns):
                own = scores[..., columns == column]
                scores[..., columns == column] = np.interp(own, quantiles[column], GRID)
        counts = np.array([len(seen) for seen in self._sorted])
        rank = np.minimum((ndtr(scores) * counts[columns]).astype(int), counts[columns] - 1)
        return np.concatenate(self._sorted)[(np.cumsum(counts) - counts)[columns] + rank]

    def log_densities(
        self,
        values: np.ndarray,
        means: np.ndarray,
        precisions: np.ndarray,
        student_dof: np.ndarray | None = None,
    ) -> np.ndarray:
        """A mixture gets the density of the latent scores, which is enough to compare clusters."""
        if self.data.latent_quantiles is None:
            raise ValueError(NO_DENSITY)
        return conditionals.log_densities(self.to_model(values), means, precisions, student_dof)


def latent_quantiles(data: "Data", cells: list[np.ndarray]) -> np.ndarray:
    """Average the quantiles of the standardised latent columns over some draws of the cells."""
    values = np.array(cells)[..., : data.rows]
    values = np.where(data.missing[data.study.order].T, np.nan, values)
    values = (values - np.nanmean(values, 2, keepdims=True)) / np.nanstd(values, 2, keepdims=True)
    quantiles = np.nanquantile(values, ndtr(GRID), axis=2).mean(axis=1).T
    return quantiles + 1e-9 * GRID  # strictly increasing, so that it can be inverted

"""The Gaussian margin, in which an observed cell is the latent cell itself."""

from functools import cached_property

import numpy as np

from ggmsel.kernels.rows import RowUpdate
from ggmsel.kernels.rows.gaps import Gaps
from ggmsel.rows import conditionals
from ggmsel.rows.layout import Layout
from ggmsel.rows.margins.base import Margin
from ggmsel.tables import standardise


class GaussianMargin(Margin):
    """Columns are standardised, and only their missing cells are latent."""

    title = "Gaussian"
    has_scale = True
    all_latent = False

    def updates(self, layout: Layout) -> list[RowUpdate]:
        if not (missing := self.data.missing).any():
            return []
        anchors = layout.anchors(missing)
        return [Gaps(layout.carry(missing), layout.cells, anchors, layout.incomplete)]

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        data = self.data
        if data.covariance is not None:
            return np.zeros(data.size), np.sqrt(np.diagonal(data.covariance))
        if data.values is None:
            return np.zeros(data.size), np.ones(data.size)
        if not data.student:
            return standardise(data.values)[1:]
        # An outlier must not set the units of the other rows. Saved draws rely on this formula.
        low, middle, high = np.nanquantile(data.values, (0.1, 0.5, 0.9), axis=0)
        reach = np.where(high > low, 3 * (high - low), np.inf)
        return standardise(np.clip(data.values, middle - reach, middle + reach))[1:]

    def to_model(self, values: np.ndarray) -> np.ndarray:
        location, scale = self.units
        return (values - location) / scale

    def from_model(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        location, scale = self.units
        return location[columns] + scale[columns] * scores

    def log_densities(
        self,
        values: np.ndarray,
        means: np.ndarray,
        precisions: np.ndarray,
        student_dof: np.ndarray | None = None,
    ) -> np.ndarray:
        logs = conditionals.log_densities(self.to_model(values), means, precisions, student_dof)
        return logs - ~np.isnan(values) @ np.log(self.units[1])

"""A margin in which a monotone transformation of each column is Gaussian.

The transformation is a shifted logarithm that keeps the column's lowest and highest value in
place. Its one parameter, the curvature, is the logarithm of its slope at the lowest value over
that at the highest. Zero leaves a column as it is, a positive curvature removes a skew to the
right, and a negative one a skew to the left. Beyond the observed range it goes on as a straight
line, so that it maps the whole real line onto itself and the density of a row integrates to one.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ggmsel.kernels.rows import RowUpdate
from ggmsel.rows.layout import Layout
from ggmsel.rows.margins.base import Margin
from ggmsel.rows.margins.gaussian import GaussianMargin

_STRAIGHT = 1e-10  # stands for a curvature of zero, at which the formulas are 0 / 0


class ShiftedLogarithm(NamedTuple):
    """Each field has an entry for each column, and columns lie along the last axis of values."""

    lowest: np.ndarray
    span: np.ndarray
    curvature: np.ndarray

    @classmethod
    def over(cls, values: np.ndarray, curvature: np.ndarray) -> "ShiftedLogarithm":
        lowest, highest = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        return cls(lowest, highest - lowest, np.where(curvature == 0, _STRAIGHT, curvature))

    def _unit_slopes(self, places: np.ndarray) -> np.ndarray:
        """At places between 0, for the lowest value, and 1, for the highest."""
        growth = np.expm1(self.curvature)
        return growth / self.curvature / (1 + growth * places)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return self._unit_slopes(np.clip((values - self.lowest) / self.span, 0, 1))

    def apply(self, values: np.ndarray) -> np.ndarray:
        places = (values - self.lowest) / self.span
        inside = np.clip(places, 0, 1)
        curved = np.log1p(np.expm1(self.curvature) * inside) / self.curvature
        return self.lowest + self.span * (curved + (places - inside) * self._unit_slopes(inside))

    def invert(self, transformed: np.ndarray) -> np.ndarray:
        places = (transformed - self.lowest) / self.span
        curved = np.clip(places, 0, 1)
        inside = np.expm1(self.curvature * curved) / np.expm1(self.curvature)
        return self.lowest + self.span * (inside + (places - curved) / self._unit_slopes(inside))


class TransformedMargin(Margin):
    """The curvatures are fixed, so the chains see a Gaussian margin of the transformed columns."""

    title = "Transformed Gaussian"
    has_scale = True
    all_latent = False

    @cached_property
    def _transformation(self) -> ShiftedLogarithm:
        assert self.data.values is not None
        assert self.data.curvature is not None
        return ShiftedLogarithm.over(self.data.values, self.data.curvature)

    @cached_property
    def _gaussian(self) -> GaussianMargin:
        assert self.data.values is not None
        values = self._transformation.apply(self.data.values)
        return GaussianMargin(replace(self.data, values=values, margin_name="gaussian"))

    def updates(self, layout: Layout) -> list[RowUpdate]:
        return self._gaussian.updates(layout)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return self.units_near(np.zeros(self.data.size))

    def units_near(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the tangent to `from_model` at the point."""
        values = self.from_model(scores, np.arange(self.data.size))
        scale = self._gaussian.units[1] / self._transformation.slopes(values)
        return values - scale * scores, scale

    def to_model(self, values: np.ndarray) -> np.ndarray:
        return self._gaussian.to_model(self._transformation.apply(values))

    def from_model(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        of_columns = ShiftedLogarithm(*(field[columns] for field in self._transformation))
        return of_columns.invert(self._gaussian.from_model(scores, columns))

    def log_densities(
        self,
        values: np.ndarray,
        means: np.ndarray,
        precisions: np.ndarray,
        student_dof: np.ndarray | None = None,
    ) -> np.ndarray:
        transformed, slopes = (
            self._transformation.apply(values),
            self._transformation.slopes(values),
        )
        logs = self._gaussian.log_densities(transformed, means, precisions, student_dof)
        return logs + np.nansum(np.log(slopes), axis=1)  # the Jacobian of the observed cells

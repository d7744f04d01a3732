"""A checked table in the standardised form that the chains work on."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ggmsel.tables import standardise
from ggmsel.tables.checks.dependence import CONSTANT_SUMS, sum_constancy
from ggmsel.tables.study import Study


@dataclass(frozen=True, eq=False)
class Data:
    """Rows, or a covariance in their place, or neither for a run of the prior alone."""

    labels: tuple[Hashable, ...]
    rows: int
    values: np.ndarray | None = None  # in the user's units, NaN where missing
    row_labels: tuple[str, ...] = ()
    covariance: np.ndarray | None = None
    copula: bool = False
    start_labels: np.ndarray | None = None  # a mixture's, if the user gave them
    described: Study | None = None  # see `study`
    student: bool = False
    factors: int = 0

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def study(self) -> Study:
        return self.described or Study.blank(len(self.missing))

    @cached_property
    def missing(self) -> np.ndarray:
        return np.zeros((0, self.size), bool) if self.values is None else np.isnan(self.values)

    @cached_property
    def lacks_totals(self) -> bool:
        """Whether these are logarithms of a composition, whose totals go with the factors."""
        plain = not self.missing.any() and self.study.subject is None and not self.study.time
        if self.values is None or not self.factors or not plain:
            return False
        below = self.values - self.values.max()
        return any(sum_constancy(base**below) > CONSTANT_SUMS for base in (2, np.e, 10))

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The location and scale of each column. A copula's normals have none."""
        if self.covariance is not None:
            return np.zeros(self.size), np.sqrt(np.diagonal(self.covariance))
        if self.values is None or self.copula:
            return np.zeros(self.size), np.ones(self.size)
        if not self.student:
            return standardise(self.values)[1:]
        # A wild row must not set the units of the rest. Saved draws rely on this very formula.
        low, middle, high = np.nanquantile(self.values, (0.1, 0.5, 0.9), axis=0)
        reach = np.where(high > low, 3 * (high - low), np.inf)
        return standardise(np.clip(self.values, middle - reach, middle + reach))[1:]

    @cached_property
    def covariate_units(self) -> tuple[np.ndarray, np.ndarray]:
        return standardise(self.study.design)[1:]

    def regressors(self, study: Study) -> np.ndarray:
        """The standardised covariates of the fitted rows, or of new ones."""
        return (study.design - self.covariate_units[0]) / self.covariate_units[1]

    @cached_property
    def _sorted(self) -> list[np.ndarray]:
        assert self.values is not None
        return [np.sort(column[~np.isnan(column)]) for column in self.values.T]

    def to_model(self, values: np.ndarray) -> np.ndarray:
        """Rows in the user's units as standard scores or, for a copula, normal scores."""
        if not self.copula:
            location, scale = self.units
            return (values - location) / scale
        shares = [
            (np.searchsorted(seen, column) + np.searchsorted(seen, column, "right") + 1)
            / (2 * len(seen) + 2)
            for seen, column in zip(self._sorted, values.T, strict=True)
        ]
        return np.where(np.isnan(values), np.nan, ndtri(np.column_stack(shares)))

    def from_model(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The inverse of `to_model`; ``columns`` names the variable of each last-axis entry."""
        if not self.copula:
            location, scale = self.units
            return location[columns] + scale[columns] * scores
        counts = np.array([len(seen) for seen in self._sorted])
        rank = np.minimum((ndtr(scores) * counts[columns]).astype(int), counts[columns] - 1)
        return np.concatenate(self._sorted)[(np.cumsum(counts) - counts)[columns] + rank]

    def filled(self) -> np.ndarray:
        """The rows in model units, with the mean in every gap."""
        assert self.values is not None
        return np.nan_to_num(self.to_model(self.values), copy=False)

    @cached_property
    def statistics(self) -> tuple[Any, Any]:
        """The scatter and its degrees of freedom; for latent data, those of `filled`."""
        dof = np.array(max(self.rows - 1.0, 0.0))
        if self.covariance is not None:
            return dof * self.covariance / np.outer(self.units[1], self.units[1]), dof
        if self.values is None:
            return np.zeros((self.size, self.size)), dof
        centred = self.filled()
        centred -= centred.mean(axis=0)
        return centred.T @ centred, dof

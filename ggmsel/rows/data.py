"""A checked table in the standardised form that the chains work on."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ggmsel.models.rows import DEFAULT_LAGS, LagChoice
from ggmsel.rows.margins import MARGINS, Margin
from ggmsel.tables import standardise
from ggmsel.tables.checks.dependence import are_log_shares
from ggmsel.tables.counts import Depths
from ggmsel.tables.study import Study


@dataclass(frozen=True, eq=False)
class Data:
    """Rows, or a covariance in their place, or neither for a run of the prior alone."""

    labels: tuple[Hashable, ...]
    rows: int
    values: np.ndarray | None = None  # in the user's units, NaN where missing
    row_labels: tuple[str, ...] = ()
    covariance: np.ndarray | None = None
    margin_name: str = "gaussian"
    start_labels: np.ndarray | None = None  # a mixture's, if the user gave them
    described: Study | None = None  # see `study`
    student: bool = False
    factors: int = 0
    depths: Depths | None = None  # of counts
    curvature: np.ndarray | None = None  # of each column, for the transformed margin
    centred: bool = False  # whether the rows are centred log ratios, to be fitted like log shares
    group: str | None = None  # its name, if these rows are one of several groups
    grouped_by: str | None = None  # the column that gave those groups, if one did
    excluded: tuple[str, ...] = ()  # the table's columns that were left out
    outside_terms: tuple[Any, ...] = ()  # the parts of the model that no field above describes
    latent_quantiles: np.ndarray | None = None  # see `RankMargin`
    lag_choice: LagChoice = DEFAULT_LAGS  # which matters only if the rows lag

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def margin(self) -> Margin:
        return MARGINS[self.margin_name](self)

    @property
    def copula(self) -> bool:
        return self.margin_name == "ranks"

    @cached_property
    def study(self) -> Study:
        return self.described or Study.blank(len(self.missing))

    @cached_property
    def missing(self) -> np.ndarray:
        return np.zeros((0, self.size), bool) if self.values is None else np.isnan(self.values)

    @cached_property
    def lacks_totals(self) -> bool:
        """Whether these are logarithms of a composition, whose totals go with the factors."""
        plain = (
            self.depths is None
            and not self.missing.any()
            and self.study.subject is None
            and not self.study.time
        )
        if self.values is None or not self.factors or not plain:
            return False
        return self.centred or are_log_shares(self.values)

    @property
    def is_plain(self) -> bool:
        """Whether the scatter matrix says all that the likelihood needs."""
        latent = self.margin.all_latent or self.student or self.factors or self.missing.any()
        return self.study.is_blank and not latent and not self.outside_terms

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `ggmsel.fit` that give this model of the rows, with none automatic."""
        study = self.study
        return {
            "copula": self.copula,
            "counts": self.depths is not None,
            "depth": None if self.depths is None else self.depths.wanted(self.labels).as_argument(),
            "tails": "student" if self.student else "gaussian",
            "covariates": [x.name for x in study.given_covariates],
            "categorical": [x.name for x in study.given_covariates if x.levels],
            "exclude": list(self.excluded),
            "subject": study.subject,
            "time": list(study.time),
            "trend": study.timing.trend,
            "cycle": list(study.timing.cycles),
            "factors": self.factors,
            "random_effects": study.people_model == "personal",
        }

    @property
    def members(self) -> np.ndarray:
        """For each row, the number of what a mixture clusters: its person, or itself."""
        return self.study.person if self.study.people_model == "clustered" else np.arange(self.rows)

    @cached_property
    def within_part(self) -> "Data":
        """The same table under `Study.within_part`."""
        return replace(self, described=self.study.within_part) if self.study.is_panel else self

    @property
    def drawn_covariates(self) -> list[int]:
        """The covariates whose effects are drawn level by level, and not as regressors."""
        if self.lacks_totals or self.study.has_own_graphs:
            return []
        return [x for x in self.study.many_levelled if not self.study.between_covariates[x]]

    @cached_property
    def integrated_terms(self) -> np.ndarray:
        """Which terms are the regressors of the rows."""
        drawn = np.isin([place for place, _ in self.study.terms], self.drawn_covariates)
        return ~drawn & ~self.study.between_terms

    @cached_property
    def covariate_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each column of the design."""
        study, dense = self.study, self.study.dense_terms
        location = np.where(dense, 0, study.design.sum(axis=0) / max(self.rows, 1))
        scale = np.sqrt(location * (1 - location) * self.rows / max(self.rows - 1, 1))
        if dense.any():
            _, location[dense], scale[dense] = standardise(study.dense_design)
        return location, np.where(scale > 0, scale, 1)

    def regressors(self, study: Study, terms: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Some standardised columns of the design of the fitted rows, or of new ones."""
        location, scale = self.covariate_units
        return (study.design[:, terms].toarray() - location[terms]) / scale[terms]

    def explained(self, study: Study, effects: np.ndarray) -> np.ndarray:
        """The standardised design times ``effects`` (draws, terms, p), as (draws, rows, p)."""
        dense, (location, scale) = self.study.dense_terms, self.covariate_units
        total = self.regressors(study, dense) @ effects[:, dense]
        if not dense.all():
            indicators, slopes = study.design[:, ~dense], effects[:, ~dense] / scale[~dense, None]
            total += np.stack([indicators @ x - location[~dense] @ x for x in slopes])
        return total

    def filled(self) -> np.ndarray:
        """The rows in model units, with the mean in every gap."""
        assert self.values is not None
        return np.nan_to_num(self.margin.to_model(self.values), copy=False)

    @cached_property
    def statistics(self) -> tuple[Any, Any]:
        """The scatter and its degrees of freedom; for latent data, those of `filled`."""
        dof = np.array(max(self.rows - 1.0, 0.0))
        if self.covariance is not None:
            return dof * self.covariance / np.outer(*[self.margin.units[1]] * 2), dof
        if self.values is None:
            return np.zeros((self.size, self.size)), dof
        centred = self.filled()
        centred -= centred.mean(axis=0)
        return centred.T @ centred, dof

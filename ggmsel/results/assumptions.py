"""Whether the model suits the table, judged on what it leaves unexplained.

A limit is the larger of what chance gives and what begins to add false edges.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ggmsel.rows.data import Data
from ggmsel.rows.pilot import has_coarse_columns, kurtosis
from ggmsel.rows.refusals import why_refused
from ggmsel.tables.checks.codes import codes_to_blank, find_codes
from ggmsel.tables.checks.dependence import CONSTANT_SUMS, is_centred, sum_constancy
from ggmsel.tables.counts import looks_like_counts
from ggmsel.tables.messages import (
    CENTRED,
    COPULA,
    COVARIATES,
    FACTORS,
    SUBJECT,
    TIME,
    TRANSFORM,
    filled_in,
    flag,
    listing,
    name_columns,
)
from ggmsel.tables.study.patterns import Pattern, find_cycle, find_trend
from ggmsel.tables.study.terms import HIGHEST_DEGREE, plain_period

_WILD, _FEW_LEVELS, _JUDGED_ROWS = 4.0, 10, 50_000
_TOO_FEW = "the rows are too few"
_NEAR_COPY, _NAMED_PAIRS = 0.95, 4
_ZERO_GAP = 0.05
_LEADING = 3  # principal components that are searched for batches and drift
_COMMON_FACTOR = "share of variance in one common factor"
_DENSE_BLOCKS = "variance inflation of a dense graph on few rows"
_TRANSFORMING = "gain in log evidence from transforming the columns"
UNCHECKED = "number of checks that ended in an error"
ADVICE = (
    UNCHECKED,
    _COMMON_FACTOR,
    _DENSE_BLOCKS,
    _TRANSFORMING,
)  # a failure of any other check adds false edges
STUDENT = "tails='student' (--tails student)"
# The change to a model's arguments that each option stands for. Only the user can name a column.
_CHANGES: dict[str, dict[str, Any]] = {
    STUDENT: {"tails": "student"},
    COPULA: {"copula": True, "tails": "auto"},
    FACTORS: {"factors": "auto"},
    TRANSFORM: {"transform": True},
}
_COLUMNS = {COVARIATES: "covariates", SUBJECT: "subject", TIME: "time"}
_LONG_MEMORY = (
    "More than the previous row matters, as in a series that was filtered or smoothed. Fit it as "
    "it was recorded, or keep only rows that lie further apart in time."
)
MISFIT = "The model does not suit the table, so expect more false edges than stated."


class Assumption(NamedTuple):
    """A check that could not be made has NaN as its value, and the reason as its remedy."""

    check: str
    value: float
    limit: float
    remedy: str
    change: dict[str, Any] | None = None  # of the model's arguments, if the remedy is one

    @classmethod
    def skipped(cls, check: str, reason: str) -> "Assumption":
        return cls(check, np.nan, np.nan, f"Not checked, because {reason}.")

    @property
    def serious(self) -> bool:
        return self.check not in ADVICE

    @property
    def passed(self) -> bool:
        return not self.value > self.limit

    def __str__(self) -> str:
        if np.isnan(self.value):
            return f"The {self.check}: {self.remedy}"
        return f"The {self.check} is {self.value:.2g} (limit {self.limit:.2g}). {self.remedy}"


def attempted(*checks: Callable[[], Assumption | list[Assumption]]) -> list[Assumption]:
    """Run each check. One that ends in an error is reported as such, and costs nothing else."""
    found: list[Assumption] = []
    for check in checks:
        try:
            found += outcome if isinstance(outcome := check(), list) else [outcome]
        except Exception as error:
            remedy = f"The draws are not affected. The error was {type(error).__name__}: {error}"
            found.append(Assumption(UNCHECKED, 1, 0, remedy))
    return found


def dense_blocks(inflation: np.ndarray, rows: int, density: float) -> Assumption:
    """Check for a dense, collinear graph on few rows, in which a sparse prior drops many edges."""
    size = len(inflation)
    if rows >= 4 * size or density * (size - 1) <= 2.2:
        return Assumption.skipped(_DENSE_BLOCKS, "the rows are many or the graph is sparse")
    remedy = (
        "Many edges may be missed. If the variables form dense blocks, compare with "
        "Prior(structure='communities'). In Python, also give that prior inclusion=Beta(1, 1)."
    )
    return Assumption(_DENSE_BLOCKS, np.quantile(inflation, 0.75), 10, remedy)


def idle_factors(in_use: np.ndarray) -> Assumption:
    """Check that a linked group has kept a factor, given which are in use in each draw.

    Every group pays for loadings of its own, but they pay together for the edges that they share.
    """
    remedy = (
        "Among linked groups, shared edges can stand in for a hidden cause that they all have. "
        "Trust only the edges that link='none' (--link none) also finds."
    )
    idle = float(np.mean(~in_use.any(axis=1)))
    return Assumption("share of draws that use none of the hidden factors", idle, 0.5, remedy)


def zeros(values: np.ndarray, replicates: Iterable[np.ndarray]) -> Assumption:
    """Compare the share of zeros among the observed counts with that in tables from the fit."""
    seen = ~np.isnan(values)
    found = np.mean(values[seen] == 0)
    shares = [np.mean(table[seen] == 0) for table in replicates]
    remedy = (
        f"Of the counts {found:.0%} are zero, and the model expects {np.mean(shares):.0%}. If some "
        f"zeros are cells that were not measured, make them missing. If kinds of samples lack "
        f"different columns, name the kinds in {COVARIATES} or cluster the rows."
    )
    gap, limit = abs(found - np.mean(shares)), max(_ZERO_GAP, 4 * np.std(shares))
    return Assumption("gap between the share of zeros and the model's", gap, limit, remedy)


def skewed_clusters(gain: float, limit: float) -> Assumption:
    """Check a whole mixture for skew, which extra clusters can hide from the checks of each."""
    remedy = f"The clusters are skewed, which can add clusters or misplace rows. Use {TRANSFORM}."
    return Assumption(_TRANSFORMING, gain, limit, remedy, _CHANGES[TRANSFORM])


def near_copies(data: Data) -> str:
    """A sentence on the columns that are almost perfectly correlated, if there are any."""
    scatter = data.statistics[0]
    scale = np.sqrt(scatter.diagonal()) + 1e-150
    strength = np.triu(np.abs(scatter / scale / scale[:, None]), 1)
    pairs = np.argwhere(strength > _NEAR_COPY)
    pairs = pairs[np.argsort(-strength[tuple(pairs.T)])]
    named = [" and ".join(listing([data.labels[x]]) for x in pair) for pair in pairs[:_NAMED_PAIRS]]
    named += [f"and {len(pairs) - _NAMED_PAIRS:,} more pairs"] * (len(pairs) > _NAMED_PAIRS)
    text = f" Some columns nearly copy each other, so drop or combine them: {'; '.join(named)}."
    return text * bool(named)


def describe_skipped(checks: pd.DataFrame) -> list[str]:
    """A sentence on the checks for false edges that could not be made, if there are any."""
    skipped = checks["check"][checks["value"].isna() & ~checks["check"].isin(ADVICE)].unique()
    return [f"Not checked: the {'; the '.join(skipped)}."] * bool(len(skipped))


def as_frame(assumptions: list[Assumption]) -> pd.DataFrame:
    rows = [(*x[:3], x.passed, x.remedy) for x in assumptions]
    table = pd.DataFrame(rows, columns=["check", "value", "limit", "passed", "remedy"])
    return table.astype({"value": float, "limit": float, "passed": bool})


class Residuals:
    """The checks of a fit's residuals, which are (rows, p) with NaN where there is none.

    ``weights`` are those of Student-t rows. ``fitted`` holds the arguments of the fit that the
    data do not record, such as its method, so that no remedy names what would be refused.
    """

    def __init__(
        self,
        data: Data,
        values: np.ndarray,
        weights: np.ndarray | None,
        fitted: Mapping[str, Any] | None = None,
    ) -> None:
        self.raw = values = np.where(np.isfinite(values), values, np.nan)
        if data.depths is not None:  # rough residuals are not centred within a cluster
            values = values - np.nansum(values, 0) / np.maximum(np.sum(~np.isnan(values), 0), 1)
        self.data, self.study = data, data.study
        self.arguments = data.arguments | dict(fitted or {})
        # Neighbours stay side by side, since a series is sorted and a table keeps its own order.
        order = self.study.order if self.study.time else np.arange(data.rows)
        self.rows = order[~np.isnan(values[order]).all(axis=1)][:_JUDGED_ROWS]
        weighted = values if weights is None else values * np.sqrt(weights[:, None])
        self.weighted = weighted
        self.scores = weighted[self.rows] / (np.sqrt(_mean_square(weighted[self.rows])) + 1e-300)

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """The principal components' variances and scores, the largest first."""
        filled = np.nan_to_num(self.scores)
        left, strengths, _ = np.linalg.svd(filled, full_matrices=False)
        kept = strengths > 1e-6 * strengths.max(initial=0)
        return strengths[kept] ** 2 / len(filled), left[:, kept]

    def check(self, density: float) -> list[Assumption]:
        """Run every check that applies. ``density`` is the share of pairs that the fit links."""
        if not len(self.components[0]):
            return [Assumption.skipped("shape of the residuals", "none is finite and above zero")]
        if self.data.depths is not None:  # the shape of counts is checked by `zeros`
            checks = [self.neighbours, self.drift, self.duplicates]
        else:
            checks = [self.tails, self.wild_cells, self.skew] * self.data.margin.has_scale
            checks += [self.trend, self.cycle] * bool(self.study.time)
            checks += [self.neighbours, self.drift, self.duplicates, self.row_sums]
        return attempted(*checks, lambda: self.common_factor(density))

    def _allows(self, option: str) -> bool:
        """Whether the model lacks an option, and may take it with this table."""
        data, arguments = self.data, self.arguments
        if option in _COLUMNS:
            name = _COLUMNS[option]
            taken = option != COVARIATES and arguments[name]
            return not taken and not why_refused(arguments | {name: "a column"})
        room = data.size >= 3 and self.study.counted.sum() - self.study.flat_effects >= 2
        unsuited = {
            STUDENT: data.student,
            # Counts have had their own warning, and ranks would mend neither them nor log shares.
            COPULA: data.lacks_totals
            or (data.values is not None and looks_like_counts(data.values)),
            FACTORS: data.factors or not room,
            TRANSFORM: "components" not in arguments or arguments.get("transform"),
        }
        return not unsuited[option] and not why_refused(arguments | _CHANGES[option])

    def _change(self, *options: str) -> dict[str, Any] | None:
        """That of the first of these options that is allowed."""
        return next((_CHANGES[option] for option in options if self._allows(option)), None)

    def _offer(self, option: str, text: str) -> str:
        """Put an option into the text, or else return nothing if it is not allowed."""
        replaced = " in place of Student-t tails" * (option == COPULA and self.data.student)
        return text.format(option + replaced) if self._allows(option) else ""

    def tails(self) -> Assumption:
        excess, chance = kurtosis(self.data, self.weighted, self.study.is_panel)
        check = "excess kurtosis of the rows"
        if np.isinf(chance):
            return Assumption.skipped(check, _TOO_FEW)
        option, text = STUDENT, "Heavy tails or outlying rows call for {}."
        if self.data.student:
            option, text = COPULA, "The tails are heavier than Student's; use {}."
        elif has_coarse_columns(self.data):
            option, text = COPULA, "Answers on a coarse scale call for {}."
        remedy = self._offer(option, text) or "Look for outlying rows, or transform the columns."
        return self._of_shape(check, excess, max(chance, 0.1), remedy, option)

    def _of_shape(
        self, check: str, value: float, limit: float, remedy: str, *options: str
    ) -> Assumption:
        """If codes for missing values may be the cause, the table must change and not the model."""
        if value > limit and self._codes:
            return Assumption(check, value, limit, self._codes)
        return Assumption(check, value, limit, remedy, self._change(*options))

    def wild_cells(self) -> Assumption:
        seen = np.count_nonzero(~np.isnan(self.scores))
        wild = np.abs(self.scores) > _WILD
        chance = np.ceil(special.pdtrik(0.999, 2 * special.ndtr(-_WILD) * seen)) + 1
        where = self._worst(wild.sum(axis=0))
        remedy = f"Look for errors in {where}."
        remedy += self._offer(COPULA, " Or use {}, since such cells cannot sway ranks.")
        check = "share of cells far out for their column"
        limit = max(chance / seen, 0.003)
        return Assumption(check, wild.sum() / seen, limit, remedy, self._change(COPULA))

    def skew(self) -> Assumption:
        """Check the columns' skew, as measured by their 10%, 50% and 90% points.

        Unlike the third moment, that measure ignores heavy tails and wild cells.
        """
        assert self.data.values is not None
        skews, values = np.zeros(self.data.size), self.data.values[self.rows[:2000]]
        judged, check = np.zeros(self.data.size, bool), "skew of the columns"
        for index, column in enumerate(self.raw[self.rows].T):
            column = column[~np.isnan(column)]
            if len(column) > _FEW_LEVELS < len(np.unique(values[:, index])):
                low, middle, high = np.quantile(column, (0.1, 0.5, 0.9))
                skew = abs(high + low - 2 * middle) / (high - low + 1e-300)
                skews[index], judged[index] = skew * np.sqrt(len(column) / len(self.rows)), True
        if not np.quantile(1.0 * judged, 0.75):
            return Assumption.skipped(check, f"most columns have at most {_FEW_LEVELS} values")
        limit = max(0.25, 3.2 / np.sqrt(len(self.rows) - self.study.flat_effects + 1))
        remedy = f"Take logarithms of {self._worst(skews)} and the like."
        remedy += self._offer(COPULA, " Or use {}.")
        remedy += self._offer(TRANSFORM, " Or use {}.")
        value = np.quantile(skews, 0.75)
        return self._of_shape(check, value, limit, remedy, TRANSFORM, COPULA)

    @cached_property
    def _codes(self) -> str:
        """The remedy for a column's odd shape, if codes for missing values may be the cause."""
        assert self.data.values is not None
        if not (found := find_codes(self.data.values)):
            return ""
        table = pd.DataFrame(self.data.values, columns=list(map(str, self.data.labels)))
        codes = codes_to_blank(table, {x: list(table.columns[y]) for x, y in found.items()})
        return f"Some cells look like codes for a missing value. Use {filled_in('missing', codes)}."

    @cached_property
    def _variables(self) -> np.ndarray:
        assert self.data.values is not None
        return self.data.margin.to_model(self.data.values)

    def trend(self) -> Assumption:
        check, found = "share of variance in a trend", find_trend(self.study, self._variables)
        if found is None:
            curved = self.study.timing.trend == HIGHEST_DEGREE
            return Assumption.skipped(
                check, "the trend has its highest degree" if curved else _TOO_FEW
            )
        time, degree = self.study.time[0], found.choice == 1 or found.choice
        remedy = (
            f"There is a trend over {time!r} in {self._showing(found)}, which makes false lags. "
        )
        remedy += f"Use trend={degree} ({flag('trend', degree)})"
        if any(x.name == time for x in self.study.covariates):
            remedy += f" in place of the covariate {time!r}"
        others = [x for x in self.arguments["covariates"] if x != time]
        levels = [x for x in self.arguments["categorical"] if x != time]
        change = {"trend": degree, "covariates": others, "categorical": levels}
        return Assumption(check, found.share, found.limit, f"{remedy}.", change)

    def cycle(self) -> Assumption:
        check, found = "share of variance in a cycle", find_cycle(self.study, self._variables)
        if found is None:
            return Assumption.skipped(check, "the series are too short to show another")
        cause = {"day": "the time of day", "week": "the day of the week"}.get(
            str(found.choice), f"a cycle of {plain_period(found.choice)} in {self.study.time[0]!r}"
        )
        cycles = [plain_period(x) for x in (*self.study.timing.cycles, found.choice)]
        remedy = f"The means of {self._showing(found)} follow {cause}, which makes false edges. "
        remedy += (
            f"Use cycle={cycles if len(cycles) > 1 else cycles[0]!r} ({flag('cycle', cycles)})."
        )
        return Assumption(check, found.share, found.limit, remedy, {"cycle": cycles})

    def _showing(self, pattern: Pattern) -> str:
        columns = [self.data.labels[x] for x in pattern.columns]
        return name_columns(columns) if columns else "some column"

    def _worst(self, scores: np.ndarray) -> str:
        return name_columns(self.data.labels[x] for x in np.argsort(-scores, kind="stable")[:2])

    @cached_property
    def _autocorrelations(self) -> tuple[np.ndarray, float]:
        """Each component's correlation between neighbouring rows, and the number of such pairs.

        The negative correlation that subtracting a person's mean induces is taken out.
        """
        person, scores = self.study.person[self.rows], self.components[1]
        share = 1 / np.bincount(person)[person]
        pairs = np.flatnonzero((person[1:] == person[:-1]) & (share[1:] < 0.5))
        if len(pairs) < 8:
            return np.zeros(0), 0.0
        first, second = scores[pairs], scores[pairs + 1]
        found = 2 * np.sum(first * second, axis=0) / (np.sum(first**2 + second**2, axis=0) + 1e-300)
        induced = 0 if self.study.is_panel else -share[pairs].sum() / (1 - share[pairs]).sum()
        return found - induced, float(len(pairs))

    def neighbours(self) -> Assumption:
        """Check the correlation between neighbouring rows, averaged over principal components.

        Each component is weighted by its variance, up to the variance of a single variable.
        """
        check, (values, pairs) = "correlation between neighbouring rows", self._autocorrelations
        if self._why_no_neighbours:
            return Assumption.skipped(check, self._why_no_neighbours)
        weights = np.minimum(self.components[0], 1)
        weights /= weights.sum()
        if self.study.time:
            remedy = _LONG_MEMORY
        elif self.study.subject is not None:
            remedy = self._offer(TIME, "If each person's rows are a series, name its column in {}.")
            remedy = remedy or f"Add a trend to {COVARIATES}, or keep rows that lie further apart."
        else:
            remedy = "The rows are not independent." + self._causes()
        limit = max(0.15, 3.3 * np.sqrt(weights @ weights / pairs))
        return Assumption(check, abs(weights @ values), limit, remedy)

    def _causes(self) -> str:
        return (
            self._offer(TIME, " For a series, use {}.")
            + self._offer(SUBJECT, " For people measured repeatedly, use {}.")
            + self._offer(COVARIATES, " For batches, classes or a trend, use {}.")
        )

    def drift(self) -> Assumption:
        values, pairs = self._autocorrelations
        check = "correlation between neighbouring rows in a leading component"
        if reason := self._why_no_neighbours or "hidden factors take that up" * bool(
            self.data.factors
        ):
            return Assumption.skipped(check, reason)
        remedy = "The rows shift together along the table, as batches, classes or a trend do."
        remedy = _LONG_MEMORY if self.study.time else remedy + self._causes()
        remedy += self._offer(FACTORS, " If the cause is unknown, use {}.")
        value, limit = values[:_LEADING].max(), max(0.3, 3.5 / np.sqrt(pairs))
        return Assumption(check, value, limit, remedy, self._change(FACTORS))

    @property
    def _why_no_neighbours(self) -> str:
        if not len(self._autocorrelations[0]):
            return "too few rows have a neighbour"
        return "the table is sorted by a variable" * self._sorted

    @cached_property
    def _sorted(self) -> bool:
        """Whether the table is sorted by a variable, which makes neighbours alike harmlessly."""
        assert self.data.values is not None
        steps = np.diff(self.data.values[self.rows], axis=0)
        rising, falling = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
        monotone = (np.minimum(rising, falling) == 0) & (rising + falling > _FEW_LEVELS)
        return not self.study.time and bool(monotone.any())

    def duplicates(self) -> Assumption:
        """Check the share of duplicated rows.

        Coarse answers repeat by chance. The limit therefore rises with the share of distinct rows
        that agree on half of the columns.
        """
        table = pd.DataFrame(self.data.values).dropna(thresh=(self.data.size + 1) // 2)
        repeated = table.duplicated()
        halves = table[~repeated].iloc[:, ::2].duplicated()
        limit = max(0.05, 2.5 / max(len(table), 1), min(10 * halves.mean(), 1))
        first = self.data.row_labels[table.index[repeated.argmax()]] if repeated.any() else ""
        example = f", such as the row labelled {first!r}" if repeated.any() else ""
        remedy = f"Delete the duplicates{example}: each counts as fresh evidence."
        return Assumption(
            "share of duplicated rows", repeated.sum() / max(len(table), 1), limit, remedy
        )

    def row_sums(self) -> Assumption:
        values = self.data.values
        assert values is not None
        check = "constancy of the row sums"
        if is_centred(values):
            if self.data.lacks_totals:
                return Assumption(check, sum_constancy(values), 1.0, "The model allows for this.")
            remedy = f"The columns {CENTRED}"
        else:
            remedy = "The columns are a composition. Take logarithms"
            remedy += self._offer(FACTORS, ", and use {}.") or " of their ratios to one of them."
        if self.data.size > 2 and np.sum(~self.data.missing.any(axis=1)) <= 5:
            return Assumption.skipped(check, "too few rows are complete")
        return Assumption(check, sum_constancy(values), CONSTANT_SUMS, remedy)

    def common_factor(self, density: float) -> Assumption:
        """Check for a dominant principal component, which may be a hidden common cause.

        A sparse graph can have such a component too, so only a dense graph can fail this check.
        """
        size, variances = self.data.size, self.components[0]
        noise = (1 + np.sqrt(size / len(self.rows))) ** 2 / size
        dense = size >= 8 and density * (size - 1) > 3 and not self.data.factors
        limit = min(max(0.25, 2 * noise), 1) if dense else 1
        remedy = "A hidden common cause may lie behind many edges."
        remedy += self._offer(FACTORS, " Compare with {}.")
        share = variances[0] / variances.sum()
        return Assumption(_COMMON_FACTOR, share, limit, remedy, self._change(FACTORS))


def _mean_square(values: np.ndarray) -> np.ndarray:
    return np.nansum(values**2, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)

"""The covariates that stand for a trend or a cycle, at the fitted times and at any others.

A *clock* is an array (rows, time columns), as `Study.clock` gives it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from ggmsel.errors import DataError
from ggmsel.tables.messages import CYCLE, TREND
from ggmsel.tables.options import as_list
from ggmsel.tables.scaling import standardise
from ggmsel.tables.study.dates import WEEKDAYS
from ggmsel.tables.study.design import Covariate, Study

HIGHEST_DEGREE = 3
DAYS = {"day": 1.0, "week": 7.0}
_MOST_PHASES = 12  # that get a mean each; a cycle with more is a smooth curve
_HARMONICS = 3
_DEGREE_WITHIN_DAY = 4
_THURSDAY = 3  # the weekday of 1 January 1970, from which dates are counted

Term = tuple[Covariate, np.ndarray]


def as_degree(trend: Any) -> int:
    """The degree of the polynomial that ``trend=`` asks for, or 0."""
    if trend is None or isinstance(trend, bool | np.bool_):
        return int(bool(trend))
    if not isinstance(trend, Integral) or not 0 <= int(trend) <= HIGHEST_DEGREE:
        raise ValueError(f"{TREND} takes True, or a degree up to {HIGHEST_DEGREE}, not {trend!r}.")
    return int(trend)


def as_cycles(cycle: Any) -> tuple[str | float, ...]:
    """The names and the periods that ``cycle=`` asks for."""
    for x in (cycles := as_list(cycle)):
        is_period = isinstance(x, Real) and not isinstance(x, bool) and 0 < float(x) < np.inf
        if not is_period and not (isinstance(x, str) and x in DAYS):
            raise ValueError(
                f"{CYCLE} takes 'day', 'week' or a period in the time's own units, not {x!r}. For "
                "a mean for each value of a column, name it in categorical= (--categorical)."
            )
    return tuple(dict.fromkeys(x if isinstance(x, str) else float(x) for x in cycles))


def plain_period(cycle: str | float) -> str | float:
    """A cycle as one would type it: 24 for 24.0."""
    return int(cycle) if isinstance(cycle, float) and cycle.is_integer() else cycle


class TimeTerms:
    """The terms of time for a fitted study, whose own times decide their form."""

    def __init__(self, study: Study) -> None:
        self._study, self._clock = study, study.clock

    @cached_property
    def starts(self) -> np.ndarray:
        """Each person's first time, from which their trend is counted."""
        starts = np.full(len(self._study.people), np.inf)
        np.minimum.at(starts, self._study.person, self._clock[:, 0])
        return starts

    @cached_property
    def step(self) -> float:
        """The usual wait from one value of the first time column to the next."""
        order = self._study.order
        waits = np.diff(self._clock[order, 0])[np.diff(self._study.person[order]) == 0]
        return float(np.quantile(waits[waits > 0], 0.5, method="lower")) if waits.any() else 1.0

    def at(self, clock: np.ndarray, starts: np.ndarray) -> list[Term]:
        """All the study's terms, for rows whose people began at ``starts``."""
        timing = self._study.timing
        cycles = [term for cycle in timing.cycles for term in self.cycle(cycle, clock)]
        return self.trend(timing.trend, clock[:, 0] - starts) + cycles

    def trend(self, degree: int, elapsed: np.ndarray) -> list[Term]:
        return _powers(f"trend in {self._study.time[0]}", elapsed, degree)

    def cycle(self, cycle: str | float, clock: np.ndarray) -> list[Term]:
        """A mean for each point of the cycle if the rows fall on a few, and otherwise a curve.

        A point that only ever begins a series is in no likelihood, so it joins the nearest other.
        """
        study = self._study
        within_day = cycle == "day" and len(study.time) == 2
        period = np.inf if within_day else float(DAYS.get(str(cycle), cycle))
        kind = f"cycle of a {cycle}" if isinstance(cycle, str) else f"cycle of {cycle:g}"
        name = f"{kind} in {study.time[within_day]}"

        def phases(clock: np.ndarray) -> np.ndarray:
            if within_day:
                return clock[:, 1]
            times = np.floor(clock[:, 0]) if cycle == "week" else clock[:, 0]
            return np.round(times / period % 1, 6) % 1 * period

        seen, own = np.unique(phases(self._clock[study.counted])), phases(clock)
        if len(seen) <= _MOST_PHASES:
            distances = np.abs(own[:, None] - seen)
            nearest = np.minimum(distances, period - distances).argmin(axis=1)
            labels = [f"{x:.10g}" if within_day else f"{x:.4g}" for x in seen]
            if cycle == "week" and study.timing.dated:
                labels = [WEEKDAYS.split()[(round(x) + _THURSDAY) % 7].title() for x in seen]
            return [(Covariate(name, tuple(labels)), nearest.astype(float))]
        if within_day:
            return _powers(name, own - (seen[0] + seen[-1]) / 2, _DEGREE_WITHIN_DAY)
        return [
            (Covariate(f"{name}, {wave.__name__} {k}"), wave(2 * np.pi * k * own / period))
            for k in range(1, _HARMONICS + 1)
            for wave in (np.sin, np.cos)
        ]

    def ahead(self, last: np.ndarray, steps: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the covariates of each step after the rows ``last``, and whether it begins a day.

        The terms of time move on, and other covariates keep their last values.
        """
        study, clock = self._study, self._clock[last]
        kept, opens = study.columns[last], np.zeros(len(last), bool)
        for _ in range(steps):
            if not study.timing.terms:
                yield kept, opens
                continue
            if len(study.time) == 2:
                moments = self._moments
                place = np.abs(clock[:, 1:] - moments).argmin(axis=1) + 1
                opens = place == len(moments)
                days = clock[:, 0] + self.step * opens
                clock = np.column_stack([days, moments[place % len(moments)]])
            else:
                clock = clock + self.step
            terms = [x for _, x in self.at(clock, self.starts[study.person[last]])]
            yield np.column_stack([kept[:, : -len(terms)], *terms]), opens

    @cached_property
    def _moments(self) -> np.ndarray:
        """The values that the second time column takes in a usual day."""
        study, moments = self._study, np.unique(self._clock[:, 1])
        if len(moments) <= _MOST_PHASES + 1:
            return moments
        wait = np.median((study.times - study.times[study.previous])[study.counted])
        first = np.median(self._clock[~study.counted, 1])
        return np.arange(first, moments[-1] + wait / 100, wait)

    def like_openings(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted rows that begin a day, and weights that predict other such rows from them.

        The weights (rows of ``covariates``, those fitted rows) are those of least squares on the
        terms of time, or of a plain mean if the days are too few for that.
        """
        study, nearest = self._study, np.abs(self._clock[:, 1:] - self._moments).argmin(axis=1)
        first = np.flatnonzero(~study.counted & (nearest == nearest[~study.counted].min()))
        columns = np.vstack([study.columns[first], covariates])
        both = replace(Study.blank(len(columns)), columns=columns, covariates=study.covariates)
        of_time = [place >= len(study.given_covariates) for place, _ in study.terms]
        design = both.design[:, np.flatnonzero(of_time)].toarray()
        design = design[:, np.ptp(design[: len(first)], axis=0) > 0]
        design = standardise(design)[0] if len(first) >= 3 * design.shape[1] else design[:, :0]
        design = np.column_stack([np.ones(len(design)), design])
        return first, design[len(first) :] @ np.linalg.pinv(design[: len(first)], 1e-8)


def _powers(name: str, values: np.ndarray, degree: int) -> list[Term]:
    return [
        (Covariate(name if power == 1 else f"{name}, power {power}"), values**power)
        for power in range(1, degree + 1)
    ]


def with_time_terms(study: Study, trend: int, cycles: tuple[str | float, ...]) -> Study:
    """Add a trend and cycles to the covariates of a study that has none."""
    if not (trend or cycles) or not study.counted.any():
        return study
    study = replace(study, timing=study.timing._replace(trend=trend, cycles=cycles))
    maker = TimeTerms(study)
    terms = maker.at(study.clock, maker.starts[study.person])
    if flat := [x.name for x, _ in terms if len(x.levels) == 1]:
        raise DataError(
            f"Every row that follows an earlier one lies at the same point of the {flat[0]}. "
            f"Leave out {CYCLE}, or give it the period in the time's own units, such as 24 for a "
            "day that is counted in hours."
        )
    return replace(
        study,
        covariates=(*study.covariates, *(x for x, _ in terms)),
        columns=np.column_stack([study.columns, *(x for _, x in terms)]),
        timing=study.timing._replace(terms=len(terms)),
    )

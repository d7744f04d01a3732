"""What is known about each row besides its measurements."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

_MANY_LEVELS = 32
FEWEST_PEOPLE = 10  # for a graph between people, or for a mean in each wave
_MOST_PASSES, _TOLERANCE = 50, 1e-10


class Covariate(NamedTuple):
    name: str
    levels: tuple[str, ...] = ()  # none for a number; the first is the reference


class Timing(NamedTuple):
    """What a study knows of its time besides each row's place in it. Older files have none."""

    periods: tuple[float, ...] = ()  # the distinct values of the first of two time columns
    spacing: float = 0.0  # how far apart `Study.times` sets those periods
    dated: bool = False  # whether the first time column holds dates
    trend: int = 0  # the degree of its polynomial
    cycles: tuple[str | float, ...] = ()
    terms: int = 0  # how many of the last covariates stand for the trend and the cycles
    openings: tuple[tuple[str, str], ...] = ()  # covariates, with levels that only begin a series


@dataclass(frozen=True, eq=False)
class Study:
    """Arrays are in the table's order of rows. Without ``subject`` there is one person.

    ``people_model`` says how people differ: "pooled" (not at all), "random" (in their means),
    "personal" (in their lags and graphs too), "clustered" (in their means, and in their clusters'
    lags and graphs), or "fixed", in which their means have flat priors and a plug-in term corrects
    the lags. A study with people or times is "fixed" only in older files.
    """

    columns: np.ndarray  # (rows, covariates): numbers, or the places of levels
    person: np.ndarray  # each row's place in `people`
    times: np.ndarray  # zeros without `time`
    covariates: tuple[Covariate, ...] = ()
    subject: str | tuple[str, ...] | None = None  # a tuple if several columns name a person
    people: tuple[str, ...] = ("",)
    time: tuple[str, ...] = ()
    longest_step: float = 0.0  # the longest wait across which a row lags
    people_model: str = "fixed"
    timing: Timing = Timing()  # noqa: RUF009

    @classmethod
    def blank(cls, rows: int) -> "Study":
        return cls(np.zeros((rows, 0)), np.zeros(rows, np.int32), np.zeros(rows))

    @property
    def is_blank(self) -> bool:
        return not self.covariates and self.subject is None and not self.time

    @property
    def subject_columns(self) -> tuple[str, ...]:
        return (self.subject,) if isinstance(self.subject, str) else self.subject or ()

    @property
    def given_covariates(self) -> tuple[Covariate, ...]:
        """The covariates that are columns of the table, unlike the terms of a trend or a cycle."""
        return self.covariates[: len(self.covariates) - self.timing.terms]

    @cached_property
    def clock(self) -> np.ndarray:
        """(rows, time columns) as numbers. An older file gives only one, the `times`."""
        if not self.timing.periods:
            return self.times[:, None]
        place = np.rint((self.times - self.times.min()) / self.timing.spacing).astype(int)
        moments = np.round(self.times - place * self.timing.spacing, 8)
        return np.column_stack([np.array(self.timing.periods)[place], moments])

    @property
    def is_panel(self) -> bool:
        """Whether the rows follow the model of `ggmsel.models.people`."""
        return self.subject is not None and self.people_model != "fixed"

    @property
    def has_random_means(self) -> bool:
        return self.people_model in ("random", "personal", "clustered")

    @property
    def has_own_graphs(self) -> bool:
        """Whether people differ in their graphs, so that no coefficient integrates out."""
        return self.people_model in ("personal", "clustered")

    @property
    def has_between_graph(self) -> bool:
        return (
            self.has_random_means and len(self.people) - self.between_terms.sum() >= FEWEST_PEOPLE
        )

    def with_default_model(self) -> "Study":
        """Two waves cannot tell people's means from lags, so a tenth of people must have three."""
        if self.subject is None:
            return replace(self, people_model="pooled") if self.time else self
        too_short = self.time and np.mean(np.bincount(self.person) > 2) < 0.1
        return replace(self, people_model="pooled" if too_short else "random")

    @cached_property
    def between_covariates(self) -> np.ndarray:
        """Which covariates explain people's means, because they are constant within each person."""
        firsts = np.unique(self.person, return_index=True)[1][self.person]
        return np.all(self.columns == self.columns[firsts], axis=0) & self.has_random_means

    @cached_property
    def between_terms(self) -> np.ndarray:
        return self.between_covariates[[place for place, _ in self.terms]]

    @cached_property
    def within_part(self) -> "Study":
        """A design for least squares: any people's means, and what varies around them."""
        if not self.is_panel:
            return self
        if self.has_random_means:
            kept = np.flatnonzero(~self.between_covariates)
            covariates = tuple(self.covariates[x] for x in kept)
            return replace(
                self, columns=self.columns[:, kept], covariates=covariates, people_model="fixed"
            )
        times = self.times - self.times.min()
        times += self.person * 2 * (times.max() + self.longest_step + 1)  # one long, broken series
        return replace(self, person=0 * self.person, times=times, subject=None, people=("",))

    @cached_property
    def with_waves(self) -> "Study":
        """The `within_part`, with one more category for any `waves`."""
        part = self.within_part
        if len(self.waves) < 2:
            return part
        waves = Covariate("the waves", tuple(map(str, self.waves)))
        columns = np.column_stack([part.columns, self.wave])
        return replace(part, covariates=(*part.covariates, waves), columns=columns)

    @property
    def pooled_rows(self) -> "Study":
        """The same people without the time, so that every row is counted."""
        return replace(self, time=())

    @cached_property
    def waves(self) -> np.ndarray:
        """The times that get an intercept each: none unless many people share a few times.

        A covariate that follows from the time, such as a trend, takes their place.
        """
        times, codes = np.unique(self.times[self.counted], return_inverse=True)
        few = len(times) <= min(_MANY_LEVELS, len(codes) / FEWEST_PEOPLE)
        if not self.is_panel or len(self.time) != 1 or not few or self.timing.terms:
            return times[:0]
        covariates = self.design[self.counted][:, self.dense_terms & ~self.between_terms].toarray()
        columns = np.hstack([np.eye(len(times))[codes], covariates - covariates.mean(axis=0)])
        columns /= np.linalg.norm(columns, axis=0) + 1e-300
        return times if np.linalg.matrix_rank(columns, 1e-7) == columns.shape[1] else times[:0]

    def wave_of(self, times: np.ndarray) -> np.ndarray:
        """The place among the `waves` of the last one at or before each time, or else 0."""
        return np.maximum(np.searchsorted(self.waves, times, "right") - 1, 0)

    @property
    def wave(self) -> np.ndarray:
        return self.wave_of(self.times)

    @cached_property
    def terms(self) -> list[tuple[int, int]]:
        """For each column of `design`, its covariate and its level, or 0 for a number."""
        return [
            (place, level)
            for place, covariate in enumerate(self.covariates)
            for level in (range(1, len(covariate.levels)) if covariate.levels else [0])
        ]

    @cached_property
    def design(self) -> sparse.csr_array:
        """(rows, terms): the numbers, and an indicator for each level but the first."""
        widths = np.array([max(len(x.levels) - 1, 0) if x.levels else 1 for x in self.covariates])
        categorical = np.array([bool(x.levels) for x in self.covariates], bool)
        places = np.cumsum(widths) - widths + np.where(categorical, self.columns - 1, 0)
        entries = np.where(categorical, self.columns > 0, self.columns)
        kept = np.nonzero(entries)
        shape = len(self.person), len(self.terms)
        return sparse.csr_array((entries[kept], (kept[0], places[kept].astype(int))), shape)

    @cached_property
    def many_levelled(self) -> list[int]:
        """The places of the covariates that have too many levels for a dense column each."""
        return [place for place, x in enumerate(self.covariates) if len(x.levels) > _MANY_LEVELS]

    @cached_property
    def dense_terms(self) -> np.ndarray:
        """Which of the `terms` belong to the other covariates."""
        return np.array([place not in self.many_levelled for place, _ in self.terms], bool)

    @property
    def dense_design(self) -> np.ndarray:
        return self.design[:, self.dense_terms].toarray()

    @cached_property
    def order(self) -> np.ndarray:
        """The rows by person, then by time."""
        return np.lexsort((self.times, self.person))

    @cached_property
    def previous(self) -> np.ndarray:
        """The row that each one follows in time, or -1."""
        order, previous = self.order, np.full(len(self.person), -1)
        if self.time:
            near = np.diff(self.times[order]) <= self.longest_step
            follows = near & (np.diff(self.person[order]) == 0)
            previous[order[1:][follows]] = order[:-1][follows]
        return previous

    @cached_property
    def counted(self) -> np.ndarray:
        """The rows in the likelihood. The first of a series is only conditioned on."""
        return (self.previous >= 0) | (not self.time)

    @cached_property
    def flat_effects(self) -> int:
        """How many means and slopes with flat priors each variable has."""
        if self.is_panel:
            return (len(self.waves) or 1) + len(self.terms)
        return len(np.unique(self.person[self.counted])) + len(self.terms)

    def _group_means(
        self, codes: np.ndarray, groups: int, values: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> np.ndarray:
        rows = np.arange(len(codes))
        members = sparse.csr_array((self.counted * weights, (codes, rows)), (groups, len(rows)))
        totals, masses = members @ np.nan_to_num(values), members @ ~np.isnan(values)
        return totals / np.where(masses > 0, masses, 1)

    def person_means(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """(people, columns) over the counted rows, passing over NaN; 0 where there is nothing."""
        own = 1.0 if weights is None else weights
        return self._group_means(self.person, len(self.people), values, own)

    def within(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The values less their person's mean."""
        return values - self.person_means(values, weights)[self.person]

    @cached_property
    def _groupings(self) -> list[tuple[np.ndarray, int]]:
        return [(self.person, len(self.people))] + [
            (self.columns[:, place].astype(int), len(self.covariates[place].levels))
            for place in self.many_levelled
        ]

    def level_means(self, values: np.ndarray) -> list[np.ndarray]:
        """Least-squares means of the people and then of each `many_levelled` covariate's levels.

        They are found by backfitting, which removes each grouping's means in turn.
        """
        means = [np.zeros((count, values.shape[1])) for _, count in self._groupings]
        for _ in range(_MOST_PASSES):
            for total, (codes, count) in zip(means, self._groupings, strict=True):
                change = self._group_means(codes, count, values)
                values = values - change[codes]
                total += change
            if len(means) == 1 or np.abs(change).max(initial=0) < _TOLERANCE:
                break
        return means

    def within_levels(self, values: np.ndarray) -> np.ndarray:
        """The standardised values less their `level_means`."""
        pairs = zip(self.level_means(values), self._groupings, strict=True)
        return values - sum(means[codes] for means, (codes, _) in pairs)

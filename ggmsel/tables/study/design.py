"""What is known about each row besides its measurements."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

_MANY_LEVELS = 32
_MOST_PASSES, _TOLERANCE = 50, 1e-10


class Covariate(NamedTuple):
    name: str
    levels: tuple[str, ...] = ()  # none for a number; the first is the reference


@dataclass(frozen=True, eq=False)
class Study:
    """Arrays are in the table's order of rows. Without ``subject`` there is one person."""

    columns: np.ndarray  # (rows, covariates): numbers, or the places of levels
    person: np.ndarray  # each row's place in `people`
    times: np.ndarray  # zeros without `time`
    covariates: tuple[Covariate, ...] = ()
    subject: str | None = None
    people: tuple[str, ...] = ("",)
    time: tuple[str, ...] = ()
    longest_step: float = 0.0  # the longest wait across which a row lags

    @classmethod
    def blank(cls, rows: int) -> "Study":
        return cls(np.zeros((rows, 0)), np.zeros(rows, np.int32), np.zeros(rows))

    @property
    def is_blank(self) -> bool:
        return not self.covariates and self.subject is None and not self.time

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
        """How many means and slopes each variable has."""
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

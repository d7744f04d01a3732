"""What is known about each row besides its measurements."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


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
    def design(self) -> np.ndarray:
        """(rows, terms): the numbers, and an indicator for each level but the first."""
        places, levels = np.array(self.terms, int).reshape(-1, 2).T
        return np.where(levels > 0, self.columns[:, places] == levels, self.columns[:, places])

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

    def person_means(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """(people, columns) over the counted rows, passing over NaN; 0 where there is nothing."""
        weights = self.counted * (1.0 if weights is None else weights)
        seen = ~np.isnan(values) * weights[:, None]
        totals = np.zeros((2, len(self.people), values.shape[1]))
        if len(self.people) == 1:
            totals[:, 0] = np.sum(np.nan_to_num(values) * seen, axis=0), seen.sum(axis=0)
        else:
            np.add.at(totals[0], self.person, np.nan_to_num(values) * seen)
            np.add.at(totals[1], self.person, seen)
        return totals[0] / np.where(totals[1] > 0, totals[1], 1)

    def within(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The values less their person's mean."""
        return values - self.person_means(values, weights)[self.person]

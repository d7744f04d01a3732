"""Which rows a chain carries, and where. Shapes are padded so that tables share compiled code."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ggmsel.rows.data import Data

_FEWEST_ROWS, _FEWEST_CELLS = 64, 256


def padded(count: int, least: int, steps: int = 1) -> int:
    """The next of ``steps`` sizes in each doubling."""
    unit = 2 ** max(count - 1, 1).bit_length() // (2 * steps) or 1
    return max(least, -(-count // unit) * unit)


@dataclass(frozen=True, eq=False)
class Layout:
    data: "Data"
    rows: np.ndarray  # the table's rows that are carried, a series in its order
    width: int  # the number of carried rows, with padding
    flat_means: bool = True  # whether the means and effects have flat priors

    @classmethod
    def of(cls, data: "Data", every_row: bool, width: int | None = None) -> "Layout":
        """Unless ``every_row``, a person (or without people, a row) with no gaps is left out."""
        study, gappy = data.study, data.missing.sum(axis=1) > 0
        if study.subject is not None or study.time:
            gappy = np.isin(study.person, study.person[gappy])
        rows = study.order[(gappy | every_row)[study.order]]
        whole = padded(data.rows, _FEWEST_ROWS, 4)
        wanted = min(padded(len(rows), _FEWEST_ROWS), whole) if len(rows) else 0
        return cls(data, rows, wanted if width is None else width)

    def carry(self, values: np.ndarray) -> np.ndarray:
        """From the table's (rows, ...) to the chain's (..., width), padded with zeros."""
        carried = np.zeros((*values.shape[1:], self.width), values.dtype)
        carried[..., : len(self.rows)] = values[self.rows].T
        return carried

    @cached_property
    def place(self) -> np.ndarray:
        """For each row of the table that is carried, its place in the chain."""
        place = np.zeros(max(self.data.rows, self.width), np.int32)
        place[self.rows] = np.arange(len(self.rows))
        return place

    @cached_property
    def cells(self) -> np.ndarray:
        """The flat place of each missing cell, in the table's order."""
        rows, columns = np.nonzero(self.data.missing)
        places = (columns * self.width + self.place[rows]).astype(np.int32)
        spare = padded(len(places), _FEWEST_CELLS) - len(places) if len(places) else 0
        return np.pad(places, (0, spare))

    @cached_property
    def incomplete(self) -> np.ndarray | None:
        """The places of the rows with gaps and, if rows lag, of the next ones, if these are few.

        Among the rows listed, each is taken to follow the one before it. So the next row is listed
        even if it begins a new series, and at least one entry is padding.
        """
        places = np.sort(self.place[np.flatnonzero(self.data.missing.any(axis=1))])
        if self.data.study.time:
            places = np.union1d(places, places + 1)
        if 2 * (count := padded(len(places) + 1, _FEWEST_ROWS, 2)) > self.width:
            return None
        return np.pad(places, (0, count - len(places)), constant_values=self.width)

    def anchors(self, unknown: np.ndarray) -> np.ndarray | None:
        """The cells that need a prior of their own, among the ``unknown`` ones (rows, p).

        They are those of a series' first row, and one for each mean that no cell informs. The
        likelihood cannot see where the latter lie, so their prior has no effect on the graph.
        """
        study = self.data.study
        if study.is_blank or not self.flat_means:
            return None
        counted = study.counted | study.is_panel  # a panel's first rows have their own density
        anchors = unknown & ~counted[:, None]
        for codes in partitions(self.data):
            blind = by_part(np.logical_and, codes, unknown | ~counted[:, None], True)
            _, first = np.unique(codes[counted], return_index=True)
            first = np.flatnonzero(counted)[first]
            anchors[first] |= blind[codes[first]]
        return self.carry(anchors.astype(float))


def partitions(data: "Data") -> list[np.ndarray]:
    """Each division of the rows whose parts have their own means, with flat priors."""
    study = data.study
    categorical = [bool(x.levels) for x in study.covariates]
    people = [] if study.subject is None else [study.person]
    if study.is_panel:  # people's means have a proper prior, but those of waves do not
        people = [2 * np.unique_inverse(study.times * bool(len(study.waves)))[1] + study.counted]
    return people + list(study.columns.T[categorical].astype(int))


def by_part(combine: np.ufunc, codes: np.ndarray, values: np.ndarray, start: object) -> np.ndarray:
    result = np.full((codes.max() + 1, values.shape[1]), start, values.dtype)
    combine.at(result, codes, values)
    return result

"""Tables of counts: their depths, their checks, and how to recognise one."""

from collections.abc import Hashable, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ggmsel.errors import DataError, warn
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.limits import MIN_VARIABLES
from ggmsel.tables.messages import COUNTS, DEPTH, EXCLUDE, listing, name_columns, name_row
from ggmsel.tables.numeric import is_real
from ggmsel.tables.options import as_list
from ggmsel.tables.reading import find_columns

_DUE_BELOW = 20  # counts that should lie just below a column's lowest, for that to be a floor
_FLOORED_SHARE = 0.1  # of the columns, from which floors are warned of
_RARELY_SEEN = 5  # a column that is above zero in fewer rows tells nothing about its edges
_LARGEST_COUNT = 1e12
_LARGEST_LOGARITHM, _HIGH_POWER = 40, 2  # of a count, to base 2; a true depth has the power 1
# A table is taken for counts only if it has this many columns, and most of them are skewed.
_FEWEST_COLUMNS, _LARGEST_ANSWER, _LEAST_SKEW, _JUDGED_ROWS = 5, 10, 0.5, 5_000
_TOP_OF_A_SLIDER = 100
MOSTLY = 0.8  # the share of the columns that must be whole
_ZERO_SHARE, _SPARSE_SKEW = 0.05, 2.0  # beyond both, the totals need not be very uneven


class DepthSets(NamedTuple):
    """What ``depth=`` asks for. By default, one depth is learned for all the columns."""

    members: tuple[tuple[str, ...], ...] = (("*",),)  # each set's names or patterns
    names: tuple[str, ...] = ()  # the column that gives each set's depth; none if they are learned

    @classmethod
    def of(cls, depth: Any) -> "DepthSets":
        if depth is None:
            return cls()
        if isinstance(depth, Mapping) and depth:
            return cls(cls.of(list(depth.values())).members, tuple(map(str, depth)))
        if isinstance(depth, list | tuple) and depth:
            return cls(tuple(tuple(map(str, as_list(x))) for x in depth))
        if isinstance(depth, Hashable) and not isinstance(depth, bool | tuple):
            return cls(names=(str(depth),))
        raise ValueError(
            f"{DEPTH} takes the name of a column, a dict from such names to their sets of columns, "
            "or a list of the sets of columns whose depths are to be learned."
        )

    def as_argument(self) -> Any:
        """Invert `of`."""
        members = [list(x) for x in self.members]
        if len(members) == 1:
            return next(iter(self.names), None)
        return dict(zip(self.names, members, strict=True)) if self.names else members


class Depths(NamedTuple):
    """The depths of a table's rows."""

    sets: np.ndarray  # (p,): the number of each column's set
    names: tuple[str, ...]  # as in `DepthSets`
    given: np.ndarray  # (rows, names)

    def at(self, rows: np.ndarray) -> "Depths":
        return self._replace(given=self.given[rows])

    def wanted(self, labels: tuple[Hashable, ...]) -> DepthSets:
        """The sets by their columns' names."""
        names = np.array([str(x) for x in labels], object)
        return DepthSets(tuple(tuple(names[x > 0]) for x in self.members), self.names)

    @property
    def members(self) -> np.ndarray:
        """(sets, p): 1 where a column belongs to a set."""
        return (np.arange(self.sets.max() + 1)[:, None] == self.sets).astype(float)


def separate_depths(
    frame: pd.DataFrame, wanted: DepthSets | None
) -> tuple[pd.DataFrame, Depths | None]:
    """Take the depths out of a frame whose other columns are all counts, if they are counts."""
    if wanted is None:
        return frame, None
    frame, given = take_depths(frame, wanted.names)
    names, sets = [str(x) for x in frame.columns], np.full(frame.shape[1], -1)
    for number, patterns in enumerate(wanted.members):
        for pattern in patterns:
            literal = safe_name(pattern) in names
            found = [x == safe_name(pattern) if literal else fnmatchcase(x, pattern) for x in names]
            if not any(found):
                raise DataError(f"No column of counts matches {pattern!r}, named in {DEPTH}.")
            sets[(sets < 0) & found] = number
        if np.sum(sets == number) < (least := 1 if wanted.names else 2):
            raise DataError(
                f"The set {listing(patterns)} in {DEPTH} needs at least {least} columns that are "
                "in no earlier set."
            )
    if (sets < 0).any():
        raise DataError(
            f"{DEPTH} gives no set to {name_columns(frame.columns[sets < 0])}. "
            "The pattern '*' in the last set takes all the remaining columns."
        )
    return frame, Depths(sets, wanted.names, given)


def take_depths(frame: pd.DataFrame, names: tuple[str, ...]) -> tuple[pd.DataFrame, np.ndarray]:
    """The other columns, and the named ones as positive numbers."""
    places, given = find_columns(frame, names, DEPTH), np.ones((len(frame), len(names)))
    for number, place in enumerate(places):
        column = frame.iloc[:, place]
        numbers = column if is_real(column.dtype) else pd.to_numeric(column, errors="coerce")
        given[:, number] = numbers.to_numpy(float, na_value=np.nan)
        if (bad := ~(np.isfinite(given[:, number]) & (given[:, number] > 0))).any():
            row = int(bad.argmax())
            raise DataError(
                f"A depth must be a positive number, and not its logarithm, but {names[number]!r} "
                f"is {str(column.iloc[row])!r} in {name_row(frame.index, row)}. "
                f"Delete such rows, or leave out {DEPTH} to have the depths learned."
            )
    others = [place for place in range(frame.shape[1]) if place not in places]
    return frame.iloc[:, others] if places else frame, given


def check_whole(values: np.ndarray, index: pd.Index, columns: pd.Index) -> None:
    """Refuse a cell that is not a whole number from zero up."""
    faults = {
        "negative": values < 0,
        "fractional": np.nan_to_num(values) % 1 != 0,
        "too large for a count": values > _LARGEST_COUNT,
    }
    for fault, cells in faults.items():
        if cells.any():
            row, column = np.unravel_index(cells.argmax(), cells.shape)
            raise DataError(
                f"{COUNTS} needs whole numbers from zero up, but {values[row, column]:.12g} in "
                f"{name_columns([columns[column]])}, {name_row(index, int(row))}, is {fault} "
                f"(such cells: {cells.sum():,}). Give the raw counts, not proportions, normalised "
                f"values or logarithms, and leave other columns out with {EXCLUDE}."
            )


def check_counts(values: np.ndarray, index: pd.Index, columns: pd.Index) -> None:
    """Refuse cells that are no counts, and columns of zeros."""
    check_whole(values, index, columns)
    if (never := np.fmax.reduce(values, axis=0) == 0).any():
        raise DataError(
            f"Every count is zero in {name_columns(columns[never])}, which says nothing about its "
            f"edges. Leave such columns out with {EXCLUDE}."
        )


def seen_in_group(values: np.ndarray, columns: pd.Index, group: str) -> np.ndarray:
    """Mark the columns that have a count in one group's rows, and warn of the others."""
    seen = (values > 0).any(axis=0)
    seen |= np.isnan(values).all(axis=0)  # which is refused as an empty column
    if seen.sum() < MIN_VARIABLES:
        raise DataError(f"Fewer than {MIN_VARIABLES} columns have a count. Delete this group.")
    if not seen.all():
        warn(
            f"Group {group!r} has no count above zero in {name_columns(columns[~seen])}. The "
            "edges of such a column in that group rest on the prior and on any linked groups."
        )
    return seen


def advise_on_counts(values: np.ndarray, frame: pd.DataFrame, depths: Depths) -> None:
    """Warn of logarithms as depths, of floors, and of rows and columns with too few counts."""
    totals = np.nan_to_num(values) @ depths.members.T
    for name, depth, total in zip(depths.names, depths.given.T, totals.T, strict=False):
        if is_logarithm(depth, total):
            warn(
                f"The depth {name!r} looks like a logarithm, since the rows' totals vary far more "
                "than it does. That links all the columns falsely. Give its exponential, or drop "
                f"{DEPTH} to have the depths learned and leave the column out with {EXCLUDE}."
            )
    empty = np.flatnonzero(((totals == 0) & (~np.isnan(values) @ depths.members.T > 0)).any(axis=1))
    if empty.size and not depths.names:
        others = f" and {empty.size - 1:,} more" if empty.size > 1 else ""
        where = " in a set of columns" if totals.shape[1] > 1 else ""
        warn(
            f"Every count{where} is zero in {name_row(frame.index, empty[0])}{others}. Such a row "
            "is kept, but its depth may be zero, so these cells say nothing about the graph."
        )
    if (rare := np.sum(values > 0, axis=0) < min(_RARELY_SEEN, len(values) / 4)).any():
        warn(
            f"Fewer than {_RARELY_SEEN} rows have a count above zero in "
            f"{name_columns(frame.columns[rare])}. The edges of such a column rest on the prior, "
            f"and they slow the chains. Leave it out with {EXCLUDE}."
        )
    if np.mean(floored := has_floor(values)) > _FLOORED_SHARE:
        warn(
            f"Too many counts of {name_columns(frame.columns[floored])} have their column's lowest "
            "value, which makes false edges. Give the raw counts, without a pseudocount or a "
            "detection limit."
        )


def has_floor(counts: np.ndarray) -> np.ndarray:
    """Mark the columns whose counts pile up at a lowest value above zero.

    In any mixture of Poisson distributions, ``k! * P(k)`` is log-convex. So the frequencies of the
    lowest count and the next one give a lower bound on that of the count below them.
    """
    lowest = np.fmin.reduce(counts, axis=0)
    at, above = (np.sum(counts == lowest + x, axis=0) for x in (0, 1))
    return lowest / (lowest + 1) * at**2 / (above + 1) > _DUE_BELOW


def is_logarithm(depth: np.ndarray, totals: np.ndarray) -> bool:
    """Whether the totals grow as a high power of a small depth, and not in proportion to it."""
    if len(depth) < _RARELY_SEEN or not np.ptp(depth) > 0 or depth.max() > _LARGEST_LOGARITHM:
        return False
    if depth.min() <= 0:
        return True
    line = scipy.stats.linregress(np.log(depth), np.log(totals + 0.5))
    return bool(line.slope - 3 * line.stderr > _HIGH_POWER)


def whole_columns(values: np.ndarray) -> np.ndarray:
    """Mark the columns that hold only whole numbers from zero up."""
    filled = np.nan_to_num(values)
    return ((filled % 1 == 0) & (filled >= 0)).all(axis=0)


def looks_like_counts(values: np.ndarray) -> bool:
    """Whether these are whole numbers with long right tails and uneven row totals.

    Answers on a scale have a ceiling, and scores and whole measurements have little skew.
    """
    values = values[:: -(-len(values) // _JUDGED_ROWS) or 1]
    whole = whole_columns(values)
    values = values[:, whole]
    seen = values[~np.isnan(values)]
    if whole.sum() < max(_FEWEST_COLUMNS, MOSTLY * len(whole)) or not seen.size:
        return False
    filled = np.nan_to_num(values)
    highest, totals = filled.max(axis=0), filled.sum(axis=1)
    _, ties = np.unique(highest, return_counts=True)
    shared_ceiling = ties.max() > len(highest) / 2 or highest.max() == _TOP_OF_A_SLIDER
    crowded_top = np.median(np.sum(filled == highest, axis=0)) > 1
    if highest.max() <= _LARGEST_ANSWER or shared_ceiling or crowded_top:
        return False
    skew = np.median(np.nan_to_num(pd.DataFrame(values).skew().to_numpy(float)))
    low, high = np.quantile(totals, (0.1, 0.9))
    is_sparse = np.mean(seen == 0) > _ZERO_SHARE and skew > _SPARSE_SKEW
    return bool(is_sparse or (skew > _LEAST_SKEW and high > 2 * low))

"""Turn a column of numbers or dates into times, and find the wait that breaks a series."""

import re

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.layout.cells import holds_numerals
from ggmsel.tables.messages import listing
from ggmsel.tables.numeric import is_real
from ggmsel.tables.study.dates import (
    MONTHS,
    WEEKDAYS,
    in_days,
    place_among,
    read_compact_dates,
    read_dates,
)

_REGULAR_STEPS, _IRREGULAR_STEPS = 1.5, 3.0
_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<number>\d+)(?:st|nd|rd|th)?(?P<after>\D*)")
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])")


def as_times(column: pd.Series, always: bool = False) -> np.ndarray:
    """As `as_numbers`, but whole numbers such as 20240131 are dates: see `read_compact_dates`."""
    return read_compact_dates(as_numbers(column), always)


def as_numbers(column: pd.Series) -> np.ndarray:
    """Numbers as they are, dates and durations in days, and named occasions by their places."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered and not is_real(column.cat.categories.dtype):
            return column.cat.codes.to_numpy(float)
        column = column.astype(column.cat.categories.dtype)
    if is_real(column.dtype) or holds_numerals(column):
        return column.astype(float).to_numpy()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(float)
    if column.dtype.kind == "M":
        return in_days(column)
    codes, cells = pd.factorize(column.map(str).str.strip())
    if all(_QUARTER.fullmatch(cell) for cell in cells):
        quarters = pd.PeriodIndex([_QUARTER.sub(r"\1Q\2", cell) for cell in cells], freq="Q")
        return in_days(pd.Series(quarters.to_timestamp()))[codes]
    places = _numbered(list(cells)) or _in_cycle(list(cells), column.name)
    return np.array(places, float)[codes] if places else read_dates(column)


def _numbered(labels: list[str]) -> list[int]:
    """The numbers in labels that differ in nothing else, such as "T1" and "T2", or "1st"."""
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    frames = {(match["before"].lower(), match["after"].lower()) for match in matches}
    if len(matches) < len(labels) or len(frames) > 1:
        return []
    return [int(match["number"]) for match in matches]


def _in_cycle(labels: list[str], name: object) -> list[int]:
    """The places of months or weekdays, given in order of appearance. They may run over a year."""
    for names in MONTHS, WEEKDAYS:
        places = [x for label in labels if (x := place_among(label, names)) is not None]
        if len(places) < len(labels):
            continue
        length = len(names.split())
        onward = [places[0] + (place - places[0]) % length for place in places]
        if onward == sorted(onward) and np.ptp(onward) <= np.ptp(places):
            return onward
        if length - np.ptp(places) >= np.diff(sorted(places)).max() or places == sorted(places):
            return places
        raise DataError(
            f"It is not plain which of {listing(labels)} comes first in column {name!r}. "
            "Write whole dates, as 2024-03-31, or number the occasions 1, 2, 3."
        )
    return []


def longest_step(waits: np.ndarray) -> float:
    """On a regular schedule one skipped occasion breaks a series; otherwise a far longer wait."""
    if not len(waits):
        return 0.0
    usual = float(np.quantile(waits, 0.5, method="lower"))
    regular = np.mean(np.abs(waits - usual) <= 0.15 * usual) >= 0.5
    return usual * (_REGULAR_STEPS if regular else _IRREGULAR_STEPS)

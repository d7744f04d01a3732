"""Long tables, which have one measurement in each row and name its variable beside it."""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.checks.identifiers import holds_dates, named_like_identifier, named_like_subject
from ggmsel.tables.layout.cells import is_number
from ggmsel.tables.messages import EXCLUDE, WIDE, filled_in, listing, name_columns, name_row

_NAMES_VARIABLES = re.compile(
    r"(variable|assay|analyte|item|question|measure|parameter|param|feature|marker|gene|protein"
    r"|metabolite|compound|taxon|otu|species|ticker|symbol|indicator|test)[ _.]?(id|name|code)?",
    re.IGNORECASE,
)
_NAMES_VALUES = re.compile(r"value|result|response|npx|conc(entration)?|count|aval", re.IGNORECASE)
_NAMES_ANSWERS = re.compile(r"answer|score|rating|level|abundance|intensity|close", re.IGNORECASE)
_NAMES_TIME = re.compile(
    r"(^|[ _.])(rt|ms|secs?|seconds|latency|duration|order|position|date|day|week|month|year|wave"
    r"|visit|session|occasion|beep|phase)($|[ _.])|time",
    re.IGNORECASE,
)
_MOST_MEASURES = 3  # in a row of a long table: the value, and what describes it
_FEWEST_UNHEADED = 4  # variables, whose column has no telling heading
_MAX_COLUMNS = 30
_MIN_FILLED = 0.5  # of the wide table's cells


def widen(frame: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    """Give each variable a column.

    ``positions`` are those of the columns that identify an observation, then that of the
    variables' names, then that of the values. Columns that describe an observation are kept.
    """
    if len(set(positions)) < max(3, len(positions)):
        raise DataError(
            f"{WIDE} takes three or more different columns: those that identify an observation, "
            "then the one that names the variable, then the one that holds its value."
        )
    *keys, name, value = frame.columns[positions]
    if (gaps := frame[[*keys, name]].isna()).any(axis=None):
        lacking = list(gaps.columns[gaps.any()])
        raise DataError(
            f"There are gaps in {name_columns(lacking)}, so some values have no place. Fill them, "
            f"or leave those rows out with {filled_in('complete', lacking)}."
        )
    rows, (columns, names) = _codes(frame, keys), pd.factorize(frame[name])
    if (repeated := frame.duplicated([*keys, name]).to_numpy()).any():
        row = int(repeated.argmax())
        raise DataError(
            f"{listing(frame[[*keys, name]].iloc[row])} has a second value in "
            f"{name_row(frame.index, row)} (repeats: {repeated.sum():,}). Average or delete the "
            f"repeats, or begin {WIDE} with the column that tells them apart."
        )
    others = [x for x in frame if x not in (name, value)]
    kept = [x for x in others if _follows(frame[x], rows)]
    if lost := [x for x in others if x not in kept]:
        warn(
            f"The wide table has no place for {name_columns(lost)}. To leave such columns out "
            f"without this warning, use {EXCLUDE}."
        )
    wide = frame[value].set_axis(pd.MultiIndex.from_arrays([rows, columns])).unstack()
    described = frame[kept].iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    wide = wide.set_axis(list(map(str, names)), axis=1).reset_index(drop=True)
    return pd.concat([described, wide], axis=1)


def find_long_layout(frame: pd.DataFrame) -> list[Hashable]:
    """The columns to give to `widen` if the table seems to be long, and otherwise none.

    Repeated measures fill a grid of people and occasions too. They differ in having several
    measurements in each row, where a long table has one and perhaps its response time.
    """
    if not 3 <= frame.shape[1] <= _MAX_COLUMNS:
        return []
    repeating = [x for x in frame if 2 <= frame[x].nunique() <= len(frame) / 2]
    numbers = [x for x in frame if _is_mostly_numbers(frame[x])]
    names = [x for x in repeating if x not in numbers or _NAMES_VARIABLES.fullmatch(str(x))]
    # Without a telling heading, the variables are the labels that have the fewest levels.
    names.sort(key=lambda x: (not _NAMES_VARIABLES.fullmatch(str(x)), frame[x].nunique()))
    for name in names:
        variables = _codes(frame, [name])
        free = [x for x in frame if not _follows(frame[x], variables)]
        if keys := _keys(frame, [x for x in free if x in repeating], name):
            rows = _codes(frame, keys)
            values = [x for x in free if x in numbers and not _follows(frame[x], rows)]
            headed = [x for x in values if _NAMES_VALUES.fullmatch(str(x))]
            named = bool(_NAMES_VARIABLES.fullmatch(str(name)))
            few = 0 < len(values) <= _MOST_MEASURES and (named or _lists_items(frame, name, keys))
            if len(values) == 1 or few or (headed and named):
                values.sort(key=lambda x: (not _NAMES_ANSWERS.fullmatch(str(x)), _is_time(x)))
                return [*keys, name, (headed or values)[0]]
    return []


def _is_time(name: Hashable) -> bool:
    return bool(_NAMES_TIME.search(str(name)))


def _lists_items(frame: pd.DataFrame, name: Hashable, keys: list[Hashable]) -> bool:
    """Whether the same few labels recur for each of many people, and are no occasions."""
    return (
        any(named_like_subject(str(x)) or named_like_identifier(str(x)) for x in keys)
        and not (_is_time(name) or holds_dates(frame[name]) or named_like_subject(str(name)))
        and _FEWEST_UNHEADED <= frame[name].nunique() < _codes(frame, keys).max()
    )


@contextmanager
def explaining_long_tables(frame: pd.DataFrame) -> Iterator[None]:
    """If the table is refused and is a long one, give that as the cause."""
    try:
        yield
    except DataError as error:
        if not (layout := find_long_layout(frame)):
            raise
        raise DataError(
            f"This seems to be a long table, in which column {str(layout[-2])!r} names the "
            f"variable that each row measures. Read it wide with {filled_in('wide', layout)}."
        ) from error


def _keys(frame: pd.DataFrame, candidates: list[Hashable], name: Hashable) -> list[Hashable]:
    """The smallest set of columns that makes a well filled grid with the variables, if any."""
    for size in 1, 2, 3:
        for keys in combinations(candidates[:8], size):
            cells = (_codes(frame, list(keys)).max() + 1) * frame[name].nunique()
            if _MIN_FILLED * cells <= len(frame) and not frame.duplicated([*keys, name]).any():
                return list(keys)
    return []


def _codes(frame: pd.DataFrame, keys: list[Hashable]) -> np.ndarray:
    """Number the distinct rows of these columns in order of appearance."""
    return frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _follows(column: pd.Series, codes: np.ndarray) -> bool:
    """Whether the column has one value for each code."""
    return bool(column.groupby(codes).nunique(dropna=False).max() == 1)


def _is_mostly_numbers(column: pd.Series) -> bool:
    cells = column.dropna().iloc[:200]
    return 2 * sum(is_number(str(cell)) for cell in cells) > len(cells)

"""Warnings about data that can be fitted, but perhaps not as the user means."""

import re

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.messages import COPULA, EXCLUDE, name_columns, name_row

_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|index|identifier)|subject|patient|participant|sample|case|row|gene)"
    r"|.*[a-z](ID|Id)"
)
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_MAX_LEVELS = 7
_ZERO_SHARE = 0.3
_MIN_COUNTER_ROWS = 10
_SAMPLE_ROWS = 5_000


def named_like_identifier(name: str) -> bool:
    """Whether columns of this name usually label the rows."""
    return bool(_IDENTIFIER.fullmatch(name))


def advise(values: np.ndarray, frame: pd.DataFrame, *, copula: bool) -> None:
    """Warn about empty rows, a row of totals, identifiers and far from Gaussian columns."""
    empty = np.flatnonzero(np.isnan(values).all(axis=1))
    if empty.size:
        others = f" and {empty.size - 1:,} more" if empty.size > 1 else ""
        warn(
            f"Every cell is missing in {name_row(frame.index, empty[0])}{others}. "
            "Such rows are kept, but say nothing about the graph."
        )
    if str(frame.index[-1]).lower() in _SUMMARIES:
        warn(f"The last row is labelled {frame.index[-1]!r}. Delete it if it is no observation.")
    named = list(zip(map(str, frame.columns), values.T, strict=True))
    if identifiers := [name for name, column in named if _is_identifier(name, column)]:
        warn(
            f"Identifiers or row numbers seem to fill {name_columns(identifiers)}. "
            f"They are fitted as measurements unless left out with {EXCLUDE}."
        )
    if not copula and (discrete := [name for name, column in named if _is_discrete(column)]):
        warn(
            f"There are few distinct values or many zeros in {name_columns(discrete)}, which "
            f"a Gaussian model fits poorly. For ordinal, binary or count data use {COPULA}."
        )


def _is_identifier(name: str, column: np.ndarray) -> bool:
    column = column[:_SAMPLE_ROWS]
    if not (column == np.round(column)).all():
        return False
    if len(column) >= _MIN_COUNTER_ROWS and (np.diff(column) == 1).all():
        return True
    return named_like_identifier(name) and 2 * len(np.unique(column)) > len(column)


def _is_discrete(column: np.ndarray) -> bool:
    observed = column[~np.isnan(column)]
    sample = observed[:: max(1, len(observed) // _SAMPLE_ROWS)]
    levels = len(np.unique(sample))
    few_levels = levels <= min(_MAX_LEVELS, len(sample) / 2)
    zeros = int(np.count_nonzero(observed == 0))
    return few_levels or zeros >= max(3, _ZERO_SHARE * len(observed))

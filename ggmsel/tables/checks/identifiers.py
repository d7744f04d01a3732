"""Recognise columns that label the rows instead of measuring something."""

import re

import numpy as np
import pandas as pd

_KEY = r"(?i:(.*[ _.-])?(id|identifier))|.*[a-z](ID|Id)"
_PERSON = (
    r"(?i:(subj(ect)?|patient|participant|person|respondent|individual|user|animal)"
    r"[ _.-]?(id|no|nr|num|number|code)?|pid|ppn)"
)
_IDENTIFIER = re.compile(rf"{_KEY}|{_PERSON}|(?i:(.*[ _.-])?index|sample|case|row|gene)")
_SUBJECT = re.compile(f"{_KEY}|{_PERSON}")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{2,4})([ T,].*)?"
    r"|\d{4}-(0\d|1[012])|\d\d?:\d\d(:[\d.]+)?( ?[AaPp][Mm])?"
)
_MIN_COUNTER_ROWS = 10
_MIN_BLOCKS = 8
_SAMPLE_ROWS = 5_000


def named_like_identifier(name: str) -> bool:
    """Whether columns of this name usually label the rows."""
    return bool(_IDENTIFIER.fullmatch(name))


def named_like_subject(name: str) -> bool:
    """Whether columns of this name usually tell whose row each is."""
    return bool(_SUBJECT.fullmatch(name))


def holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates or times, as such or as text."""
    if column.dtype.kind in "Mm":
        return True
    cells = column.dropna().iloc[:100] if column.dtype.kind in "OU" else ()
    return len(cells) > 0 and all(_DATE.fullmatch(str(cell)) for cell in cells)


def label_kind(name: str, column: np.ndarray) -> str | None:
    """Tell what a numeric column is, if it is no measurement.

    A "subject" repeats on the rows of one person, a "counter" runs 1, 2, 3 and may start again,
    and an "identifier" differs from row to row.
    """
    start = column[:_SAMPLE_ROWS]
    start = start[~np.isnan(start)]
    if len(start) < 2 or not (start == np.round(start)).all():
        return None
    if named_like_subject(name):
        observed = column[~np.isnan(column)]
        if 3 <= len(np.unique(observed)) <= 0.8 * len(observed):
            return "subject"
    steps, distinct = np.diff(start), len(np.unique(start))
    if len(start) >= _MIN_COUNTER_ROWS:
        restarts = (steps < 0) & (start[1:] == start.min())
        if ((steps == 1) | restarts).all() and (steps == 1).mean() > 0.6:
            return "counter"
        blocks = np.diff(np.flatnonzero(steps), prepend=-1)  # without the last, which may be cut
        if len(blocks) + 1 == distinct >= _MIN_BLOCKS and blocks.min() == blocks.max() > 1:
            return "subject"
    return "identifier" if named_like_identifier(name) and 2 * distinct > len(start) else None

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
    r"|\d{4}-(0\d|1[012])|\d\d?:\d\d(:[\d.]+)?( ?[AaPp][Mm])?|\d\d?/\d{4}|\d{4}[ -]?Q[1-4]"
    r"|(?i:([a-z]+,? )?(\d\d?(st|nd|rd|th)?[ .]*)?(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)"
    r"[a-z]*[ .-]*(\d\d?(st|nd|rd|th)?,? )?\d{4}\b.*)"
)
_STAMP_NAME = re.compile(r"time|stamp|date|epoch|unix|(^|_)(ts|at)$", re.IGNORECASE)
_STAMP_SECONDS = 9.4e8, 2.5e9  # since 1970: from the year 2000 to 2049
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
    """Whether a column holds dates or times, as such or as text with perhaps a few slips."""
    if column.dtype.kind in "Mm":
        return True
    cells = column.dropna().iloc[:100] if column.dtype.kind in "OU" else ()
    return sum(bool(_DATE.fullmatch(str(cell))) for cell in cells) > 0.9 * len(cells)


def label_kind(name: str, column: np.ndarray) -> str | None:
    """Tell what a numeric column is, if it is no measurement.

    A "subject" repeats on the rows of one person, a "counter" runs 1, 2, 3 and may start again,
    a "stamp" is a moment written as a number, and an "identifier" differs from row to row.
    """
    start = column[:_SAMPLE_ROWS]
    start = start[~np.isnan(start)]
    if len(start) > 2 and _are_stamps(name, start):
        return "stamp"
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


def _are_stamps(name: str, values: np.ndarray) -> bool:
    """Whether these are dates such as 20240131, or Unix times in seconds or a finer unit."""
    if not 19_000_101 <= values.min() < 1e19 or named_like_identifier(name):
        return False
    whole = not (values % 1).any()
    if values.max() < 21_000_000:
        month, day = values // 100 % 100, values % 100
        return whole and bool(((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all())
    seconds = values / 1000 ** (np.log10(values.min() / _STAMP_SECONDS[0]) // 3)
    within_years = whole and np.ptp(seconds) < 1e8 and 2 * len(np.unique(values)) > len(values)
    return seconds.max() < _STAMP_SECONDS[1] and bool(within_years or _STAMP_NAME.search(name))

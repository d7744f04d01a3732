"""Read a correlation matrix as papers print it, with stars and with reliabilities."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.tables.layout.cells import to_number
from ggmsel.tables.numeric import is_real

_MARKED = re.compile(r"(?P<number>.*?\d)\s*[*\N{DAGGER}\N{DOUBLE DAGGER}\N{ASTERISK OPERATOR}]+")
_BRACKETED = re.compile(r"[(\[]\s*(?P<number>0?[.,]\d+|1[.,]0+)\s*[)\]]")
_DASH = re.compile(r"[-\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}]+")
_LEAST_RELIABILITY = 0.4


def without_print(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A square table as plain numbers, and a notice of each kind of change that this took."""
    size = len(frame)
    notices: list[str] = []
    if frame.shape[1] != size or size < 2:
        return frame, notices
    if not all(map(is_real, frame.dtypes)):
        cells = frame.to_numpy(object)
        numbers = [[_number(cells[i, j], i == j) for j in range(size)] for i in range(size)]
        if any(None in row for row in numbers):
            return frame, notices
        if starred := [x for x in cells.ravel() if _MARKED.fullmatch(str(x).strip())]:
            notices.append(
                f"The stars in cells such as {starred[0]!r} were taken to mark significance, and "
                "were dropped. Every correlation is used, whether it has stars or not."
            )
        frame = pd.DataFrame(np.array(numbers, float), frame.index, frame.columns)
    values = frame.to_numpy(float, na_value=np.nan, copy=True)
    diagonal, others = values.diagonal(), values[~np.eye(size, dtype=bool)]
    if (np.abs(others) > 1).any():
        return frame, notices
    # A number in parentheses has been read as a negative one, as accountants write those.
    bracketed = (diagonal >= -1) & (diagonal <= -_LEAST_RELIABILITY)
    if bracketed.any() and (bracketed | np.isnan(diagonal) | (diagonal == 1)).all():
        notices.append(
            "The diagonal seems to hold reliabilities in parentheses, so it was replaced by ones. "
            "Put ones on the diagonal to avoid this warning."
        )
        np.fill_diagonal(values, 1)
        return pd.DataFrame(values, frame.index, frame.columns), notices
    reliable = (diagonal >= _LEAST_RELIABILITY) & (diagonal < 1)
    printed = np.nanmax(np.abs(np.round(values, 3) - values), initial=0) < 1e-12
    if size > 2 and printed and reliable.mean() > 0.5 and (reliable | (diagonal == 1)).all():
        notices.append(
            "The diagonal is read as variances, but looks like reliabilities, which would inflate "
            "every correlation. If this is a table of correlations, put ones on the diagonal."
        )
    return frame, notices


def _number(cell: Any, on_diagonal: bool) -> float | None:
    """NaN for an empty cell or a dash, and None for one that is no number."""
    text = str(cell).strip()
    if pd.isna(cell) or not text or _DASH.fullmatch(text):
        return np.nan
    if on_diagonal and (match := _BRACKETED.fullmatch(text)):
        return -float(match["number"].replace(",", "."))
    text = match["number"] if (match := _MARKED.fullmatch(text)) else text
    if re.fullmatch(r"\D?\s?\d?,\d+", text) and not re.fullmatch(r"\D?[1-9],\d{3}", text):
        text = text.replace(",", ".")
    return to_number(re.sub(r"^[\N{EN DASH}\N{MINUS SIGN}-]\s?", "-", text))

"""Turn a data frame into finite float64 values, or say which column prevents it."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from ggmsel.errors import DataError, warn
from ggmsel.tables.answers.numbering import read_plain_answers
from ggmsel.tables.answers.scales import answers_in, find_scales, text_positions
from ggmsel.tables.checks.identifiers import holds_dates
from ggmsel.tables.layout.cells import (
    beyond_limit,
    holds_numerals,
    is_missing,
    is_number,
    is_word,
    to_number,
)
from ggmsel.tables.layout.names import describe_annotations, find_annotations
from ggmsel.tables.messages import (
    COLUMNS,
    COPULA,
    COVARIATES,
    DECIMAL,
    EXCLUDE,
    GROUPS,
    LEVELS,
    MISSING,
    SUBJECT,
    TIME,
    TRANSPOSE,
    filled_in,
    name_columns,
    name_row,
)


def is_real(dtype: Any) -> bool:
    """Whether a column of this type holds real numbers or booleans."""
    return is_numeric_dtype(dtype) and not is_complex_dtype(dtype)


def to_values(frame: pd.DataFrame, *, copula: bool = False) -> np.ndarray:
    """Return a new float64 array with NaN for gaps.

    Numbered and two-valued answers become numbers. The copula also takes ordered categories,
    and cells beyond a detection limit.
    """
    frame = read_plain_answers(frame)
    _rank_beyond_limits(frame, copula)
    refused = []
    for position, dtype in enumerate(frame.dtypes):
        if is_real(dtype):
            continue
        converted = _convert(frame.iloc[:, position], copula)
        if converted is None:
            refused.append(position)
        else:
            frame.isetitem(position, converted)
    if refused:
        raise DataError(_explain_all(frame, refused))
    values = np.array(frame.to_numpy(dtype=np.float64, na_value=np.nan), order="C")
    infinite = np.isinf(values)
    if infinite.any():
        row = name_row(frame.index, int(infinite.any(axis=1).argmax()))
        raise DataError(
            f"There are infinite values in {name_columns(frame.columns[infinite.any(axis=0)])}, "
            f"first in {row}. Correct them (the logarithm of zero is a common cause), "
            "or make them missing."
        )
    return values


def _convert(column: pd.Series, copula: bool) -> np.ndarray | None:
    if column.isna().all():
        return np.full(len(column), np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        if copula and column.cat.ordered:
            return np.where(codes < 0, np.nan, codes)
        if is_real(column.cat.categories.dtype):
            return np.where(codes < 0, np.nan, column.cat.categories.to_numpy(np.float64)[codes])
    elif pd.api.types.infer_dtype(column) == "decimal" or holds_numerals(column):
        return column.to_numpy(dtype=object, na_value=np.nan).astype(np.float64)
    return None


def has_detection_limits(column: pd.Series) -> bool:
    """Whether a column holds numbers, and cells such as "<0.5" or "<LOD" among them."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return False
    texts = answers_in(column)
    others = [text for text in texts if not beyond_limit(text)]
    return (
        len(others) < len(texts) and any(map(is_number, others)) and not any(map(is_word, others))
    )


def _rank_beyond_limits(frame: pd.DataFrame, copula: bool) -> None:
    """Put the cells beyond a detection limit below, or above, all the others of their column."""
    positions = [j for j in text_positions(frame) if has_detection_limits(frame.iloc[:, j])]
    if not positions:
        return
    first = frame.iloc[:, positions[0]]
    row = next(row for row, cell in enumerate(first) if beyond_limit(str(cell)))
    found = (
        f"Some cells of {name_columns(frame.columns[positions])} lie beyond a detection limit: "
        f"{str(first.name)!r} has {first.iloc[row]!r} in {name_row(frame.index, row)}."
    )
    if not copula:
        raise DataError(
            f"{found} Use {COPULA}, which ranks them lowest (or highest, above a limit). "
            "Making them gaps would weaken the edges."
        )
    warn(f"{found} They are ranked lowest in their column (or highest, above a limit), as ties.")
    for position in positions:
        codes, cells = pd.factorize(frame.iloc[:, position].map(str))
        numbers = np.array([None if is_missing(x) else to_number(x) for x in cells], float)
        sides = np.array(list(map(beyond_limit, cells)))
        low, high = np.nanmin(numbers), np.nanmax(numbers)
        numbers[sides < 0] = low / 2 if low > 0 else low - 1
        numbers[sides > 0] = high + (abs(high) or 1)
        frame.isetitem(position, numbers[codes])


def _explain_all(frame: pd.DataFrame, refused: list[int]) -> str:
    """Say what to do about the first column of other things, and about all answers in words."""
    if 2 * len(refused) > frame.shape[1] and (annotations := find_annotations(frame)):
        return describe_annotations(annotations)
    scales = find_scales(frame.iloc[:, refused])
    answers = [refused[j] for scale in scales for j in scale.positions]
    others = sorted({*refused} - {*answers})
    sentences = [_explain(frame.iloc[:, j], j == 0) for j in others[:1]]
    if others[1:]:
        sentences.append(f"Also not numeric: {name_columns(frame.columns[others[1:]])}.")
    if scales:
        levels = [scale.levels for scale in scales]
        sentences.append(
            f"There are answers in words in {name_columns(frame.columns[sorted(answers)])}. "
            "Give their order, lowest first"
            f"{'' if all(scale.known for scale in scales) else ', by rearranging this'}: "
            f"{filled_in('levels', levels if len(levels) > 1 else levels[0])}."
        )
    if blanks := sorted({text for scale in scales for text in scale.non_answers}):
        sentences.append(f"For those that are no answer, add {filled_in('missing', blanks)}.")
    return " ".join(sentences)


def _explain(column: pd.Series, is_first: bool) -> str:
    subject = f"Column {str(column.name)!r}"
    leave_out = f"eave it out with {EXCLUDE} or choose others with {COLUMNS}."
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return f"{subject} holds ordered categories. Fit them with {COPULA}, or l{leave_out}"
    if column.dtype.kind == "c":
        return f"{subject} holds complex numbers. L{leave_out}"
    if holds_dates(column):
        return f"{subject} holds dates or times. L{leave_out} For a time series, name it in {TIME}."
    texts = column.astype(object).fillna("").map(str)
    row = next((row for row, text in enumerate(texts) if is_word(text)), None)
    if row is None:
        return f"{subject} holds numbers as text. Convert them, or check {DECIMAL}."
    found = f"{texts.iloc[row][:80]!r} in {name_row(column.index, row)}"
    if any(map(is_number, texts.iloc[:1000])):
        return (
            f"{subject} has {found}, which is no number. Correct it, name it in {MISSING} if it "
            f"marks a gap, or l{leave_out.replace(' it ', ' the column ')}"
        )
    message = f"{subject} holds text, not numbers ({found}). L{leave_out}"
    if not texts.is_unique:
        return (
            f"{message} Or name it in {GROUPS} for a graph per group, in {COVARIATES} to adjust "
            f"for it, or in {SUBJECT} if it tells whose row each is. If it holds ordered answers, "
            f"give their order with {LEVELS}."
        )
    return f"{message} If it names the variables, use {TRANSPOSE}." if is_first else message

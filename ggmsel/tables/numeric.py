"""Turn a data frame into finite float64 values, or say which column prevents it."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from ggmsel.errors import DataError
from ggmsel.tables.layout.cells import is_number, is_word
from ggmsel.tables.messages import (
    COLUMNS,
    COPULA,
    DECIMAL,
    EXCLUDE,
    GROUPS,
    TRANSPOSE,
    name_columns,
    name_row,
)


def is_real(dtype: Any) -> bool:
    """Whether a column of this type holds real numbers or booleans."""
    return is_numeric_dtype(dtype) and not is_complex_dtype(dtype)


def to_values(frame: pd.DataFrame, *, copula: bool = False) -> np.ndarray:
    """Return a new float64 array with NaN for gaps. The copula also takes ordered categories."""
    frame = frame.copy(deep=False)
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
        others = frame.columns[refused[1:]]
        also = f" Also not numeric: {name_columns(others)}." if len(others) else ""
        raise DataError(_explain(frame.iloc[:, refused[0]], refused[0] == 0) + also)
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
    elif pd.api.types.infer_dtype(column) == "decimal":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return None


def _explain(column: pd.Series, is_first: bool) -> str:
    subject = f"Column {str(column.name)!r}"
    leave_out = f"eave it out with {EXCLUDE} or choose others with {COLUMNS}."
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return f"{subject} holds ordered categories. Fit them with {COPULA}, or l{leave_out}"
    if column.dtype.kind in "Mmc":
        kind = "complex numbers" if column.dtype.kind == "c" else "dates or times"
        return f"{subject} holds {kind}. L{leave_out}"
    texts = column.astype(object).fillna("").map(str)
    row = next((row for row, text in enumerate(texts) if is_word(text)), None)
    if row is None:
        return f"{subject} holds numbers as text. Convert them, or check {DECIMAL}."
    found = f"{texts.iloc[row][:80]!r} in {name_row(column.index, row)}"
    if any(map(is_number, texts.iloc[:1000])):
        return f"{subject} has {found}, which is no number. Correct or empty it, or l{leave_out}"
    message = f"{subject} holds text, not numbers ({found}). L{leave_out}"
    if not texts.is_unique:
        return f"{message} For a graph per group, name it in {GROUPS}."
    return f"{message} If it names the variables, use {TRANSPOSE}." if is_first else message

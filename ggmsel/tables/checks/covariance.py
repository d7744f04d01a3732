"""Read and check a covariance or correlation matrix."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.checks.printed import without_print
from ggmsel.tables.layout.frame import default_names
from ggmsel.tables.limits import MIN_ROWS, check_variable_count
from ggmsel.tables.messages import EXCLUDE, listing, name_columns
from ggmsel.tables.numeric import is_real, to_values
from ggmsel.tables.reading import read_table

_ROUNDING = 1e-6  # on the scale of correlations; covers matrices computed in float32
_SINGULAR = 4e-15  # smallest eigenvalue over largest


def as_covariance(matrix: Any, n: Any) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """Check a matrix computed from `n` observations. Return it, symmetrised, and its labels.

    The matrix may have row names, and may give just one triangle with the diagonal.
    """
    is_count = isinstance(n, Real) and not isinstance(n, bool) and float(n).is_integer()
    if not is_count or n < MIN_ROWS:
        raise DataError(
            "n= (--n) must be the number of observations behind the matrix, a whole number of "
            f"at least {MIN_ROWS}, but it is {n!r}."
        )
    frame, notices = without_print(_with_row_names(read_table(matrix)))
    for notice in notices:
        warn(notice)
    if frame.shape[0] != frame.shape[1]:
        raise DataError(
            f"A covariance matrix must be square, but this has {frame.shape[0]} rows and "
            f"{frame.shape[1]} columns. If its rows are observations, pass it as the data, "
            "without covariance= (--covariance). Leave columns of means and the like out with "
            f"{EXCLUDE}."
        )
    check_variable_count(frame.shape[1])
    names = frame.columns
    if not names.is_unique:
        raise DataError(f"Names are repeated: {listing(names[names.duplicated()])}. Rename them.")
    values = _fill_triangle(to_values(frame))
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise DataError(
            f"The matrix has no entry for {listing(names[[row, column]])}. "
            "Give all of it, or one whole triangle with the diagonal, which for correlations holds "
            "ones."
        )
    if (flat := values.diagonal() <= 0).any():
        raise DataError(
            f"The variance is not positive for {name_columns(names[flat])}. "
            "Correct the diagonal, or remove constant variables from the matrix."
        )
    if (pair := _asymmetric_pair(values)) is not None:
        row, column = pair
        raise DataError(
            f"The matrix is not symmetric: {listing(names[[row, column]])} have "
            f"{values[row, column]:g} on one side of the diagonal and {values[column, row]:g} on "
            "the other. Correct the entry, or give just one triangle."
        )
    values = (values + values.T) / 2
    _check_spectrum(_scaled(values), names, int(n))
    return values, tuple(names)


def looks_like_covariance(frame: pd.DataFrame) -> bool:
    """Whether a table is square and symmetric, or one triangle of such a table."""
    frame = without_print(_with_row_names(frame))[0]
    if frame.shape[0] != frame.shape[1] or not all(map(is_real, frame.dtypes)):
        return False
    values = _fill_triangle(frame.to_numpy(dtype=np.float64, na_value=np.nan))
    largest = np.fmax.reduce(np.abs(values), axis=None, initial=0.0)
    blank = not (np.abs(values.diagonal()) > _ROUNDING * largest).any()
    # A small table can be symmetric by chance, so its diagonal must look the part too.
    if len(values) >= (3 if blank else 6):
        if len(values) >= 6 and not (np.tril(values, -1).any() and np.triu(values, 1).any()):
            values = values + values.T
        np.fill_diagonal(values, largest)
    if not np.isfinite(values).all() or (values.diagonal() <= 0).any():
        return False
    return _asymmetric_pair(values) is None and np.abs(_scaled(values)).max() <= 1 + _ROUNDING


def _with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a first column of names out of the matrix, and put the rows in the columns' order."""
    if frame.shape[1] == frame.shape[0] + 1 and not is_real(frame.dtypes.iloc[0]):
        unnamed = list(frame.columns) == default_names(frame.shape[1])
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))
        numbered = [str(x).strip("(). ") for x in frame.columns] == [
            str(x + 1) for x in range(len(frame))
        ]
        if unnamed or numbered:  # papers head the columns by the rows' numbers
            frame = frame.set_axis(frame.index, axis=1)
    if frame.shape[0] == frame.shape[1] and not isinstance(frame.index, pd.RangeIndex):
        rows, columns = frame.index.map(str), frame.columns.map(str)
        if rows.is_unique and set(rows) == set(columns):
            return frame.iloc[rows.get_indexer(columns)]
    return frame


def _fill_triangle(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), values.T, values)


def _scaled(values: np.ndarray) -> np.ndarray:
    scale = np.sqrt(values.diagonal())
    return values / scale / scale[:, None]


def _asymmetric_pair(values: np.ndarray) -> tuple[int, int] | None:
    """The worst pair of mirrored entries, if rounding to the printed digits cannot explain it."""
    correlation = _scaled(values)
    gap = np.abs(correlation - correlation.T)
    if gap.max() <= _ROUNDING:
        return None
    digits = next((d for d in range(2, 9) if (np.round(values, d) == values).all()), None)
    if digits is not None:
        gap[(np.abs(values - values.T) < 1.01 * 10.0**-digits) & (gap < 0.0101)] = 0.0
    row, column = np.unravel_index(gap.argmax(), gap.shape)
    return (int(row), int(column)) if gap.max() > _ROUNDING else None


def _check_spectrum(correlation: np.ndarray, names: pd.Index, n: int) -> None:
    strength = np.abs(np.triu(correlation, 1))
    pair = listing(names[list(np.unravel_index(strength.argmax(), strength.shape))])
    if strength.max() > 1 + _ROUNDING:
        raise DataError(
            f"The matrix is indefinite: it gives {pair} a correlation of size "
            f"{strength.max():.4g}, above 1. Correct that entry or their variances."
        )
    if strength.max() > 1 - 1e-14:
        raise DataError(
            f"Variables {pair} are perfectly correlated, so one is a copy of the other. "
            "Remove one from the matrix."
        )
    eigenvalues = np.linalg.eigvalsh(correlation)
    has_full_rank = n > len(names)
    if eigenvalues[0] > _SINGULAR * eigenvalues[-1]:
        return
    indefinite = eigenvalues[0] < -_ROUNDING * np.sqrt(len(names))
    if not indefinite and not has_full_rank:
        return
    weight = np.abs(np.linalg.eigh(correlation)[1][:, 0])
    if indefinite:
        raise DataError(
            f"The matrix is indefinite (as correlations, its smallest eigenvalue is "
            f"{eigenvalues[0]:.3g}), so no data can have produced it. Check the entries for "
            f"{listing(names[np.argsort(-weight)[:3]])}. Typing errors, coarse rounding and "
            "pairwise deletion all cause this; fit the raw data if you have them."
        )
    raise DataError(
        f"The matrix is singular although n = {n} exceeds its size: "
        f"{listing(names[weight > 1e-5 * weight.max()])} are linearly dependent, like a total and "
        "its parts. Remove one of them, or correct n= (--n)."
    )

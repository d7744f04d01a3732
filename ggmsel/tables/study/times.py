"""Turn a column of numbers or dates into times, and find the wait that breaks a series."""

import warnings

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.numeric import is_real

_REGULAR_STEPS, _IRREGULAR_STEPS = 1.5, 3.0


def as_times(column: pd.Series) -> np.ndarray:
    """Numbers as they are, and dates and durations in days."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered and not is_real(column.cat.categories.dtype):
            return column.cat.codes.to_numpy(float)
        column = column.astype(column.cat.categories.dtype)
    if is_real(column.dtype):
        return column.to_numpy(float)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind != "m":
        dates = pd.to_datetime(column, utc=True) if column.dtype.kind == "M" else _parse(column)
        column = dates - pd.Timestamp(0, tz="UTC")
    return (column / pd.Timedelta(days=1)).to_numpy(float)


def _parse(column: pd.Series) -> pd.Series:
    """ISO dates, or any one format that can be read in only one way."""
    texts, readings = column.map(str), []
    for options in {"format": "ISO8601"}, {"dayfirst": True}, {"dayfirst": False}:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            dates = pd.to_datetime(texts, errors="coerce", utc=True, **options)  # type: ignore[call-overload, unused-ignore]
        if dates.notna().all():
            readings.append(dates)
            if "format" in options:
                break
    if not readings:
        example = texts.iloc[int(dates.isna().to_numpy().argmax())][:80]
        raise DataError(
            f"Column {column.name!r} must hold numbers or dates, but has {example!r}. "
            "Write dates as 2024-03-31 or 2024-03-31 14:30."
        )
    if (unlike := (readings[0] != readings[-1]).to_numpy()).any():
        raise DataError(
            f"In column {column.name!r}, {texts.iloc[int(unlike.argmax())]!r} may have the day or "
            "the month first. Write dates as 2024-03-31."
        )
    return readings[0]


def longest_step(waits: np.ndarray) -> float:
    """On a regular schedule one skipped occasion breaks a series; otherwise a far longer wait."""
    if not len(waits):
        return 0.0
    usual = float(np.quantile(waits, 0.5, method="lower"))
    regular = np.mean(np.abs(waits - usual) <= 0.15 * usual) >= 0.5
    return usual * (_REGULAR_STEPS if regular else _IRREGULAR_STEPS)

"""Wording shared by the errors and warnings about input."""

from collections.abc import Iterable

import pandas as pd

COLUMNS = "read_table(columns=...) (--columns)"
EXCLUDE = "read_table(exclude=...) (--exclude)"
TRANSPOSE = "read_table(transpose=True) (--transpose)"
SHEET = "read_table(sheet=...) (--sheet)"
DECIMAL = "read_table(decimal='.') or decimal=',' (--decimal)"
ENCODING = "read_table(encoding=...) (--encoding)"
HEADER_LINE = "read_table(header_line=...) (--header-line)"
COPULA = "copula=True (--copula)"
COVARIANCE = "covariance= and n= (--covariance with --n)"
GROUPS = "groups= (--groups)"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items and count the rest."""
    quoted = [repr(str(item)[:80]) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def name_columns(names: Iterable[object]) -> str:
    """Say "column 'a'" or "columns 'a', 'b'"."""
    items = list(names)
    return f"{'column' if len(items) == 1 else 'columns'} {listing(items)}"


def name_row(index: pd.Index, position: int) -> str:
    """Name a row by its label, or by its place among the data rows if it has none."""
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return f"data row {position + 1}"
    return f"the row labelled {str(index[position])!r}"

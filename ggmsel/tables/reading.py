"""One reader for arrays, data frames and files."""

import difflib
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.checks.advice import named_like_identifier
from ggmsel.tables.formats.detection import read_file
from ggmsel.tables.layout.cells import is_word, parse_columns
from ggmsel.tables.layout.frame import default_names
from ggmsel.tables.messages import COLUMNS, DECIMAL, EXCLUDE, listing, name_columns

Selection = Iterable[Hashable] | Hashable | None


def read_table(
    source: Any,
    *,
    columns: Selection = None,
    exclude: Selection = None,
    transpose: bool = False,
    sheet: str | None = None,
    header_line: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table with one row per observation. Columns of text stay text.

    Args:
        source: An array, nested lists, a DataFrame, or the path of a CSV, TSV, text, xlsx or
            Parquet file.
        columns: Names of the columns to keep, in order.
        exclude: Names of the columns to leave out.
        transpose: The variables are in rows. `columns` and `exclude` then name those rows;
            `exclude` may also name the source's columns.
        sheet: The name of the worksheet, if several hold numbers.
        header_line: The line with the column names, counted from 1, or 0 if there is none.
        decimal: "." or ",", if the numbers do not show which it is.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.

    Raises:
        DataError: The source cannot be read, or could be read in more than one way.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"{decimal!r} is not a decimal mark. Use {DECIMAL}.")
    if is_path(source):
        path = Path(os.path.expanduser(os.fsdecode(source)))
        frame = read_file(path, sheet, header_line, decimal, encoding)
    elif (sheet, header_line, encoding) != (None, None, None):
        raise DataError("sheet, header_line and encoding apply only to files. Leave them out.")
    else:
        frame = _from_memory(source)
    if len(frame.columns) and frame.columns[0] in ("Unnamed: 0", ""):
        frame = _label_rows(frame).rename_axis(index=None)
    unwanted = _as_list(exclude)
    if transpose:
        present = {str(label) for label in frame.columns}
        frame = _transpose(frame, [name for name in unwanted if str(name) in present])
        unwanted = [name for name in unwanted if str(name) not in present]
    if columns is not None:
        selected = find_columns(frame, _as_list(columns), COLUMNS)
    else:
        selected = list(range(frame.shape[1]))
    dropped = set(find_columns(frame, unwanted, EXCLUDE))
    if columns is not None or dropped:
        frame = frame.iloc[:, [position for position in selected if position not in dropped]]
    repeated = [name for name, count in Counter(map(str, frame.columns)).items() if count > 1]
    if repeated:
        raise DataError(
            f"Column names are repeated: {listing(repeated)}. Give each column its own name, "
            f"or leave them out with {EXCLUDE}."
        )
    return _parse_text(frame, decimal) if transpose or not is_path(source) else frame


def is_path(source: object) -> bool:
    """Whether the source names a file."""
    return isinstance(source, str | os.PathLike)


def find_columns(frame: pd.DataFrame, wanted: Iterable[Hashable], option: str) -> list[int]:
    """Return the positions of the named columns, comparing names as text."""
    positions: dict[str, list[int]] = {}
    for position, label in enumerate(frame.columns):
        positions.setdefault(str(label), []).append(position)
    names = [str(name) for name in wanted]
    if unknown := [name for name in names if name not in positions]:
        close = difflib.get_close_matches(unknown[0], positions, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listing(positions)}."
        raise DataError(f"The table has no {name_columns(unknown)}, named in {option}. {hint}")
    return [position for name in names for position in positions[name]]


def _as_list(selection: Selection) -> list[Hashable]:
    if selection is None:
        return []
    if isinstance(selection, Iterable) and not isinstance(selection, str):
        return list(selection)
    return [selection]


def _from_memory(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.copy(deep=False)
    try:
        if isinstance(source, Mapping):
            return pd.DataFrame(dict(source))
        if hasattr(source, "columns") and hasattr(source, "to_pandas"):
            return source.to_pandas()
        array = np.asanyarray(source)
    except ValueError:
        raise DataError(
            "The rows or columns differ in length. Fill the gaps with NaN to make a table."
        ) from None
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise DataError(
            f"Expected a table of rows and columns, but got {type(source).__name__} with shape "
            f"{array.shape}. Pass a dense 2-D array, a DataFrame or a path."
        )
    if array.dtype.kind == "V" or array.dtype == np.float16:  # JAX's bfloat16 has kind "V"
        array = array.astype(np.float64)
    return pd.DataFrame(array, columns=default_names(array.shape[1]))


def _label_rows(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))


def _transpose(frame: pd.DataFrame, unwanted: list[Hashable]) -> pd.DataFrame:
    """Swap rows and columns, taking the variables' names from the labels or the first column."""
    dropped = set(find_columns(frame, unwanted, EXCLUDE))
    frame = frame.iloc[:, [j for j in range(frame.shape[1]) if j not in dropped]]
    if frame.shape[1] and frame.index.equals(pd.RangeIndex(len(frame))):
        first = frame.iloc[:, 0]
        is_text = 2 * sum(is_word(str(cell)) for cell in first) > len(first)
        if is_text or named_like_identifier(str(first.name)):
            frame = _label_rows(frame)
        else:
            frame = frame.set_axis(default_names(len(frame)))
    frame = frame.T.rename_axis(index=None, columns=None)
    if list(frame.index) == default_names(len(frame)):
        return frame.reset_index(drop=True)
    return frame


def _parse_text(frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Convert the columns that hold numbers as text or as Python objects."""
    positions = [j for j, dtype in enumerate(frame.dtypes) if pd.api.types.is_string_dtype(dtype)]
    if not positions:
        return frame
    cells = frame.iloc[:, positions].to_numpy(dtype=object)
    parsed = parse_columns(list(cells.T), list(frame.columns[positions]), decimal, False)
    columns = {j: frame.iloc[:, j].array for j in range(frame.shape[1])}
    columns.update(zip(positions, parsed, strict=True))
    return pd.DataFrame(columns).set_axis(frame.index).set_axis(frame.columns, axis=1)

"""Formats that store names and types: Parquet, Feather, Stata, SPSS and SAS."""

import importlib
import io
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables import limits

_READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def require(module: str, extra: str, kind: str) -> Any:
    """Import the reader of a format, or say how to install it."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {kind} needs {package}: pip install 'ggmsel[{extra}]', or save it as CSV."
        ) from None


def read_typed(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    """Read a file of a known kind. The values that it declares missing become gaps."""
    try:
        if kind in _READSTAT:
            return _read_with_readstat(content, kind, encoding)
        readers = {"Parquet": _read_parquet, "Feather": _read_feather, "Stata": _read_stata}
        return readers[kind](io.BytesIO(content))
    except DataError:
        raise
    except Exception as error:  # each reader fails in many ways of its own
        raise DataError(f"The {kind} file is damaged ({error}). Export it again.") from error


def _read_parquet(stream: io.BytesIO) -> pd.DataFrame:
    file = require("pyarrow.parquet", "parquet", "Parquet").ParquetFile(stream)
    limits.check_file_size(8 * file.metadata.num_rows * file.metadata.num_columns)
    return _from_arrow(file.read())


def _read_feather(stream: io.BytesIO) -> pd.DataFrame:
    table = require("pyarrow.feather", "parquet", "Feather").read_table(stream)
    table.validate(full=True)  # damaged offsets would otherwise be followed
    return _from_arrow(table)


def _from_arrow(table: Any) -> pd.DataFrame:
    """Arrow hands over booleans with gaps as Python objects, which would pass for text."""
    frame: pd.DataFrame = table.to_pandas()
    for name, column in frame.items():
        if column.dtype == object and pd.api.types.infer_dtype(column) == "boolean":
            frame[name] = column.astype("boolean")
    return frame


def _read_stata(stream: io.BytesIO) -> pd.DataFrame:
    frame = pd.read_stata(stream, convert_categoricals=False)
    labels = {}
    # pandas tells which labels belong to a column only by applying them, and refuses repeated ones.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        stream.seek(0)
        for name, column in pd.read_stata(stream).select_dtypes("category").items():
            pairs = zip(frame[name], column, strict=True)
            labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return _labelled(frame, labels)


def _read_with_readstat(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    read = getattr(require("pyreadstat", "stats", kind), _READSTAT[kind])
    if kind == "SAS transport" and len(content) % 80:  # it declares no number of rows
        raise ValueError("it ends inside a record")
    with tempfile.TemporaryDirectory() as folder:  # the content may have come out of an archive
        path = Path(folder, "table")
        path.write_bytes(content)
        # A portable file carries its own table of characters.
        options = {"encoding": encoding} if encoding and kind != "SPSS portable" else {}
        declared = read(str(path), metadataonly=True, **options)[1]
        limits.check_file_size(8 * (declared.number_rows or 0) * declared.number_columns)
        frame, about = read(str(path), **options)
    return _labelled(frame, about.variable_value_labels)


def _labelled(frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]]) -> pd.DataFrame:
    """Write labelled codes as numbered answers, such as "9 = Refused", which keeps both."""
    for name, known in labels.items():
        if pd.api.types.is_numeric_dtype(frame[name]) and frame[name].isin(list(known)).any():
            column = frame[name].astype(float).astype("category").cat.as_ordered()
            texts = [
                repr(code).removesuffix(".0") + (f" = {known[code]}" if known.get(code) else "")
                for code in column.cat.categories.tolist()
            ]
            frame[name] = column.cat.rename_categories(texts)
    return frame

"""Open a file and hand it to the reader for its format."""

import gzip
import io
import zlib
from pathlib import Path

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables import limits
from ggmsel.tables.formats.delimited import read_delimited
from ggmsel.tables.formats.workbook import read_workbook
from ggmsel.tables.layout.frame import grid_to_frame
from ggmsel.tables.messages import SHEET

_CHUNK_BYTES = 1 << 22


def read_file(
    path: Path,
    sheet: str | None,
    header_line: int | None,
    decimal: str | None,
    encoding: str | None,
) -> pd.DataFrame:
    """Read a table. The first bytes tell the format, since extensions often mislead."""
    try:
        content = _content(path)
        if content.startswith(b"PK\x03\x04"):
            return grid_to_frame(read_workbook(content, sheet), header_line, decimal)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError(
                "This is an old xls workbook, or one with a password. Save it as xlsx or CSV."
            )
        if sheet is not None:
            raise DataError(f"Only xlsx workbooks have sheets. Leave out {SHEET}.")
        if content.startswith(b"PAR1") and (path.suffix.lower() == ".parquet" or b"\0" in content):
            return _read_parquet(content)
        return grid_to_frame(read_delimited(content, encoding), header_line, decimal)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__


def _content(path: Path) -> bytes:
    try:
        limits.check_file_size(path.stat().st_size)
        content = path.read_bytes()
        if not content.startswith(b"\x1f\x8b"):
            return content
        unpacked = io.BytesIO()
        with gzip.open(io.BytesIO(content)) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                unpacked.write(chunk)
                limits.check_file_size(unpacked.tell())
        return unpacked.getvalue()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"The compressed file is damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise DataError(f"{error.strerror}. Give the path of a readable table.") from None


def _read_parquet(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            "Reading Parquet needs pyarrow: pip install 'ggmsel[parquet]', or save it as CSV."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        limits.check_file_size(8 * file.metadata.num_rows * file.metadata.num_columns)
        return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from error

"""Open a file and hand it to the reader for its format."""

import re
from pathlib import Path

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables import limits
from ggmsel.tables.formats.annotated import is_h5ad, read_h5ad
from ggmsel.tables.formats.archives import unpack, unreadable
from ggmsel.tables.formats.delimited import read_delimited
from ggmsel.tables.formats.typed import read_typed
from ggmsel.tables.formats.workbook import read_workbook
from ggmsel.tables.layout.frame import grid_to_frame
from ggmsel.tables.messages import SHEET
from ggmsel.tables.options import Options

# A signature that could begin a line of names also asks for a byte that text never has.
_TYPED = {
    "Parquet": rb"PAR1[^\n]*?[\0-\x08\x15]",
    "Feather": rb"ARROW1\0|FEA1\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SPSS portable": rb".{0,200}ASCII SPSS PORT FILE",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_UNREADABLE = {
    "an old xls workbook, or one with a password": rb"\xd0\xcf\x11\xe0",
    "an R data file (rds or RData)": rb"RD[ABX][23]\n|[XB]\n[\0\x02\x03]\0\0|A\n[23]\n\d{6}\n",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 or netCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "a NumPy file (npy)": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "a PDF document": rb"%PDF-",
    "a JSON file": rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[[-\d\s]',
    "an HTML or XML file": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)\b",
    "a tar archive": rb".{257}ustar[\0 ][0 ][0\0]",
    "a 7z, RAR or Zstandard archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}


def read_file(path: Path, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a table and the facts of how it was read.

    The first bytes tell the format, since extensions often mislead.
    """
    try:
        if path.is_file() and is_h5ad(path):
            return read_h5ad(path, options), {"format": "h5ad"}
        content, layers = unpack(_content(path))
        frame, facts = _read(content, options)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__
    return frame, facts | {"format": " in ".join([facts["format"], *reversed(layers)])}


def _content(path: Path) -> bytes:
    try:
        limits.check_file_size(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"{error.strerror}. Give the path of a readable table.") from None


def _read(content: bytes, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    if content.startswith(b"PK\x03\x04"):
        return grid_to_frame(read_workbook(content, options), options)
    if kind := _recognise(content, _UNREADABLE):
        raise unreadable(kind)
    if options.sheet is not None:
        raise DataError(f"Only xlsx workbooks have sheets. Leave out {SHEET}.")
    if kind := _recognise(content, _TYPED):
        return read_typed(content, kind, options.encoding), {"format": kind}
    return grid_to_frame(read_delimited(content, options), options)


def _recognise(content: bytes, signatures: dict[str, bytes]) -> str | None:
    start = content[:1024]
    return next((kind for kind, sign in signatures.items() if re.match(sign, start, re.S)), None)

"""Take a table out of a compressed file or a zip archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from ggmsel.errors import DataError
from ggmsel.tables import limits
from ggmsel.tables.messages import listing

_COMPRESSED: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
# Documents that are zip archives inside, by a member that gives each away.
_DOCUMENTS = {
    r"xl/workbook\.bin": "a binary Excel workbook (xlsb)",
    r"mimetype": "an OpenDocument file (ods)",
    r"word/document\.xml": "a Word document",
    r"Index/Document\.iwa": "an Apple Numbers file",
    r".*\.npy": "a NumPy archive (npz)",
}
_NOTES = re.compile(r"__MACOSX/.*|(.*/)?(\.|readme|licen[cs]e|codebook)[^/]*|.*\.(pdf|md)", re.I)
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CHUNK_BYTES = 1 << 22
_MAX_LAYERS = 3


def unpack(content: bytes) -> tuple[bytes, list[str]]:
    """Return the innermost file and the names of the layers around it. An xlsx stays whole."""
    layers: list[str] = []
    try:
        while len(layers) < _MAX_LAYERS and (layer := _open(content)):
            name, stream = layer
            with stream:
                unpacked = io.BytesIO()
                while chunk := stream.read(_CHUNK_BYTES):
                    unpacked.write(chunk)
                    limits.check_file_size(unpacked.tell())
            content = unpacked.getvalue()
            layers.append(name)
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(f"The compressed file is damaged ({error}). Copy it again.") from None
    except RuntimeError as error:  # a password, or a method that zipfile lacks
        raise DataError(f"The zip archive cannot be opened ({error}). Unpack it first.") from None
    return content, layers


def _open(content: bytes) -> tuple[str, Any] | None:
    for name, (signature, opener) in _COMPRESSED.items():
        if re.match(signature, content):
            return name, opener(io.BytesIO(content))
    if not (content.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(content))):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    for member, kind in _DOCUMENTS.items():
        if any(re.fullmatch(member, name) for name in names):
            raise unreadable(kind)
    if "[Content_Types].xml" in names:
        return None
    tables = [name for name in names if not _NOTES.fullmatch(name)] or names
    if len(tables) != 1:
        raise DataError(
            f"The zip archive holds {len(tables):,} files ({listing(tables)}). "
            "Unpack it and give the path of one."
        )
    return f"zip ({PurePosixPath(tables[0]).name})", archive.open(tables[0])


def unreadable(kind: str) -> DataError:
    """The refusal of a format that is recognised but has no reader."""
    return DataError(f"This is {kind}, which cannot be read. Save the table as CSV or xlsx.")

"""A checksum after the last byte of an HDF5 file, where HDF5 does not look.

It lets damage be found before HDF5 parses anything.
"""

import os
import struct
import zlib
from typing import IO, Any, Literal

_MARK = b"ggmsel-crc32"
_SEAL = struct.Struct(f"<{len(_MARK)}sI")
_BLOCK = 2**20


def _checksum(file: IO[bytes], size: int) -> int:
    file.seek(0)
    total = 0
    for start in range(0, size, _BLOCK):
        total = zlib.crc32(file.read(min(_BLOCK, size - start)), total)
    return total


def append(file: Any) -> None:
    file.write(_SEAL.pack(_MARK, _checksum(file, file.seek(0, os.SEEK_END))))


def inspect(file: IO[bytes]) -> Literal["whole", "broken", "absent"]:
    """Reads every byte, seal or no seal, so that a failing disk shows here as an `OSError`."""
    checksum = _checksum(file, file.seek(0, os.SEEK_END) - _SEAL.size)
    end = file.read()
    if not end.startswith(_MARK):
        return "absent"
    return "whole" if end == _SEAL.pack(_MARK, checksum) else "broken"

"""Open and replace files so that no crash, full disk or other process costs the old contents."""

import errno
import glob
import io
import os
import signal
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

if sys.platform != "win32":
    import fcntl

_DESCRIPTORS = "/proc/self/fd"


def _lock(file: BinaryIO, *, exclusive: bool = False) -> bool:
    """Hold a lock until the file closes. Returns False on a file system that has none.

    Raises:
        BlockingIOError: Someone else's lock stands in the way.
    """
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """Open a file, unless an HDF5 program is writing to it."""
    with path.open("rb") as file:
        try:
            _lock(file)
        except BlockingIOError:
            advice = "A program has locked the file for writing. Close it there and try again"
            raise BlockingIOError(errno.EAGAIN, advice, str(path)) from None
        yield file


def _remove_abandoned(folder: Path, stem: str) -> None:
    """Remove what killed writers left. A live one has locked its file before the first byte."""
    for partial in folder.glob(f"{glob.escape(stem)}*.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            with partial.open("rb+") as file:
                # Windows has no such locks, but refuses to delete a file that is open.
                free = _lock(file, exclusive=True) or sys.platform == "win32"
            if free and partial.stat().st_size:
                partial.unlink()


def _nameless(folder: Path) -> BinaryIO | None:
    """A file that vanishes with its process, where the system has such files."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_DESCRIPTORS):
        with suppress(OSError):
            return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "rb+", buffering=0)
    return None


@contextmanager
def replacing(path: Path, *, trial: bool = False) -> Iterator["Forgiving"]:
    """A file that takes the place of ``path`` once it is whole, unless on ``trial``."""
    stem = f".{path.name[:50]}"  # leaves room for the ending, whatever the alphabet
    partial = path.with_name(f"{stem}.{uuid.uuid4().hex[:8]}.partial")
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        _remove_abandoned(path.parent, stem)
        nameless = _nameless(path.parent)
        with nameless or partial.open("xb+", buffering=0) as file:
            with suppress(BlockingIOError):
                _lock(file)
            yield (target := Forgiving(file))
            if target.error:
                raise target.error
            os.fsync(file.fileno())
            if nameless:  # any src_dir_fd makes Python follow the link; the path is absolute
                os.link(f"{_DESCRIPTORS}/{file.fileno()}", partial, src_dir_fd=file.fileno())
            if sys.platform == "win32":
                file.close()
            if not trial:
                partial.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"Cannot save {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and its kind, whose exceptions would make a `Forgiving` write fail."""
    handlers, pending = {}, []
    try:
        if threading.current_thread() is threading.main_thread():  # handlers run nowhere else
            for number in signal.valid_signals():
                if callable(signal.getsignal(number)):
                    handlers[number] = signal.signal(number, lambda got, _: pending.append(got))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for got in pending:
            signal.raise_signal(got)


class Forgiving(io.RawIOBase):
    """A file whose writes never fail, for HDF5, which crashes the process after one that does.

    At the first failure the contents move to memory. `replacing` raises ``error`` later.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def _move_to_memory(self, error: OSError) -> None:
        position, self.error = self._file.tell(), error
        self._file.seek(0)
        self._file = io.BytesIO(self._file.read())
        self._file.seek(position)

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        while rest:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._move_to_memory(error)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._move_to_memory(error)
            return self._file.truncate(size)

    def readinto(self, buffer: Any) -> int:
        content = self._file.read(len(buffer))
        memoryview(buffer).cast("B")[: len(content)] = content
        return len(content)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

"""Open and replace files so that no crash, full disk or other process costs the old contents."""

import errno
import glob
import io
import itertools
import os
import shutil
import signal
import sys
import threading
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

if sys.platform == "win32":
    import msvcrt
else:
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


def _hidden(path: Path, ending: str = "") -> Path:
    """A hidden neighbour, whose name leaves room for the ending whatever the alphabet."""
    return path.with_name(f".{path.name[:50]}{ending}")


def _claim(file: BinaryIO, marker: Path) -> bool:
    """Whether this process now holds the lock on ``marker``, or the system has no locks."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        elif _lock(file, exclusive=True):
            # The last writer may have removed this very file between our opening and locking it.
            return os.path.samestat(os.fstat(file.fileno()), marker.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    return True


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other writers away from a file or an existing folder. The lock dies with its process.

    Raises:
        BlockingIOError: Another run is writing there.
    """
    path = Path(os.path.realpath(path)) if os.path.islink(path) else path  # as in `replacing`
    ending = f".{zlib.crc32(os.fsencode(path.name)):08x}.lock"  # long names may start alike
    marker = path / ".ggmsel.lock" if path.is_dir() else _hidden(path, ending)
    with marker.open("ab") as file:
        if not _claim(file, marker):
            raise BlockingIOError(
                f"Another run of ggmsel is writing to {path}. Let it end, or choose another place."
            )
        try:
            yield
        finally:
            if sys.platform == "win32":  # which deletes no open file
                file.close()
            with suppress(OSError):
                marker.unlink()


def check_replaceable(path: Path) -> None:
    """Raise if a program holds the file so that it cannot be replaced, as Excel does on Windows."""
    try:
        path.replace(path)  # changes nothing, but needs the same access as replacing
    except FileNotFoundError:
        pass
    except PermissionError as error:
        advice = f"Cannot replace {path}. If another program has it open, close it there."
        raise PermissionError(advice) from error


def set_aside(path: Path) -> Path:
    """Move a file to a free name beside it, as from ``edges.csv`` to ``edges.1.csv``."""
    names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some file systems cannot sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_abandoned(path: Path) -> None:
    """Remove what killed writers left. A live one has locked its file before the first byte."""
    for partial in path.parent.glob(f"{glob.escape(_hidden(path).name)}*.{'[0-9a-f]' * 8}.partial"):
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
    path = Path(os.path.realpath(path)) if os.path.islink(path) else path
    partial = _hidden(path, f".{uuid.uuid4().hex[:8]}.partial")
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        remove_abandoned(path)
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
                with suppress(OSError):  # a private file stays private
                    shutil.copymode(path, partial)
                partial.replace(path)
                _sync_folder(path.parent)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"Cannot save {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write(path: Path, content: bytes) -> None:
    """Write a file whole or not at all. A pipe or a device has nothing to lose and just gets it."""
    if path.is_fifo() or path.is_char_device():
        path.write_bytes(content)
        return
    with replacing(path) as file:
        file.write(content)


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

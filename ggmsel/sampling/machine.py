"""What a run asks of the machine: memory, and the threads of its linear algebra."""

import ctypes
import sys
from contextlib import AbstractContextManager

import psutil
from threadpoolctl import threadpool_limits

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def available_memory() -> int:
    """In bytes."""
    return psutil.virtual_memory().available


def release_freed_memory() -> None:
    """Give freed memory back to the operating system, if the C library is glibc.

    Stored draws settle between the large buffers that each stretch frees. glibc then cannot reuse
    those holes and keeps their pages, which came to several gigabytes at p = 1,000.
    """
    if _TRIM is not None:
        _TRIM(ctypes.c_size_t(0))


def one_blas_thread() -> AbstractContextManager[object]:
    """Chains already fill the cores, and threaded LAPACK on small matrices only spins."""
    return threadpool_limits(1, "blas")

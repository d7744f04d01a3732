"""Give freed memory back to the operating system.

Stored draws settle between the large buffers that each stretch frees. glibc then cannot reuse
those holes and keeps their pages, which came to several gigabytes at p = 1,000.
"""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """Does nothing under another C library."""
    if _TRIM is not None:
        _TRIM(ctypes.c_size_t(0))

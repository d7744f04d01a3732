"""Estimate the approximation's peak memory, and refuse one that cannot fit.

The constants are bytes, set above the peaks that ``benchmarks/wide.py`` measures.
"""

from collections.abc import Callable

import numpy as np

from ggmsel.errors import DataError
from ggmsel.sampling.control.machine import available_memory, device_memory

WIDE = 128  # a narrower table gains nothing from single precision
_COMPILING, _PER_ENTRY, _PER_CELL, _PER_LATENT_CELL = 6e8, 160, 48, 160
_PER_STORED_VARIABLE = 180
_WORKING_MATRICES, _WHOLE_MATRICES = 45, 6  # the second are those of the factorisations
_MATRICES_PER_PATTERN = 12


def default_draws(size: int) -> int:
    """A draw costs as much as a few factorisations, so wide tables get fewer."""
    return int(np.clip(2**25 // size**2, 32, 1000))


def working_bytes(
    size: int, itemsize: int, graphs: int = 1, patterns: int = 0, devices: int = 1
) -> float:
    """On each device. They share the matrices by rows, except those that are factorised."""
    shared = graphs * (_WORKING_MATRICES - _WHOLE_MATRICES) + _MATRICES_PER_PATTERN * patterns
    return (_WHOLE_MATRICES + shared / devices) * itemsize * size**2


def memory_guard(
    draws: int | None, latent: bool, graphs: int = 1, patterns: int = 0, devices: int = 1
) -> Callable[..., None]:
    """A check that refuses a table of so many rows and variables if it cannot fit in memory."""

    def guard(rows: int, size: int, double: bool = False) -> None:
        itemsize, device = 8 if double or size <= WIDE else 4, device_memory()
        cells = latent * _PER_LATENT_CELL * rows * size
        stored = _PER_STORED_VARIABLE * size * (draws or default_draws(size))
        host = _COMPILING + graphs * (_PER_ENTRY * size**2 + stored) + _PER_CELL * rows * size
        if device is None:
            host += working_bytes(size, itemsize, graphs, patterns) + cells
        demands = [("memory", host, available_memory())]
        if device is not None:
            each = working_bytes(size, itemsize, graphs, patterns, devices) + cells
            demands.append(("each device's memory", each, device))
        for kind, needed, available in demands:
            if needed > available:
                of_rows = f"{rows:,} rows of " * bool(rows)
                how = " in double precision, as its collinear columns require," * double
                raise DataError(
                    f"Approximating {of_rows}{size:,} variables{how} needs about "
                    f"{needed / 1e9:,.1f} GB of {kind}, and {available / 1e9:,.1f} GB is free. "
                    "Use fewer draws, rows or variables."
                )

    return guard

"""Estimate the approximation's peak memory, and refuse one that cannot fit.

The constants are bytes, set above the peaks that ``benchmarks/wide.py`` measures.
"""

from collections.abc import Callable

import numpy as np

from ggmsel.sampling.control.memory import refuse_beyond
from ggmsel.sampling.control.placement import Placement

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
    draws: int | None, latent: bool, placement: Placement, graphs: int = 1, patterns: int = 0
) -> Callable[..., None]:
    """A check that refuses a table of so many rows and variables if it cannot fit in memory."""

    def guard(rows: int, size: int, double: bool = False) -> None:
        itemsize, devices = 8 if double or size <= WIDE else 4, len(placement.devices)
        cells = latent * _PER_LATENT_CELL * rows * size
        stored = _PER_STORED_VARIABLE * size * (draws or default_draws(size))
        host = _COMPILING + graphs * (_PER_ENTRY * size**2 + stored) + _PER_CELL * rows * size
        each = working_bytes(size, itemsize, graphs, patterns, devices) + cells
        of_rows = f"{rows:,} rows of " * bool(rows)
        how = " in double precision, as its collinear columns require," * double
        work = f"Approximating {of_rows}{size:,} variables{how}"
        refuse_beyond(work, "Use fewer draws, rows or variables.", host, each, placement.own)

    return guard

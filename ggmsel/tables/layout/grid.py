"""The cells of a file, before anything is known about their meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ggmsel.tables.limits import check_cell_count

_BATCH_ROWS = 500


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank, padded with "" to one width."""

    cells: np.ndarray
    lines: np.ndarray  # each row's line in the file, from 1
    widths: np.ndarray  # each row's number of cells before padding
    separator: str | None  # None for a worksheet
    facts: dict[str, str]  # how the cells were got, in words


def build_grid(
    rows: Iterable[tuple[int, Sequence[Any]]],
    dtype: DTypeLike,
    separator: str | None,
    facts: dict[str, str],
) -> Grid:
    """Collect `(line, cells)` pairs in batches, so that a large file stays compact."""
    lines: list[int] = []
    widths: list[int] = []
    blocks = []
    width, remaining = 0, iter(rows)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        lines += [line for line, _ in batch]
        widths += [len(row) for _, row in batch]
        width = max(width, *widths[-len(batch) :])
        check_cell_count(len(lines), width)
        blocks.append(np.array([[*row, *[""] * (width - len(row))] for _, row in batch], dtype))
    cells = np.full((len(lines), width), "", dtype)
    for number, block in enumerate(blocks):
        start = number * _BATCH_ROWS
        cells[start : start + len(block), : block.shape[1]] = (
            block if separator is None else np.strings.strip(block)
        )
    keep = (cells != "").any(axis=1)
    return Grid(
        cells if keep.all() else cells[keep],
        np.array(lines)[keep],
        np.array(widths)[keep],
        separator,
        facts,
    )

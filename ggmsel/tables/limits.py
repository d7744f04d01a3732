"""The smallest and largest inputs that are accepted."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ggmsel.errors import DataError
from ggmsel.tables.messages import COLUMNS, TRANSPOSE
from ggmsel.tables.options import Options, as_list

MIN_ROWS = 3
MIN_VARIABLES = 2
MAX_VARIABLES = 5_000
MAX_FILE_BYTES = 1_000_000_000
MAX_CELLS = 250_000_000
_SPARE = 500  # rows or columns of a file that may be headings, labels or covariates


def check_variable_count(count: int) -> None:
    """Refuse a graph with too few or too many variables."""
    if count < MIN_VARIABLES:
        raise DataError(
            f"A graph needs at least {MIN_VARIABLES} columns, but the table has {count}. "
            "Give each variable a column of its own."
        )
    if count > MAX_VARIABLES:
        raise DataError(
            f"The table has {count:,} variables; the limit is {MAX_VARIABLES:,}. If the variables "
            f"are in rows, use {TRANSPOSE}. Otherwise choose some with {COLUMNS}."
        )


def within_variable_count(
    rows: Iterable[tuple[int, Sequence[Any]]], options: Options
) -> Iterator[tuple[int, Sequence[Any]]]:
    """Pass on a file's numbered lines, until they show that it has far too many variables."""
    if not options.to_fit or options.columns is not None:
        yield from rows
        return
    most, filled_rows = MAX_VARIABLES + _SPARE + len(as_list(options.exclude)), 0
    for line, cells in rows:
        filled = len(cells) - cells.count("")
        filled_rows += filled > 1
        if not options.transpose and filled > most:
            check_variable_count(filled)
        if options.transpose and filled_rows > most:
            raise DataError(
                f"The file has over {most:,} rows, each read as a variable; the limit is "
                f"{MAX_VARIABLES:,}. Choose some with {COLUMNS}."
            )
        yield line, cells


def check_cell_count(rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold with all its cells filled in."""
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"The table spans at least {rows:,} rows and {columns:,} columns; the limit is "
            f"{MAX_CELLS:,} cells. Save only the columns you need."
        )


def check_file_size(size: int) -> None:
    """Refuse a file whose contents take `size` bytes, if that is too many."""
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"The file holds at least {size / 1e6:,.0f} MB; the limit is "
            f"{MAX_FILE_BYTES / 1e6:,.0f} MB. Save only the columns you need, or pass their "
            "covariance matrix with covariance= and n= (--covariance with --n)."
        )

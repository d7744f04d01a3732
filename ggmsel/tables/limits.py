"""The smallest and largest inputs that are accepted."""

from ggmsel.errors import DataError
from ggmsel.tables.messages import COLUMNS, TRANSPOSE

MIN_ROWS = 3
MIN_VARIABLES = 2
MAX_VARIABLES = 5_000
MAX_FILE_BYTES = 1_000_000_000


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


def check_file_size(size: int) -> None:
    """Refuse a file whose contents take `size` bytes, if that is too many."""
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"The file holds at least {size / 1e6:,.0f} MB; the limit is "
            f"{MAX_FILE_BYTES / 1e6:,.0f} MB. Save only the columns you need, or pass their "
            "covariance matrix with covariance= and n= (--covariance with --n)."
        )

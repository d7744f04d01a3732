"""Read and check the tables that users bring."""

from ggmsel.tables.checks.covariance import as_covariance
from ggmsel.tables.prediction import new_rows
from ggmsel.tables.reading import read_table
from ggmsel.tables.scaling import standardise
from ggmsel.tables.table import Table, as_table

__all__ = [
    "Table",
    "as_covariance",
    "as_table",
    "new_rows",
    "read_table",
    "standardise",
]

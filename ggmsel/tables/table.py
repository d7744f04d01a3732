"""A table that has passed every check and is ready to fit."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.checks.advice import advise
from ggmsel.tables.checks.covariance import looks_like_covariance
from ggmsel.tables.checks.dependence import (
    composition_total,
    find_linear_dependence,
    find_same_ranking,
    is_centred,
)
from ggmsel.tables.counts import Depths, check_counts
from ggmsel.tables.layout.long import explaining_long_tables
from ggmsel.tables.limits import MIN_ROWS, check_variable_count
from ggmsel.tables.messages import (
    CENTRED,
    COUNTS,
    COVARIANCE,
    EXCLUDE,
    FACTORS,
    TRANSPOSE,
    listing,
    name_columns,
)
from ggmsel.tables.numeric import to_values
from ggmsel.tables.reading import read_to_fit


@dataclass(frozen=True, eq=False)
class Table:
    """Checked data.

    Attributes:
        values: float64, shaped (rows, variables), with NaN for missing cells.
        names: The column names as text.
        row_labels: The row labels as text.
        labels: The column labels as the source had them. They default to `names`.
        depths: The rows' depths, if the cells are counts.
        centred: Whether the rows sum to zero, which the model was asked to allow for.
    """

    values: np.ndarray
    names: tuple[str, ...]
    row_labels: tuple[str, ...]
    labels: tuple[Hashable, ...] = ()
    depths: Depths | None = None
    centred: bool = False

    def __post_init__(self) -> None:
        if not self.labels:
            object.__setattr__(self, "labels", self.names)


def as_table(source: Any, *, copula: bool = False) -> Table:
    """Read anything that `read_table` takes, and check that a graph can be fitted to it.

    Raises:
        DataError: Names the column or row at fault, and the remedy.
    """
    frame = read_to_fit(source)
    with explaining_long_tables(frame):
        table = checked_variables(frame, copula=copula)
    advise(table.values, frame, copula=copula)
    return table


def checked_variables(
    frame: pd.DataFrame, *, copula: bool, depths: Depths | None = None, totals: bool = False
) -> Table:
    """Check a table that has been read, and whose columns are all variables.

    ``totals`` says that the model can give each complete row an unknown total.
    """
    check_variable_count(frame.shape[1])
    if looks_like_covariance(frame):
        raise DataError(
            "The table is square and symmetric, like a covariance or correlation matrix, but rows "
            f"of observations are expected. Pass it with its sample size as {COVARIANCE}, "
            "with ones on the diagonal if it holds correlations."
        )
    values = to_values(frame, copula=copula)
    return checked_table(
        values, frame.index, frame.columns, copula=copula, depths=depths, totals=totals
    )


def checked_table(
    values: np.ndarray,
    index: pd.Index,
    columns: pd.Index,
    *,
    copula: bool,
    depths: Depths | None = None,
    totals: bool = False,
) -> Table:
    """Label the values, unless they have too few rows or columns without information."""
    rows = int((~np.isnan(values)).any(axis=1).sum())
    if rows < MIN_ROWS:
        raise DataError(
            f"A fit needs at least {MIN_ROWS} rows with values, but there are {rows}. "
            f"Add observations or, if they are in columns, use {TRANSPOSE}."
        )
    if depths is not None:
        check_counts(values, index, columns)
    _check_variation(values, columns)
    centred = depths is None and totals and not np.isnan(values).any() and is_centred(values)
    if depths is None:  # the noise of counting keeps latent abundances from being dependent
        _check_dependence(values[:, centred:], columns[centred:], copula)
    names, row_labels = tuple(map(str, columns)), tuple(map(str, index))
    return Table(values, names, row_labels, tuple(columns), depths, centred)


def _check_variation(values: np.ndarray, columns: pd.Index) -> None:
    lowest, highest = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    empty = np.isnan(lowest)
    if empty.any():
        raise DataError(
            f"There are no values in {name_columns(columns[empty])}. "
            f"Leave empty columns out with {EXCLUDE}."
        )
    constant = highest - lowest <= 4 * np.spacing(np.abs(highest))
    if constant.any():
        raise DataError(
            f"There is only one distinct value in {name_columns(columns[constant])}. "
            f"Leave constant columns out with {EXCLUDE}."
        )


def _check_dependence(values: np.ndarray, columns: pd.Index, copula: bool) -> None:
    # Proportions are plain to see even where the rows are too few to prove a dependence.
    proportions = composition_total(values) in (1, 100)
    found = list(range(len(columns))) if proportions else find_linear_dependence(values)
    if total := composition_total(values[:, found]):
        if not proportions and not (np.nan_to_num(values) % 1).any():
            raise DataError(
                f"Columns {listing(columns[found])} are a composition: they sum to {total:g} in "
                f"every row, as rarefied counts do. Fit them with {COUNTS}."
            )
        zeros = " Replace zeros by a small value first." if (values[:, found] == 0).any() else ""
        raise DataError(
            f"Columns {listing(columns[found])} are a composition: they sum to {total:g} in every "
            "row, which links them all even if one is left out. To fit a composition, take "
            f"logarithms and use {FACTORS}{' in place of the copula' if copula else ''}.{zeros}"
        )
    if found and is_centred(values[:, found]):
        others = len(found) < len(columns)
        alone = f" Leave the other columns out with {EXCLUDE}, or make them covariates." * others
        raise DataError(f"Columns {listing(columns[found])} {CENTRED}{alone}")
    if found:
        relation = (
            "are copies of each other, up to a change of units"
            if len(found) == 2
            else "are linearly dependent, like a total and its parts"
        )
    elif copula and (found := find_same_ranking(values)):
        relation = "rank the rows in the same or the reverse order, so a copula sees them as copies"
    else:
        return
    raise DataError(
        f"Columns {listing(columns[found], 30)} {relation}. Leave one of them out with {EXCLUDE}."
    )

"""Split a table into known groups of rows."""

from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.checks.advice import advise
from ggmsel.tables.limits import MIN_ROWS, check_variable_count
from ggmsel.tables.messages import GROUPS, listing, name_row
from ggmsel.tables.numeric import to_values
from ggmsel.tables.reading import find_columns, read_to_fit
from ggmsel.tables.study import Roles, Study, check_study, read_study
from ggmsel.tables.study.reading import as_text
from ggmsel.tables.table import Table, checked_table


def split_groups(source: Any, groups: Any, *, copula: bool = False) -> dict[str, Table]:
    """Return a checked table for each group. `groups` is a column name or one label per row."""
    return {name: x for name, (x, _) in split_studies(source, groups, Roles(), copula).items()}


def split_studies(
    source: Any, groups: Any, roles: Roles, copula: bool
) -> dict[str, tuple[Table, Study]]:
    """The same, with what the columns in ``roles`` say of each group's rows.

    Groups come in order of first appearance, or in the order of a categorical's categories.
    """
    frame, labels = _take_labels(read_to_fit(source), groups)
    frame, columns = roles.separate(frame)
    missing = (labels.isna() | (labels.astype(object) == "")).to_numpy()
    if missing.any():
        raise DataError(
            f"The group label is missing in {name_row(frame.index, int(missing.argmax()))} "
            f"(rows without one: {missing.sum():,}). Label those rows in {GROUPS} or delete them."
        )
    codes, levels = pd.factorize(labels, sort=isinstance(labels.dtype, pd.CategoricalDtype))
    names = [as_text(level) for level in levels]
    if len(set(names)) < len(names):
        raise DataError(f"Different group labels read alike: {listing(names)}. Use one type.")
    if len(names) < 2:
        raise DataError(
            f"At least 2 groups are needed, but the labels are only [{listing(names)}]. "
            f"Leave out {GROUPS} to fit one graph."
        )
    if small := [names[code] for code in np.flatnonzero(np.bincount(codes) < MIN_ROWS)]:
        raise DataError(
            f"Each group needs at least {MIN_ROWS} rows, but these have fewer: {listing(small)}. "
            f"Merge or delete them, or check that {GROUPS} names the right column."
        )
    check_variable_count(frame.shape[1])
    values = to_values(frame, copula=copula)
    tables = {}
    for code, name in enumerate(names):
        rows = codes == code
        try:
            table = checked_table(values[rows], frame.index[rows], frame.columns, copula=copula)
            tables[name] = table, read_study(columns[rows], roles)
            check_study(tables[name][1], table.values, table.names)
        except DataError as error:
            raise DataError(f"In group {name!r}: {error}") from None
    advise(values, frame, copula=copula)
    return tables


def _take_labels(frame: pd.DataFrame, groups: Any) -> tuple[pd.DataFrame, pd.Series]:
    """Separate the variables from the labels."""
    is_label = isinstance(groups, tuple) and groups in list(frame.columns)
    if is_label or not (pd.api.types.is_list_like(groups) or hasattr(groups, "__len__")):
        groups = str(groups)
    if isinstance(groups, str):
        (position,) = find_columns(frame, [groups], GROUPS)
        others = [j for j in range(frame.shape[1]) if j != position]
        return frame.iloc[:, others], frame.iloc[:, position]
    if np.shape(groups) != (len(frame),):
        raise DataError(
            f"{GROUPS} must be a column name or one label for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(groups)}."
        )
    if not isinstance(groups, pd.Series):
        is_sequence = isinstance(groups, list | tuple | pd.Categorical | pd.Index)
        return frame, pd.Series(groups if is_sequence else np.asarray(groups))
    if groups.index.is_unique and frame.index.is_unique and frame.index.isin(groups.index).all():
        return frame, groups.reindex(frame.index)
    return frame, groups

"""Read what the user knows of the variables: likely edges, and groups to colour by."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables import read_table
from ggmsel.tables.messages import listing
from ggmsel.tables.numeric import is_real
from ggmsel.tables.study.reading import as_text

_USUAL_DEGREE = 3  # of a variable, among the pairs that a file of edges does not list


def _read(path: Path, flag: str, columns: str, widths: Sequence[int]) -> pd.DataFrame:
    table = read_table(path, header_line=1)
    if table.shape[1] not in widths or table.isna().any(axis=None):
        raise DataError(f"{path}, given to {flag}, needs a header, no gaps, and columns {columns}.")
    return table


def read_edges(path: Path, variables: pd.Index) -> np.ndarray:
    """Each pair's prior probability. A pair without one is forced."""
    table = _read(path, "--edges", "for two variables and perhaps a probability", (2, 3))
    ends, names = table.iloc[:, :2].astype(object).map(as_text), variables.map(str)
    if unknown := sorted(set(ends.to_numpy().ravel()) - set(names)):
        raise DataError(f"{path} names {listing(unknown)}, which the fit has no variable for.")
    given = table.iloc[:, 2] if table.shape[1] == 3 else pd.Series(1.0, table.index)
    if not is_real(given.dtype) or not given.between(0, 1).all():
        raise DataError(f"The third column of {path} must hold probabilities between 0 and 1.")
    places = np.sort([names.get_indexer(ends.iloc[:, x]) for x in (0, 1)], axis=0)
    matrix = np.full((len(names),) * 2, min(0.5, _USUAL_DEGREE / (len(names) - 1)))
    matrix[*places] = matrix[*places[::-1]] = given
    if (clash := matrix[*places] != given.to_numpy()).any():
        raise DataError(f"{path} gives {listing(ends.iloc[clash.argmax()])} two probabilities.")
    return matrix


def read_node_groups(path: Path, variables: pd.Index) -> list[str]:
    """Each variable's group; "other" where the file has none."""
    table = _read(path, "--node-groups", "for a variable and its group", (2,))
    groups = dict(table.astype(object).map(as_text).to_numpy())
    if not set(groups) & set(variables.map(str)):
        raise DataError(f"{path} names none of the variables, which are {listing(variables, 5)}.")
    return [groups.get(str(name), "other") for name in variables]

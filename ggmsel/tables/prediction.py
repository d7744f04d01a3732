"""Line up new rows with the variables of a fit."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.layout.frame import default_names
from ggmsel.tables.messages import EXCLUDE, listing, name_columns
from ggmsel.tables.numeric import to_values
from ggmsel.tables.reading import is_path, read_table


def new_rows(source: Any, labels: Sequence[Hashable]) -> pd.DataFrame:
    """Return float64 rows with the columns `labels`, keeping their index and their gaps.

    Named columns are matched by name and unnamed ones by position. A vector is one row.
    """
    names = [str(label) for label in labels]
    if isinstance(source, list | tuple) and not source:
        source = np.empty((0, len(names)))
    frame = read_table(_as_rows(source))
    present = [str(label) for label in frame.columns]
    if isinstance(source, pd.Series | pd.DataFrame | Mapping):
        unnamed = isinstance(frame.columns, pd.RangeIndex) and names == default_names(len(names))
    else:
        unnamed = present == default_names(len(present))
        unnamed &= not (is_path(source) and set(present) == set(names))
    if not unnamed:
        frame = frame.iloc[:, _match(present, names)]
    elif len(present) != len(names):
        raise DataError(
            f"The new rows have {len(present)} columns, but the fit has {len(names)}: "
            f"{listing(names)}. Give every one, with NaN for the cells to predict."
        )
    columns = pd.Index(list(labels))
    values = to_values(frame.set_axis(columns, axis=1))
    return pd.DataFrame(values, index=frame.index, columns=columns)


def _as_rows(source: Any) -> Any:
    if isinstance(source, pd.Series):
        return source.to_frame().T
    if isinstance(source, Mapping):
        return (
            pd.DataFrame([source]) if all(map(pd.api.types.is_scalar, source.values())) else source
        )
    if isinstance(source, list | tuple):
        return source if any(np.ndim(cell) for cell in source) else [source]
    if getattr(source, "ndim", None) == 1 and not source.dtype.names:
        return source[None]
    return source


def _match(present: list[str], names: list[str]) -> list[int]:
    positions = {name: position for position, name in enumerate(present)}
    known = set(names)
    problems = []
    if absent := [name for name in names if name not in positions]:
        problems.append(
            f"The new rows lack {name_columns(absent)}. Give every column of the fit, "
            "with NaN or empty cells for the values to predict."
        )
    if unknown := [name for name in present if name not in known]:
        problems.append(
            f"The fit has no {name_columns(unknown)}. Leave unknown columns out with {EXCLUDE}."
        )
    if problems:
        raise DataError(" ".join(problems))
    return [positions[name] for name in names]

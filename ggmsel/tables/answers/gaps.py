"""Empty the cells that hold the user's codes for a missing value."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.answers.scales import answers_in, plain
from ggmsel.tables.checks.codes import stands_out
from ggmsel.tables.layout.cells import split_anchor, to_number
from ggmsel.tables.layout.frame import with_columns
from ggmsel.tables.messages import MISSING, name_columns


def blank_codes(frame: pd.DataFrame, codes: list[Hashable]) -> pd.DataFrame:
    """Make gaps of the codes. A numbered answer is matched by its number or by its words."""
    words = {plain(code) for code in codes}
    numbers = [number for number in map(to_number, words) if number is not None]
    # A code such as -99.9 is another number once it has been stored in single precision.
    singles = [float(np.float32(x)) for x in numbers if abs(x) < 1e6]

    def is_code(text: str) -> bool:
        number, label = split_anchor(text) or (to_number(text), text)
        return number in numbers or plain(text) in words or plain(label) in words

    blanked, ordinary = {}, []
    for position, dtype in enumerate(frame.dtypes):
        column = frame.iloc[:, position]
        if dtype.kind in "iuf":
            values = column.to_numpy(np.float64, na_value=np.nan)
            hit = np.isin(values, numbers + singles)
            if hit.any() and _is_ordinary(values, hit):
                ordinary.append(column.name)
        elif dtype.kind in "OU":
            texts = list(filter(is_code, answers_in(column)))
            hit = column.astype(object).map(str).isin(texts).to_numpy()
        else:
            continue
        if hit.any():
            blanked[position] = column.mask(hit).array
    if ordinary:
        warn(
            f"A code in {MISSING} lies among the ordinary values of {name_columns(ordinary)}, and "
            "became a gap there too. If it is a real value there, empty the coded cells in the "
            "table instead."
        )
    return with_columns(frame, blanked)


def _is_ordinary(values: np.ndarray, hit: np.ndarray) -> bool:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    coded = np.isin(distinct, values[hit])
    others = np.flatnonzero(~coded)
    inside = [i for i in np.flatnonzero(coded) if others.size and others[0] < i < others[-1]]
    whole = (distinct == np.round(distinct)).all()
    return bool(whole) and not all(stands_out(counts, int(i)) for i in inside)

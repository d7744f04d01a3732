"""Empty the cells that hold the user's codes for a missing value."""

from collections import defaultdict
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
    """Make gaps of the codes. One that is written as "weight=0" holds in that column only."""
    names, everywhere, own = set(map(str, frame.columns)), [], defaultdict(list)
    for code in codes:
        name, _, text = str(code).rpartition("=")
        if name in names:
            own[name].append(text)
        else:
            everywhere.append(code)
    blanked, ordinary = {}, []
    for position, (name, column) in enumerate(frame.items()):
        hit = _matches(column, [*everywhere, *own[str(name)]])
        if hit.any():
            blanked[position] = column.mask(hit).array
            if column.dtype.kind in "iuf" and not own[str(name)] and _is_ordinary(column, hit):
                ordinary.append(name)
    if ordinary:
        warn(
            f"A code in {MISSING} lies among the ordinary values of {name_columns(ordinary)}, and "
            "became a gap there too. If it is a real value there, name each column in which it "
            "is a code, as in 'weight=0'."
        )
    return with_columns(frame, blanked)


def _matches(column: pd.Series, codes: list[Hashable]) -> np.ndarray:
    """The cells that hold a code. A numbered answer is matched by its number or by its words."""
    words = {plain(code) for code in codes}
    numbers = [number for number in map(to_number, words) if number is not None]
    if column.dtype.kind in "iuf":
        # A code such as -99.9 is another number once it has been stored in single precision.
        singles = [float(np.float32(x)) for x in numbers if abs(x) < 1e6]
        return np.isin(column.to_numpy(np.float64, na_value=np.nan), numbers + singles)

    def is_code(text: str) -> bool:
        number, label = split_anchor(text) or (to_number(text), text)
        return number in numbers or plain(text) in words or plain(label) in words

    texts = list(filter(is_code, answers_in(column))) if column.dtype.kind in "OU" else []
    return column.astype(object).map(str).isin(texts).to_numpy()


def _is_ordinary(column: pd.Series, hit: np.ndarray) -> bool:
    values = column.to_numpy(np.float64, na_value=np.nan)
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    coded = np.isin(distinct, values[hit])
    others = np.flatnonzero(~coded)
    inside = [i for i in np.flatnonzero(coded) if others.size and others[0] < i < others[-1]]
    whole = (distinct == np.round(distinct)).all()
    return bool(whole) and not all(stands_out(counts, int(i)) for i in inside)

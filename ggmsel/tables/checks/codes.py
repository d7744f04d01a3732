"""Find numbers such as -99 that stand for a missing value.

A value counts only if it is a customary code and the column could hardly have produced it: it is
repeated beyond a gap, it is far more frequent than its neighbours, or it lies very far out.
Zero and -1 are also ordinary values, so each has a test of its own.
"""

import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

_LONG = [
    *(int(digit * length) for digit in "6789" for length in range(2, 10)),
    *(10**length - less for length in range(2, 10) for less in (2, 3)),
    *(9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CLEAR = np.array([*_LONG, *(-code for code in _LONG), -7, -8, -9])
_ALSO_COMMON_VALUES = np.array([-1, 7, 8, 9])
_CODES = frozenset([*_CLEAR, *_ALSO_COMMON_VALUES])
# Gaps above zero, in standard deviations of the other values. A wide one is evidence of a code, a
# clear one is if the zeros are several, and a narrow one counts once other columns have shown it.
_WIDE_GAP, _CLEAR_GAP, _NARROW_GAP = 2.5, 1.25, 0.5
_FAR = 2  # ranges of the other values


def find_codes(values: np.ndarray) -> dict[float, list[int]]:
    """Return each suspected code with the positions of the columns in which it seems one."""
    needed = math.log(1_000 * values.shape[1])  # many columns give chance many tries
    sure: set[float] = set()
    detached: dict[float, set[int]] = defaultdict(set)
    evidence: dict[float, float] = defaultdict(float)
    far: list[float] = []
    skipped: dict[bytes, list[int]] = defaultdict(list)  # by the rows that hold -1
    for position, column in enumerate(values.T):
        distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(distinct) < 3:
            continue
        if (gap := _gap_above_zero(distinct, counts)) > _NARROW_GAP:
            detached[0].add(position)
            evidence[0] += counts[0] * gap * (gap > _CLEAR_GAP)
        if distinct[0] == -1 and len(distinct) > 3 and counts[0] >= 5 and not (distinct % 1).any():
            skipped[(column == -1).tobytes()].append(position)
            if distinct[1] == 1 and distinct[2] == 2:  # no scale runs -1, 1, 2
                sure.add(-1)
                detached[-1].add(position)
        for i in np.flatnonzero(np.isin(distinct, _CLEAR, kind="sort")).tolist():
            if stands_out(counts, i):
                sure.add(distinct[i])
                detached[distinct[i]].add(position)
        for ends, tally in (distinct, counts), (distinct[::-1], counts[::-1]):
            gaps = np.abs(np.diff(ends))
            outer = _outer_codes(ends, gaps)
            if gaps[max(outer, 1) - 1] / _FAR > abs(ends[-1] - ends[max(outer, 1)]):
                far.append(ends[0])
            if outer and (weight := _evidence(ends, tally, gaps, outer)):
                for code in ends[:outer]:
                    detached[code].add(position)
                    # What a column shows beyond chance adds to what the others show.
                    evidence[code] += max(0.0, weight - needed / 2)
    for positions in skipped.values():
        if len(positions) > 1:  # questions that the same people were not asked
            sure.add(-1)
            detached[-1].update(positions)
    sure |= {code for code, weight in evidence.items() if weight > needed / 2}
    # In a table with heavy tails, values that are no code lie far out too.
    far_codes = [value for value in far if value in detached and value not in _ALSO_COMMON_VALUES]
    if 2 * len(far_codes) > len(far):
        sure.update(far_codes)
    return {float(code): sorted(detached[code]) for code in sorted(sure)}


def codes_to_blank(
    frame: pd.DataFrame, found: dict[float, list[Hashable]]
) -> list[int | float | str]:
    """The value of `missing` that blanks each code, given the columns in which it is one.

    A small number that is an ordinary value in other columns is tied to its own columns.
    """
    codes: list[int | float | str] = []
    for code, names in found.items():
        number = int(code) if code.is_integer() else code
        others = frame.drop(columns=names).select_dtypes("number")
        is_shared = abs(code) < 10 and (others == code).any(axis=None)
        codes += [f"{name}={number}" for name in names] if is_shared else [number]
    return codes


def stands_out(counts: np.ndarray, i: int) -> bool:
    """Whether the `i`th distinct value of a column is far more frequent than those around it."""
    around = np.concatenate([counts[max(0, i - 10) : i], counts[i + 1 : i + 11]])
    return len(around) >= 10 and counts[i] >= 4 * around.max() + 2


def _gap_above_zero(distinct: np.ndarray, counts: np.ndarray) -> float:
    """How far zeros lie below all other values, in their standard deviations."""
    if distinct[0] != 0 or len(distinct) <= 10:
        return 0.0
    gap = float(1 / np.sqrt(np.cov(distinct[1:] / distinct[1], fweights=counts[1:])))
    is_apart = counts[0] >= 5 and distinct[1] > 2 * np.median(np.diff(distinct))
    return gap if is_apart or gap > _WIDE_GAP else 0.0


def _outer_codes(ends: np.ndarray, gaps: np.ndarray) -> int:
    """How many of the outermost values are codes, up to the last wide gap among them."""
    run = 0
    while run < len(ends) - 2 and ends[run] in _CODES:
        run += 1
    wide = np.flatnonzero(gaps[:run] >= 2 * gaps[run : run + 3].mean())
    return int(wide[-1]) + 1 if wide.size else 0


def _evidence(ends: np.ndarray, counts: np.ndarray, gaps: np.ndarray, outer: int) -> float:
    """Minus the log chance that cells beyond a gap all land on codes, of all the values there."""
    cells = counts[:outer].sum()
    if np.isin(ends[:outer], _ALSO_COMMON_VALUES).any() and cells > 0.2 * counts.sum():
        return 0.0
    weight = cells * math.log(gaps[outer - 1] / gaps[outer:].min())
    if ends[outer - 1] < 0 <= ends[outer] and counts.sum() - cells >= 30:
        weight += 2 * math.log(counts.sum())  # the only negative numbers among many
    return float(weight)

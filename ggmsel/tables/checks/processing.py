"""Find signs that a table was filled in or stacked before it came."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from ggmsel.errors import warn
from ggmsel.tables.messages import filled_in, name_columns

_CHANCE = 1e-6
_LEAST_FILLED, _FEWEST_FILLED = 0.02, 5  # of a column's cells
_LEAST_COMPUTED = 0.05  # of a column's cells, beyond those that chance gives
_NEAR_THE_MEAN = 0.02  # standard deviations; rows may have been dropped after the filling
_MOST_COPIES, _FEWEST_ORIGINALS, _JUDGED_COLUMNS = 200, 10, 50
_COARSE = 0.05  # the chance that two cells of a column tie
_FEWEST_COARSE_COPIES = 5  # fewer could be waves of answers that seldom change


def resolution(values: np.ndarray) -> float:
    """The last decimal place that these numbers use, or about their seventh significant digit."""
    finest = 1e-6 * (np.abs(values).max() + 1e-300)
    for unit in 10.0 ** -np.arange(13):
        if unit < finest or np.abs(values - np.round(values / unit) * unit).max() < finest / 5:
            break
    return float(max(unit, finest))


def exact_hits(misses: np.ndarray, seen: np.ndarray, tolerance: float) -> np.ndarray:
    """Mark the cells that a formula gives up to rounding, if they are too many to be chance.

    ``misses`` are the formula's errors, or NaN, and ``seen`` the column's values. Chance is
    measured by the cells that the formula misses by one step between the usual values.
    """
    sizes = np.abs(misses)
    hits, others = sizes <= tolerance, sizes[sizes > tolerance]
    if hits.sum() < _LEAST_COMPUTED * len(seen) or len(others) < 10:
        return np.zeros_like(hits)
    distinct, counts = np.unique(seen, return_counts=True)
    usual = np.argsort(-counts, kind="stable")
    usual = usual[: max(np.searchsorted(np.cumsum(counts[usual]), len(seen) / 2) + 1, 2)]
    step = max(np.median(np.diff(np.sort(distinct[usual]))), 3 * tolerance)
    expected = np.sum(np.abs(others - step) <= tolerance) / 2 + 1
    many = hits.sum() >= max(3 * expected, expected + _LEAST_COMPUTED * len(seen))
    is_rough = np.median(others) > max(step / 4, 3 * tolerance)  # rounding explains no hit
    return hits & bool(many and is_rough and pdtrc(hits.sum() - 1, 2 * expected) < _CHANCE)


def find_filled(values: np.ndarray) -> dict[int, float]:
    """For each column whose mean or median is far too frequent a value, that value."""
    found = {}
    for position, column in enumerate(values.T):
        seen = column[~np.isnan(column)]
        distinct, counts = np.unique(seen, return_counts=True)
        for i in np.flatnonzero(counts >= max(_FEWEST_FILLED, _LEAST_FILLED * len(seen))):
            if 0 < i < len(distinct) - 1 and _is_filling(distinct, counts, int(i)):
                found[position] = float(distinct[i])
    return found


def _is_filling(distinct: np.ndarray, counts: np.ndarray, i: int) -> bool:
    value, others, weights = distinct[i], np.delete(distinct, i), np.delete(counts, i)
    scale = np.abs(others).max()
    mean = np.average(others / scale, weights=weights) * scale
    spread = np.sqrt(np.cov(others / scale, fweights=weights)) * scale
    unit = resolution(distinct[i : i + 1])
    if resolution(others) == 1 > unit:  # a fraction among whole answers
        return bool(abs(value - mean) <= max(unit / 2, _NEAR_THE_MEAN * spread))
    if len(others) < 10:
        return False
    if value == 0:  # a common value of changes, so it must be frequent and the very mean
        central = abs(mean) < 1e-3 * spread and counts[i] > 2 * _LEAST_FILLED * counts.sum()
    else:
        half = np.searchsorted(np.cumsum(weights), weights.sum() / 2 + np.array([0, 0.5]))
        lower, upper = others[np.minimum(half, len(others) - 1)]
        reach = max(min(unit, resolution(others)) / 2, _NEAR_THE_MEAN * spread)
        central = abs(value - mean) <= reach or lower <= value <= upper
        central = central or weights[:i].sum() == weights[i:].sum()
        central = central or abs(weights[:i].sum() - weights[i:].sum()) <= weights.max()
    rival = weights.max()
    return bool(central and counts[i] > 2 * rival and pdtrc(counts[i] - 1, rival) < _CHANCE)


def filled_codes(names: pd.Index, found: dict[int, float]) -> list[str]:
    """The value of ``missing`` that makes gaps of what `find_filled` found."""
    return [f"{names[j]}={int(x) if x.is_integer() else x!r}" for j, x in found.items()]


def advise_on_filling(values: np.ndarray, names: pd.Index) -> None:
    if found := find_filled(values):
        warn(
            f"In {name_columns(names[list(found)])}, a spike of cells holds the column's mean or "
            "median, as when gaps are filled with it. That weakens true edges and adds false "
            f"ones. Make them gaps again with {filled_in('missing', filled_codes(names, found))}."
        )


def advise_on_own_means(values: np.ndarray, names: pd.Index, codes: np.ndarray, whose: str) -> None:
    """Warn of gaps that were filled with the mean of their person or group, which it keeps."""
    groups = pd.DataFrame(values).groupby(codes)
    means, spreads = (groups.transform(x).to_numpy() for x in ("mean", "std"))
    found = []
    for j in sorted(set(range(len(names))) - set(find_filled(values))):
        if len(seen := values[~np.isnan(values[:, j]), j]) < _FEWEST_FILLED:
            continue
        tolerance = max(0.51 * resolution(seen), _NEAR_THE_MEAN / 4 * seen.std())
        # Where a group has few values, its usual one lies at its mean as a matter of course.
        misses = np.where(spreads[:, j] > 10 * tolerance, values[:, j] - means[:, j], np.nan)
        if exact_hits(misses, seen, tolerance).any():
            found.append(names[j])
    if found:
        warn(
            f"In {name_columns(found)}, too many cells hold the mean of their own {whose}, as when "
            "gaps are filled with it. That weakens true edges and adds false ones. Fit the table "
            "from before the gaps were filled."
        )


def count_stacked(values: np.ndarray, person: np.ndarray | None = None) -> int:
    """How many copies of the same rows, differing only in some cells, the table stacks; or 0.

    The copies may follow one another, or each row's copies may lie together or share a ``person``.
    """
    values = values[:, np.unique(np.linspace(0, values.shape[1] - 1, _JUDGED_COLUMNS).astype(int))]
    frequencies = np.zeros(values.shape)  # of each cell's value in its column
    for j, column in enumerate(values.T):
        codes = pd.factorize(column)[0]
        frequencies[:, j] = np.where(codes < 0, np.nan, np.bincount(codes + 1)[codes + 1])
    if not np.nanmedian(frequencies) > 1:
        return 0
    best = 0
    for rows in _stackings(len(values), person):
        if len(rows) > best and _are_imputations(values[rows], frequencies[rows[-1]] / len(values)):
            best = len(rows)
    return best


def _stackings(count: int, person: np.ndarray | None) -> Iterator[np.ndarray]:
    """Yield arrangements (copies, originals) of the rows' positions."""
    rows = np.arange(count)
    for copies in range(2, min(_MOST_COPIES, count // _FEWEST_ORIGINALS) + 1):
        if count % copies == 0:
            yield rows.reshape(copies, -1)
            yield rows.reshape(-1, copies).T
    if person is not None and len(set(sizes := np.bincount(person))) == 1 and sizes[0] > 1:
        yield np.argsort(person, kind="stable").reshape(-1, sizes[0]).T


def _are_imputations(stack: np.ndarray, frequencies: np.ndarray) -> bool:
    """An observed cell is the same in every copy, and two that agree show the cell to be one.

    ``stack`` is (copies, originals, columns). The first copy may be the table with its gaps.
    """
    last, commonest = stack[-1], np.fmax.reduce(frequencies, axis=0)
    is_coarse = np.nanmean(frequencies) - len(stack) / stack[..., 0].size > _COARSE
    telling = frequencies < np.where(commonest > 0.5, commonest, 2)  # all but a dominant answer
    pairs = (stack[-2] == last) & telling
    if pairs.sum() < 0.4 * telling.sum() or (is_coarse and len(stack) < _FEWEST_COARSE_COPIES):
        return False
    same = ((stack == last) | np.isnan(stack)).all(axis=0) & telling
    shares = same.sum(axis=0) / np.maximum(telling.sum(axis=0), 1)
    # In a panel, a column is the same in all waves for everyone, or for hardly anyone.
    partly = (shares >= 0.2) & (shares < 1)
    return bool(
        partly.any()
        and np.mean(partly | (shares == 1)) >= 0.75
        and same.sum() >= max(0.75 * pairs.sum(), 0.4 * telling.sum(), 2 * _FEWEST_ORIGINALS)
    )


def advise_on_stacking(values: np.ndarray, person: np.ndarray | None) -> None:
    if copies := count_stacked(values, person):
        warn(describe_stacking(copies, len(values)))


def describe_stacking(copies: int, rows: int) -> str:
    return (
        f"The table seems to hold {copies} copies of the same {rows // copies:,} rows that differ "
        "only in some cells, as stacked imputations do. Each copy would count as fresh evidence, "
        "which gives false edges. Fit the original table that has the gaps, or keep one copy and "
        "empty the cells in which the copies differ: the fit imputes gaps itself."
    )

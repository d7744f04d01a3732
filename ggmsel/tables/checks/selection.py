"""Find rows that were chosen, or sorted into groups, by the total of their own variables.

Among people with the same total, more of one item means less of the others. Selection on a total
therefore makes negative edges, and weakens positive ones (Berkson's bias).
"""

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.messages import EXCLUDE, name_columns
from ggmsel.tables.scaling import normal_scores

_FEWEST_ROWS, _JUDGED_ROWS = 20, 5_000
_MOST_SEARCHED = 60  # columns, among which every run of neighbours is tried as a scale
_EXCEPTIONS = 0.01  # the share of rows that may lie on the wrong side of a cut
_PILED, _TOUCHED = 0.2, 0.05  # shares of a group within half a standard deviation of its edge
_LIKE_UNITS = 3  # the largest ratio of standard deviations among the items of one scale
_LOST_SHARE, _LOST_ROWS = 0.04, 12
_HARM = "That makes false negative edges and weakens true ones"


def find_cut(values: np.ndarray, codes: np.ndarray) -> range | None:
    """The neighbouring columns from whose total the groups ``codes`` follow, if there are any.

    Items in which the groups differ the other way round may have been reversed for the total.
    """
    complete = ~np.isnan(values).any(axis=1)
    chosen = np.flatnonzero(complete)[:: -(-complete.sum() // _JUDGED_ROWS) or 1]
    values, codes = values[chosen], codes[chosen]
    members = [codes == x for x in np.unique(codes)]
    members = [x for x in members if x.sum() >= _FEWEST_ROWS]
    if len(members) < 2:
        return None
    values = values / (np.abs(values).max() + 1e-300)
    means = np.array([values[x].mean(axis=0) for x in members])
    signs = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)[2][0] < 0
    return _search(values, members) or _search(np.where(signs, -values, values), members)


def _search(values: np.ndarray, members: list[np.ndarray]) -> range | None:
    """Try the totals of all runs of columns, the longest first."""
    size, sums = values.shape[1], np.cumsum(np.pad(values, [(0, 0), (1, 0)]), axis=1)
    for width in range(size, 1, -1) if size <= _MOST_SEARCHED else [size]:
        totals = np.round(sums[:, width:] - sums[:, :-width], 12)
        ends = np.array(
            [np.quantile(totals[x], [_EXCEPTIONS, 1 - _EXCEPTIONS], 0) for x in members]
        )
        order = np.argsort(ends.sum(axis=1), axis=0)
        low, high = np.take_along_axis(ends, order[:, None], axis=0).swapaxes(0, 1)
        for start in np.flatnonzero((high[:-1] <= low[1:]).all(axis=0) & (low[0] < low[-1])):
            lower, upper = (totals[members[x], start] for x in order[-2:, start])
            least, most = sorted([_pile(-lower), _pile(upper)])
            if least >= _TOUCHED and most >= _PILED and _is_scale(values[:, start : start + width]):
                return range(start, start + width)
    return None


def _pile(totals: np.ndarray) -> float:
    """The share of rows at the lower edge, where a group that was not cut thins out."""
    edge = np.quantile(totals, _EXCEPTIONS, method="lower")
    return float(np.mean(totals <= edge + totals.std() / 2) - 1 / len(totals))


def _is_scale(values: np.ndarray) -> bool:
    spreads = np.std(values / np.abs(values).max(), axis=0)
    return bool(spreads.max() < _LIKE_UNITS * spreads.min())


def is_truncated(values: np.ndarray) -> bool:
    """Whether the rows' totals end abruptly, where the columns' own distributions would go on.

    The comparison is with rows that have the same columns and the same rank correlations.
    """
    values = values[~np.isnan(values).any(axis=1)][:_JUDGED_ROWS]
    (rows, size), rng = values.shape, np.random.default_rng(0)
    if not 3 <= size <= rows / 5 or rows < 3 * _FEWEST_ROWS or not _is_scale(values):
        return False
    values = values / np.abs(values).max()
    totals = np.round(values.sum(axis=1), 12)
    if not (sides := [x for x in (1, -1) if _pile(x * totals) >= _PILED]):
        return False
    scores = normal_scores(values)
    drawn = rng.multivariate_normal(np.zeros(size), np.cov(scores.T), _JUDGED_ROWS, method="eigh")
    places = drawn.argsort(axis=0).argsort(axis=0) * rows // _JUDGED_ROWS
    alike = np.take_along_axis(np.sort(values, axis=0), places, axis=0).sum(axis=1)
    lost = [np.mean(side * alike < np.min(side * totals) - 1e-9) for side in sides]
    return len(sides) == 1 and bool(lost[0] >= max(_LOST_SHARE, _LOST_ROWS / rows))


def advise_on_cut(values: np.ndarray, names: pd.Index, codes: np.ndarray, what: str) -> None:
    """``what`` says whose ``codes`` these are, as in "The groups"."""
    if (items := find_cut(values, codes)) is not None:
        warn(
            f"{what} follow from the total of {name_columns(names[items])}, as if cut at a score. "
            f"{_HARM} within each of them. Pool the rows, and leave the labels out with {EXCLUDE}; "
            "or divide the rows by something that was measured apart from these variables."
        )


def advise_on_truncation(values: np.ndarray) -> None:
    if is_truncated(values):
        warn(
            "The rows' totals end abruptly, as when only the cases above a cut-off score are kept. "
            f"{_HARM}. If the rows were selected by their total, fit them together with the rest."
        )

"""Find columns that are exact functions of a few others, which leave no proper posterior.

Cheap searches propose sets of columns. A set counts only if it is dependent, to within
floating-point rounding, on every row where all of it is observed, and those rows are too many
for that to be a matter of course.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg

from ggmsel.tables.scaling import standardise

_EXACT = 1e-10  # relative residual that is exact even for numbers saved with 12 digits
CONSTANT_SUMS = 0.95  # the `sum_constancy` of a composition, however it was rounded
_MAX_ROUNDING = 1e-5
_MIN_SHARED_ROWS = 10
_SEARCH_BUDGET = 2e10  # multiplications
_SEARCH_CELLS = 4_000_000


def find_linear_dependence(values: np.ndarray) -> list[int]:
    """Return the positions of some linearly dependent columns, or [] if none are found."""
    observed = ~np.isnan(values)
    complete = observed.all(axis=1)
    precision = _storage_precision(values)
    if complete.sum() > values.shape[1]:
        block = values if complete.all() else values[complete]
        proposals = list(_dependent_sets(block, precision))
        if not proposals:
            return []
        for columns in proposals:
            if _is_dependent(values, columns, precision, few=False):
                return sorted(columns.tolist())
    observed_by_column = np.ascontiguousarray(observed.T)
    for candidates in _likely_sets(values):
        rows, subset = _jointly_observed(observed_by_column, candidates)
        for found in _dependent_sets(values[np.ix_(rows, subset)], precision[subset]):
            if _is_dependent(values, subset[found], precision, few=True):
                return sorted(subset[found].tolist())
    return []


def find_same_ranking(values: np.ndarray) -> list[int]:
    """Return two columns that order the rows identically or in reverse, or []."""
    sample = _spread_rows(values, 1_000)
    scores = unit_columns(pd.DataFrame(sample).rank().to_numpy())
    similarity = np.abs(scores.T @ scores)
    np.fill_diagonal(similarity, -1.0)
    # With few rows, some pair among many columns agrees by chance.
    needed = math.log(1_000 * values.shape[1] ** 2)
    for first, second in enumerate(similarity.argmax(axis=1)):
        pair = [first, int(second)]
        if _same_ranking(sample[:, pair], 0.0) and _same_ranking(values[:, pair], needed):
            return sorted(pair)
    return []


def composition_total(values: np.ndarray) -> float | None:
    """The sum that these columns have in every row, if they are three or more shares of it."""
    if values.shape[1] < 3 or (values < 0).any():
        return None
    totals = values.sum(axis=1)
    complete = ~np.isnan(totals)
    if complete.sum() < 4 or np.ptp(totals[complete]) >= _MAX_ROUNDING / 10 * totals[complete][0]:
        return None
    is_dummy_coding = ((values[complete] > 0).sum(axis=1) == 1).all()
    return None if is_dummy_coding else float(f"{totals[complete][0]:.5g}")


def sum_constancy(values: np.ndarray) -> float:
    """1 if the complete rows have one sum, and 0 if it varies as with unrelated columns or more."""
    whole = values[~np.isnan(values).any(axis=1)]
    if len(whole) <= 5 or values.shape[1] <= 2:
        return 0.0
    whole = whole / np.abs(whole).max(initial=1e-300)
    return max(1 - whole.sum(axis=1).std() / np.sqrt(whole.var(axis=0).sum() + 1e-300), 0)


def is_centred(values: np.ndarray) -> bool:
    """Whether every complete row sums to zero up to rounding, as centred log ratios do."""
    if sum_constancy(values) <= CONSTANT_SUMS:
        return False
    whole = values[~np.isnan(values).any(axis=1)]
    whole = whole / np.abs(whole).max()
    return bool(abs(whole.sum(axis=1).mean()) < (1 - CONSTANT_SUMS) * whole.std(axis=0).mean())


def are_log_shares(values: np.ndarray) -> bool:
    """Whether these are the logarithms, to a usual base, of parts that have a constant sum."""
    below = values - np.nanmax(values)
    return any(sum_constancy(x**below) > CONSTANT_SUMS for x in (2, np.e, 10))


def _same_ranking(pair: np.ndarray, needed_log_orderings: float) -> bool:
    pair = pair[~np.isnan(pair).any(axis=1)]
    pair = pair[np.argsort(pair[:, 0])]
    first, second = np.sign(np.diff(pair, axis=0)).T
    if not ((first == second).all() or (first == -second).all()):
        return False
    ties = np.unique(pair[:, 0], return_counts=True)[1]
    log_orderings = math.lgamma(len(pair) + 1) - sum(math.lgamma(t + 1) for t in ties[ties > 1])
    return log_orderings >= needed_log_orderings


def _spread_rows(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def unit_columns(values: np.ndarray) -> np.ndarray:
    """Centre and normalise the columns, with zero in the gaps."""
    z = standardise(values)[0]
    z[np.isnan(z)] = 0.0
    norms = np.linalg.norm(z, axis=0)
    return z / np.where(norms > 0, norms, 1.0)


def _storage_precision(values: np.ndarray) -> np.ndarray:
    """Each column's unit roundoff: that of float32 if its fractions were stored as such."""
    sample = np.nan_to_num(_spread_rows(values, 200))
    with np.errstate(over="ignore"):
        single = (sample.astype(np.float32) == sample).all(axis=0)
    fractional = (sample != np.round(sample)).any(axis=0)
    return np.where(single & fractional, 2.0**-24, 2.0**-53)


def _with_rounding(block: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit columns of a block without gaps, and the relative rounding error of each."""
    z, location, scale = standardise(block)
    z /= math.sqrt(len(block) - 1)
    return z, np.minimum(precision * np.hypot(1.0, location / scale), _MAX_ROUNDING)


def _dependent_sets(block: np.ndarray, precision: np.ndarray) -> Iterator[np.ndarray]:
    """Propose up to three dependent sets from a block with no gaps and more rows than columns."""
    if len(block) <= block.shape[1] or block.shape[1] < 2:
        return
    z, rounding = _with_rounding(block, precision)
    threshold = 10 * (_EXACT + rounding.max())
    factor, failed = linalg.lapack.dpotrf(z.T @ z)
    if not failed and factor.diagonal().min() > max(threshold, 1e-4):
        return
    columns = np.arange(z.shape[1])
    for _ in range(3):
        z = np.asarray(np.linalg.qr(z, mode="r"))
        small = np.flatnonzero(np.abs(z.diagonal()) <= threshold)
        if not small.size:
            return
        last = small[0]
        if last:
            inverse = linalg.solve_triangular(z[:last, :last], np.eye(last))
            # How far the residual would grow without each of the earlier columns.
            share = np.abs(inverse @ z[:last, last]) / np.linalg.norm(inverse, axis=1)
            needed = share > 5 * abs(z[last, last]) + 1e-13 + rounding.max() / 10
            yield np.append(columns[:last][needed], columns[last])
        else:
            yield columns[:1]
        z, columns = np.delete(z, last, axis=1), np.delete(columns, last)


def _is_dependent(
    values: np.ndarray, columns: np.ndarray, precision: np.ndarray, *, few: bool
) -> bool:
    """Confirm a proposal. One picked from many (`few`) needs rows to spare."""
    size = len(columns)
    block = values[:, columns]
    touched = (~np.isnan(block)).any(axis=1).sum()
    block = block[~np.isnan(block).any(axis=1)]
    needed = 2 * size + 2 if few and size > 2 else size + 1
    if len(block) < touched:
        needed = max(needed, min(_MIN_SHARED_ROWS + size, 0.6 * touched))
    if len(block) < needed and len(np.unique(block)) > 0.9 * block.size:
        needed = size + 4  # without ties, a chance fit is far less likely
    if size < 2 or len(block) < needed or (np.ptp(block, axis=0) == 0).any():
        return False
    z, rounding = _with_rounding(block, precision[columns])
    _, singular, directions = np.linalg.svd(np.linalg.qr(z, mode="r"))
    if singular[-1] > _EXACT + 3 * np.linalg.norm(directions[-1] * rounding):
        return False
    # Repeated rows lower the rank just as having fewer rows does.
    distinct = len({row.tobytes() for row in _spread_rows(block, 20_000)})
    return distinct > size or distinct <= 3 or len(np.unique(block)) <= 2


def _likely_sets(values: np.ndarray) -> Iterator[np.ndarray]:
    """Propose sets to test when the complete rows are too few to test all columns at once."""
    rows, count = values.shape
    steps = min(count - 1, max(1, rows - 3), 30 if count <= 1_000 else 12)
    affordable = int(np.clip(_SEARCH_BUDGET / (steps * count**2), 100, 1_000))
    z = unit_columns(_spread_rows(values, affordable))
    batch = max(1, _SEARCH_CELLS // max(count, steps * len(z)))
    views = [z]
    if len(z) < count <= 1_000:
        # Mixing the rows keeps every dependence. Whitening them removes the shared factors that
        # lead a greedy search astray.
        whitened = np.linalg.svd(z, full_matrices=False)[2][:-1]
        views.append(whitened / np.maximum(np.linalg.norm(whitened, axis=0), _EXACT))
    for view in views:
        for start in range(0, count, batch):
            yield from pursue(view, np.arange(start, min(start + batch, count)), steps)
    # Totals tend to stand next to their parts, however many those are.
    width = min(count, rows - 2, 200)
    if width > 2:
        for start in range(0, count, max(1, width // 4)):
            yield np.arange(start, start + width) % count


def pursue(z: np.ndarray, targets: np.ndarray, steps: int) -> np.ndarray:
    """Orthogonal matching pursuit: each target, then the columns that best explain it."""
    chosen = targets[:, None]
    residual = z.T[targets]
    basis = np.zeros((len(targets), steps, len(z)))
    for step in range(steps):
        score = np.abs(residual @ z)
        np.put_along_axis(score, chosen, -1.0, axis=1)
        best = score.argmax(axis=1)
        chosen = np.column_stack([chosen, best])
        direction, earlier = z.T[best], basis[:, :step]
        overlap = earlier @ direction[:, :, None]
        direction -= (overlap.transpose(0, 2, 1) @ earlier)[:, 0]
        direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-8)
        basis[:, step] = direction
        residual -= direction * (direction * residual).sum(axis=1, keepdims=True)
    return chosen


def _jointly_observed(
    observed_by_column: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep each candidate in turn if enough complete rows remain. Return rows and columns."""
    rows, kept = observed_by_column[candidates[0]], [candidates[0]]
    for column in candidates[1:]:
        shared = rows & observed_by_column[column]
        if np.count_nonzero(shared) >= len(kept) + (2 if len(kept) == 1 else 3):
            rows = shared
            kept.append(column)
    return _spread_rows(np.flatnonzero(rows), len(kept) + 100), np.array(kept)

"""Find rows and columns that sum up the others: a row of totals, or the mean of a scale."""

import re

import numpy as np
import pandas as pd

from ggmsel.errors import warn
from ggmsel.tables.checks.dependence import pursue, unit_columns
from ggmsel.tables.scaling import standardise

_SUMMARY = re.compile(
    r"((grand|column|overall) )?(totals?|totale|totaal|sum|summe|gesamt|mean|average|median|sd)"
    r"( ?\(.*\))?:?",
    re.IGNORECASE,
)
_LAST_ROWS = 4
_MAX_COLUMNS = 1_000
_SAMPLE_ROWS = 3_000
_MAX_CANDIDATES = 60
_MAX_STEPS = 30


def warn_of_summary_labels(labels: pd.DataFrame) -> bool:
    """Warn if these columns call one of the last rows a total or a mean, and no earlier row."""
    for position in (j for j, dtype in enumerate(labels.dtypes) if dtype.kind in "OU"):
        column = labels.iloc[:, position]
        for back, label in enumerate(column.iloc[: -_LAST_ROWS - 1 : -1]):
            if _SUMMARY.fullmatch(str(label).strip()) and (column == label).sum() == 1:
                row = "A row near the end" if back else "The last row"
                warn(f"{row} is labelled {label!r}. Delete it if it is no observation.")
                return True
    return False


def ends_in_totals(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the rows above it, in most columns."""
    sums = np.nansum(values[:-1], axis=0)
    largest = np.fmax.reduce(np.abs(values[:-1]), axis=0)
    matches = (np.abs(values[-1] - sums) <= 1e-3 * np.abs(sums)) & (np.abs(sums) > largest)
    return len(values) > 5 and matches.sum() >= max(2, values.shape[1] / 2)


def find_scores(values: np.ndarray) -> dict[int, list[int]]:
    """Return the columns that others determine up to rounding, each with those others.

    The shares of a composition determine each other too, but none of them is a score.
    """
    if values.shape[1] > _MAX_COLUMNS or len(values) < 20:
        return {}
    values = values[:: -(-len(values) // _SAMPLE_ROWS)]
    steps = _rounding_steps(values)
    if not steps.any():
        return {}
    z = unit_columns(values)
    is_tall, most = len(z) > 1.2 * z.shape[1], len(z) // 3
    precision = np.linalg.inv(z.T @ z + (1e-6 if is_tall else 0.02) * np.eye(z.shape[1]))
    inflation = precision.diagonal()
    # A score leans on the others most where the rows are too few to make it stand out.
    priority = inflation if is_tall else np.square(precision).sum(axis=0) / inflation
    scores: dict[int, list[int]] = {}
    used: set[int] = set()
    for score in np.argsort(-priority)[:_MAX_CANDIDATES].tolist():
        if score in used or not steps[score] or inflation[score] < 2:
            continue
        if is_tall:
            partial = np.abs(precision[score]) / np.sqrt(inflation)
            partial[score] = 0
            likely = np.argsort(-partial)[: min(most, (partial > 0.3 * partial.max()).sum())]
        else:
            likely = pursue(z, np.array([score]), min(most, _MAX_STEPS))[0, 1:]
        if items := _items(values, steps, score, likely):
            scores[score] = items
            used.update(items)
    return scores


def _rounding_steps(values: np.ndarray) -> np.ndarray:
    """The last decimal place of each column, or 0 if it has more than six."""
    steps = np.zeros(values.shape[1])
    sample = np.nan_to_num(values[:200]).clip(-1e15, 1e15)
    for digits in range(6, -1, -1):
        error = np.abs(sample - sample.round(digits))
        steps[(error <= np.minimum(1e-7 * np.abs(sample), 0.01 * 10.0**-digits)).all(axis=0)] = (
            10.0**-digits
        )
    return steps


def _items(values: np.ndarray, steps: np.ndarray, score: int, items: np.ndarray) -> list[int]:
    """Regress the score on the likely items, drop the idle ones, and judge what is left over."""
    while True:
        block = values[:, [score, *items]]
        block = block[~np.isnan(block).any(axis=1)]
        spare = len(block) - len(items) - 1
        if not len(items) or spare < max(15, len(items)):
            return []
        z, _, scale = standardise(block)
        inverse = np.linalg.pinv(z[:, 1:].T @ z[:, 1:], hermitian=True)
        weights = inverse @ (z[:, 1:].T @ z[:, 0])
        unexplained = np.square(z[:, 0] - z[:, 1:] @ weights).sum() / spare
        needed = weights**2 > 16 * unexplained * inverse.diagonal()
        if needed.all():
            break
        items = items[needed]
    if len(items) > 1 and np.median(np.abs(weights * scale[0] / scale[1:] + 1)) < 0.1:
        return []
    rounding = (np.square(np.append(1, weights) * steps[[score, *items]] / scale)).sum() / 12
    bulk = np.subtract(*np.percentile(block[:, 0], [75, 25])) / steps[score]
    # Among many columns and few rows, some set of items fits this well by chance.
    chance = np.exp(-2 * ((len(items) + 1) * np.log(values.shape[1]) + np.log(1e6)) / spare)
    is_function = unexplained < min(0.01, 1.5 * rounding, chance) and bulk >= 3
    # A mean rounded to whole numbers leaves much over, but never more than a half.
    off = np.abs(block[:, 0] - block[:, 1:].mean(axis=1)).max() / steps[score]
    is_mean = len(items) > 2 and spare >= 50 and bulk >= 1 and off < 0.501
    return sorted(items.tolist()) if is_function or is_mean else []

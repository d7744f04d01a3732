"""Whether people differ in their networks by enough to give one shared network false edges.

An edge's evidence is a sum of products of residuals. If people share the edge's value, each
person's part of that sum varies only as their rows do. The ratio of its actual variance to that is
a design effect: the factor by which the shared model overstates its evidence for the edge.
"""

import numpy as np
from scipy.special import chdtri

from ggmsel.results.assumptions import Assumption
from ggmsel.rows.data import Data

_FEWEST_ROWS = 4  # for a person's own standard deviations
_FALSE_ALARMS = 0.002
_TYPICAL_LIMIT, _WORST_LIMIT = 1.3, 3.0  # design effects below these add few false edges


def _design_effects(
    first: np.ndarray, second: np.ndarray, people: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of columns' design effect, and the effective number of people behind it."""
    every = np.concatenate(people)
    mean = first[every].T @ second[every] / len(every)
    between, within, within_squares = np.zeros((3, *mean.shape))
    for rows in people:
        total, count = first[rows].T @ second[rows], len(rows)
        own = (first[rows] ** 2).T @ second[rows] ** 2 - 2 * mean * total + count * mean**2
        between += (total - count * mean) ** 2
        within += own
        within_squares += own**2
    return between / (within + 1e-300), within**2 / (within_squares + 1e-300)


def _judged(kind: str, effects: np.ndarray, people: np.ndarray, remedy: str) -> Assumption:
    """Report the mean over the edges or the worst edge, whichever is nearer to its limit."""
    dof = np.maximum(people, 1)
    pooled = dof.sum() / 4  # the edges' effects are far from independent
    typical = effects.mean(), max(_TYPICAL_LIMIT, chdtri(pooled, _FALSE_ALARMS) / pooled)
    limits = np.maximum(_WORST_LIMIT, chdtri(dof, _FALSE_ALARMS / len(dof)) / dof)
    worst = np.argmax(effects / limits)
    value, limit = max(typical, (effects[worst], limits[worst]), key=lambda x: x[0] / x[1])
    check = f"design effect of people's differences in the {kind}"
    return Assumption(check, value, limit, remedy, {"random_effects": True})


def check(
    data: Data, residuals: np.ndarray, previous: np.ndarray | None, precision: np.ndarray
) -> list[Assumption]:
    """Check whether people differ in their networks.

    ``previous`` is each row's predecessor less its person's means.
    """
    design = data.study
    rows = design.order[design.counted[design.order]]
    people = np.split(rows, np.flatnonzero(np.diff(design.person[rows])) + 1)
    if len(people := [x for x in people if len(x) >= _FEWEST_ROWS]) < 3:
        return []
    remedy = "Give each person their own network, with random_effects=True (--random-effects)."
    remedy += " Groups are then not linked." * (data.group is not None)
    partial = np.nan_to_num(residuals) @ precision * ~np.isnan(residuals)
    others = ~np.eye(data.size, dtype=bool)
    checks = []
    if previous is not None:
        effects, counts = _design_effects(np.nan_to_num(previous), partial, people)
        checks.append(_judged("lags", effects[others], counts[others], remedy))
    for own in people:  # people may differ in their variances without any harm
        partial[own] /= np.sqrt(np.mean(partial[own] ** 2, axis=0)) + 1e-300
    effects, counts = _design_effects(partial, partial, people)
    return [*checks, _judged("graph", effects[np.triu(others)], counts[np.triu(others)], remedy)]

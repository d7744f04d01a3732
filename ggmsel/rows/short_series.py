"""A plug-in correction of the bias that flat priors on short series' means give their lags.

It is no likelihood, and fails on short panels. Only fits that were saved with it still use it.
"""

import numpy as np

from ggmsel.rows.data import Data

_LARGEST_GUESS = 0.95


def lag_tilt(data: Data) -> np.ndarray:
    """How far below zero each own lag's score is expected to lie at its true value.

    A row's innovation is in the later rows of its series, and so in the mean that they are
    measured from. Each such pair at distance d costs ``lag ** (d - 1) / rows of the person``.
    """
    study, values = data.study, data.filled()
    share = 1 / np.maximum(np.bincount(study.person, study.counted), 1)[study.person]
    costs: list[float] = []
    earlier = np.where(study.counted, study.previous, -1)
    while len(costs) < 100 and (earlier >= 0).any():
        costs.append(share[(earlier >= 0) & study.counted[earlier]].sum())
        earlier = np.where(earlier >= 0, study.previous[earlier], -1)
    now, before = (study.within(x)[study.counted] for x in (values, values[study.previous]))
    square, cross = np.sum(before**2, axis=0) + 1e-9, np.sum(before * now, axis=0)
    guess, dof = np.zeros(data.size), len(now) - study.flat_effects
    for _ in range(20):
        tilt = np.polynomial.polynomial.polyval(guess, costs)
        variance = np.sum((now - guess * before) ** 2, axis=0) / dof
        guess = np.clip((cross + variance * tilt) / square, -_LARGEST_GUESS, _LARGEST_GUESS)
    return tilt

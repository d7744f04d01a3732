"""Simulated diaries, to which a test adds a trend, a cycle or a fault."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ITEMS = list("abcd")


def diary(people=12, days=50, beeps=1, lag=0.3, seed=0):
    """Independent series around each person's own means."""
    rng = np.random.default_rng(seed)
    series = lfilter([1], [1, -lag], rng.normal(size=(people, 30 + days * beeps, 4)), axis=1)
    values = series[:, 30:] + rng.normal(size=(people, 1, 4))
    person, day, beep = np.indices((people, days, beeps)).reshape(3, -1) + 1
    table = pd.DataFrame(values.reshape(-1, 4), columns=ITEMS).assign(id=person, day=day)
    return table.assign(beep=beep) if beeps > 1 else table


def shifted(table, shift):
    return table.assign(**{name: table[name] + shift for name in ITEMS})

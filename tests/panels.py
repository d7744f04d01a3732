"""Simulated people who are measured repeatedly."""

import numpy as np
import pandas as pd

import ggmsel

SIZE = 4
WITHIN = np.eye(SIZE) - 0.4 * (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1))
BETWEEN = np.eye(SIZE) - 0.5 * (np.eye(SIZE, k=2) + np.eye(SIZE, k=-2))
LAGS = 0.4 * np.eye(SIZE)
LAGS[0, 2] = 0.3
NAMES = list("abcd")
PANEL = {"subject": "id", "time": "wave", "progress": False}


def panel(people, waves, seed=0, lags=LAGS, within=WITHIN, spread=1.0):
    """Stationary series. ``lags`` and ``within`` may have a leading axis of people."""
    rng = np.random.default_rng(seed)
    means = spread * ggmsel.simulate.rows(BETWEEN, people, seed=rng)
    roots = np.broadcast_to(np.linalg.cholesky(np.linalg.inv(within)), (people, SIZE, SIZE))
    now, rows = np.zeros((people, 1, SIZE)), []
    for _ in range(30 + waves):
        now = now @ lags + rng.normal(size=now.shape) @ roots.mT
        rows.append(means + now[:, 0])
    frame = pd.DataFrame(np.stack(rows[30:], axis=1).reshape(-1, SIZE), columns=NAMES)
    names = np.array([f"p{x:03}" for x in range(people)])
    return frame.assign(id=names.repeat(waves), wave=np.tile(np.arange(waves), people)), means


def lags_of(result, column="coefficient"):
    table = result.temporal_edges().pivot(index="source", columns="target", values=column)
    return table.loc[NAMES, NAMES].to_numpy()

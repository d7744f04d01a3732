"""Simulated counts in the shape that the other tests compile."""

import numpy as np
import pandas as pd

import ggmsel

NAMES = ["b_1", "b_2", "b_3", "f_1", "f_2"]
TRUTH = ggmsel.simulate.precision("banded", 5) * 2


def counts(rows=60, seed=0, level=1.5, shift=0.0):
    """Counts of a chain of five log abundances, and the uneven depths behind them."""
    rng = np.random.default_rng(seed)
    depths = rng.lognormal(0, 0.8, rows)
    logs = ggmsel.simulate.rows(TRUTH, rows, seed=rng) + level + shift
    return pd.DataFrame(rng.poisson(depths[:, None] * np.exp(logs)), columns=NAMES), depths

"""Calls as a program written for release 0.1.0 makes them. Never change one.

That release ran each until a Ctrl-C, which left ``tests/data/format1_checkpoint_<name>.nc``.
"""

from pathlib import Path

import pandas as pd

import ggmsel

DATA = Path(__file__).parents[1] / "data"
SHORT = {"chains": 2, "warmup": 16, "draws": 160}


def rows(gaps=False):
    """From a file, because a checkpoint belongs to the very bits of its table."""
    frame = pd.read_csv(DATA / "format1_table.csv", dtype=str).map(float)
    if gaps:
        frame.iloc[3, 0] = frame.iloc[40, 1] = None
    return frame


CALLS = {
    "warmup": lambda **run: ggmsel.fit(rows(), **run),
    "sampling": lambda **run: ggmsel.fit(rows(), **run),
    "prior": lambda **run: ggmsel.fit(rows(), prior=ggmsel.Prior(inclusion=0.3), **SHORT, **run),
    "covariance": lambda **run: ggmsel.fit(covariance=rows().cov().round(3), n=60, **SHORT, **run),
    "gaps": lambda **run: ggmsel.fit(rows(gaps=True), **SHORT, **run),
    "copula": lambda **run: ggmsel.fit(rows(), copula=True, **SHORT, **run),
    "paper": lambda **run: ggmsel.fit(rows(), sampler="paper", **SHORT, **run),
    "groups": lambda **run: ggmsel.fit_groups(rows(), ["a"] * 35 + ["b"] * 25, **SHORT, **run),
    "mixture": lambda **run: ggmsel.fit_mixture(rows(gaps=True), max_clusters=6, **SHORT, **run),
    "search": lambda **run: ggmsel.fit_mixture(
        rows(gaps=True), max_clusters=6, chains=2, warmup=200, draws=32, **run
    ),
}

"""Tables and fits that many tests share. Compiling dominates, so all have one shape."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import ggmsel
from ggmsel.rows.reader import Reader
from ggmsel.tables.study import Roles

NAMES = ["a", "p44/42", "=A1", "$x_1$", "<b>"]
QUIET = {"progress": False}
TRUTH = ggmsel.simulate.precision("banded", 5)


def table(rows=60, seed=0):
    """A chain of five variables with different units."""
    values = ggmsel.simulate.rows(TRUTH, rows, seed=seed) * [1, 10, 0.1, 3, 1] + [0, 50, 0, -4, 1]
    return pd.DataFrame(values, columns=NAMES)


def reader(roles=Roles(), **arguments):  # noqa: B008
    """Reads tables as a fit does, but with Gaussian rows unless others are asked for."""
    given = {name: value for name, value in arguments.items() if value is not None}
    return Reader.of(**{"tails": "gaussian"} | roles._asdict() | given)


def unchecked(function, *arguments, **options):
    """For runs that are short on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ggmsel.ConvergenceWarning)
        return function(*arguments, **QUIET | options)


@cache
def chain_fit():
    return ggmsel.fit(table(300), **QUIET)


def two_groups(gaps=False, seed=0):
    """Thirty-five rows of the chain, and twenty-five independent ones a little way off."""
    rng = np.random.default_rng(seed)
    values = np.vstack(
        [
            ggmsel.simulate.rows(TRUTH, 35, seed=rng),
            rng.normal(size=(25, 5)) + np.array([7, 7, 0, 7, 0]),
        ]
    )
    if gaps:
        values[[3, 40], [0, 1]] = np.nan
    return pd.DataFrame(values, columns=NAMES), np.repeat([0, 1], [35, 25])


@cache
def mixture_fit():
    return ggmsel.fit_mixture(two_groups(gaps=True)[0], max_clusters=6, **QUIET)

"""The parts from which a `ggmsel.Model` is composed.

A model has one kind of graphs (`OneGraph`, `Linked`, `Clusters`), one kind of cells (`Automatic`,
`Gaussian`, `Student`, `Ranks`, `Counts`), and any terms (`Covariates`, `People`, `Lags`, `Trend`,
`Cycle`, `Factors`, `Exclude`). To write a term of your own, subclass `Term`.
"""

from ggmsel.fitting.clusters import Clusters
from ggmsel.fitting.graphs import Linked, OneGraph
from ggmsel.rows.parts import (
    Automatic,
    Counts,
    Covariates,
    Cycle,
    Exclude,
    Factors,
    Gaussian,
    Lags,
    People,
    Ranks,
    Student,
    Term,
    Trend,
)

__all__ = [
    "Automatic",
    "Clusters",
    "Counts",
    "Covariates",
    "Cycle",
    "Exclude",
    "Factors",
    "Gaussian",
    "Lags",
    "Linked",
    "OneGraph",
    "People",
    "Ranks",
    "Student",
    "Term",
    "Trend",
]

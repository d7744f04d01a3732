"""The parts of a model that describe its rows: the cells, and the terms of their means.

Defining a subclass of `Cells` or `Term` registers it, so this is the only list of the parts.
"""

from ggmsel.rows.parts.base import REGISTRY, Cells, Part, Term, parts_from, parts_of
from ggmsel.rows.parts.cells import Automatic, Counts, Gaussian, Ranks, Student
from ggmsel.rows.parts.covariates import Covariates, Exclude
from ggmsel.rows.parts.draft import Draft
from ggmsel.rows.parts.factors import Factors
from ggmsel.rows.parts.people import People
from ggmsel.rows.parts.time import Cycle, Lags, Trend

__all__ = [
    "REGISTRY",
    "Automatic",
    "Cells",
    "Counts",
    "Covariates",
    "Cycle",
    "Draft",
    "Exclude",
    "Factors",
    "Gaussian",
    "Lags",
    "Part",
    "People",
    "Ranks",
    "Student",
    "Term",
    "Trend",
    "parts_from",
    "parts_of",
]

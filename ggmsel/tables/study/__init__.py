"""The columns that describe a study's rows, and are no variables: covariates, people and time."""

from ggmsel.tables.study.checks import check_study
from ggmsel.tables.study.design import Covariate, Study, Timing
from ggmsel.tables.study.reading import Roles, read_like, read_rows, read_study
from ggmsel.tables.study.table import checked_study

__all__ = [
    "Covariate",
    "Roles",
    "Study",
    "Timing",
    "check_study",
    "checked_study",
    "read_like",
    "read_rows",
    "read_study",
]

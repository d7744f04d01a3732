"""Read a table whose columns have roles, and check it."""

from typing import Any

import pandas as pd

from ggmsel.tables.checks.advice import advise
from ggmsel.tables.checks.processing import advise_on_stacking
from ggmsel.tables.checks.selection import advise_on_truncation
from ggmsel.tables.counts import DepthSets, separate_depths
from ggmsel.tables.formats.annotated import naming_raw_layer
from ggmsel.tables.layout.long import explaining_long_tables
from ggmsel.tables.limits import MAX_VARIABLES, check_variable_count
from ggmsel.tables.options import SizeGuard
from ggmsel.tables.reading import read_to_fit
from ggmsel.tables.study.checks import advise_on_study, check_study
from ggmsel.tables.study.design import Study
from ggmsel.tables.study.metadata import with_metadata
from ggmsel.tables.study.reading import Roles, read_study
from ggmsel.tables.table import Table, checked_variables


def checked_study(
    source: Any,
    roles: Roles,
    copula: bool,
    guard: SizeGuard | None = None,
    counts: DepthSets | None = None,
    metadata: pd.DataFrame | None = None,
    factors: bool = False,
) -> tuple[Table, Study | None]:
    """The variables, and what the columns in ``roles`` say of the rows, if there are any."""
    frame, roles = read_with_roles(source, roles, guard, counts, metadata)
    variables, columns = roles.separate(frame)
    variables, depths = separate_depths(variables, counts)
    check_size(variables, guard)
    totals = factors and not roles.subject and not roles.time
    with explaining_long_tables(frame), naming_raw_layer(frame, depths is not None):
        table = checked_variables(variables, copula=copula, depths=depths, totals=totals)
        study = read_study(columns, roles) if any(roles._replace(exclude=())) else None
        if not roles.time:  # before the checks, whose refusals it would explain
            advise_on_stacking(table.values, study.person if study and roles.subject else None)
        if study is not None:
            check_study(study, table.values, table.names, copula, depths is not None, table.centred)
            advise_on_study(study, table.values, variables)
    if depths is None and not roles.subject and not roles.time:
        advise_on_truncation(table.values)
    advise(table.values, variables, columns, roles.slopes, copula=copula, depths=depths)
    return table, study


def read_with_roles(
    source: Any,
    roles: Roles,
    guard: SizeGuard | None,
    counts: DepthSets | None,
    metadata: pd.DataFrame | None,
    groups: tuple[str, ...] = (),
) -> tuple[pd.DataFrame, Roles]:
    """Read the table with every column that has a role, wherever that column is kept.

    A column of ``metadata`` that holds the groups or a depth is no covariate.
    """
    depths = () if counts is None else counts.names
    elsewhere = set() if metadata is None else set(map(str, metadata.columns))
    labels, others = (*roles.labels, *groups), (*roles.covariates, *roles.time, *depths)
    labels, others = (tuple(x for x in names if x not in elsewhere) for names in (labels, others))
    frame = read_to_fit(source, labels, guard, others)
    if metadata is None:
        return frame, roles
    covariates = tuple(x for x in roles.covariates if x not in (*groups, *depths))
    return with_metadata(frame, metadata), roles._replace(covariates=covariates)


def check_size(variables: pd.DataFrame, guard: SizeGuard | None) -> None:
    """Refuse a table by its shape alone, ahead of the checks that take time."""
    if variables.shape[1] > MAX_VARIABLES:
        check_variable_count(variables.shape[1])
    if guard is not None:
        guard(*variables.shape)

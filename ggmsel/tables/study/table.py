"""Read a table whose columns have roles, and check it."""

from typing import Any

import pandas as pd

from ggmsel.tables.checks.advice import advise
from ggmsel.tables.layout.long import explaining_long_tables
from ggmsel.tables.limits import MAX_VARIABLES, check_variable_count
from ggmsel.tables.options import SizeGuard
from ggmsel.tables.reading import read_to_fit
from ggmsel.tables.study.checks import check_study
from ggmsel.tables.study.design import Study
from ggmsel.tables.study.reading import Roles, read_study
from ggmsel.tables.table import Table, checked_variables


def checked_study(
    source: Any, roles: Roles, copula: bool, guard: SizeGuard | None = None
) -> tuple[Table, Study | None]:
    """The variables, and what the columns in ``roles`` say of the rows, if there are any."""
    frame = read_to_fit(source, roles.labels, guard)
    variables, columns = roles.separate(frame)
    check_size(variables, guard)
    with explaining_long_tables(frame):
        table, study = checked_variables(variables, copula=copula), None
        if any(roles):
            study = read_study(columns, roles)
            check_study(study, table.values, table.names, copula)
    advise(table.values, variables, columns, roles.slopes, copula=copula)
    return table, study


def check_size(variables: pd.DataFrame, guard: SizeGuard | None) -> None:
    """Refuse a table by its shape alone, ahead of the checks that take time."""
    if variables.shape[1] > MAX_VARIABLES:
        check_variable_count(variables.shape[1])
    if guard is not None:
        guard(*variables.shape)

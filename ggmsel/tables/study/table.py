"""Read a table whose columns have roles, and check it."""

from typing import Any

from ggmsel.tables.options import SizeGuard
from ggmsel.tables.reading import read_to_fit
from ggmsel.tables.study.checks import check_study
from ggmsel.tables.study.design import Study
from ggmsel.tables.study.reading import Roles, read_study
from ggmsel.tables.table import Table, as_table


def checked_study(
    source: Any, roles: Roles, copula: bool, guard: SizeGuard | None = None
) -> tuple[Table, Study | None]:
    """The variables, and what the columns in ``roles`` say of the rows, if there are any."""
    variables, columns = roles.separate(read_to_fit(source))
    if guard is not None:
        guard(*variables.shape)
    table = as_table(variables, copula=copula)
    if not any(roles):
        return table, None
    study = read_study(columns, roles)
    check_study(study, table.values, table.names)
    return table, study

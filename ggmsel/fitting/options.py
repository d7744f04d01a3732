"""Check the arguments about the rows that `fit` and `fit_groups` have in common."""

from collections.abc import Callable
from typing import Any

from ggmsel.rows.options import RowOptions
from ggmsel.tables.options import SizeGuard
from ggmsel.tables.study import Roles


def row_options(
    make_guard: Callable[[bool], SizeGuard],
    copula: bool,
    counts: bool,
    depth: Any,
    tails: str,
    covariates: Any,
    categorical: Any,
    subject: Any,
    time: Any,
    factors: Any,
    trend: Any = False,
    cycle: Any = None,
) -> RowOptions:
    """Gather these arguments of `fit`, with a guard against tables too large for the memory.

    ``make_guard`` is told whether every row has latent values, since those need memory too.
    """
    guard = make_guard(bool(copula or counts or factors or tails == "student"))
    return RowOptions(
        copula=bool(copula),
        tails=tails,
        roles=Roles.of(covariates, subject, time, categorical, trend, cycle),
        factors=factors,
        guard=guard,
        counts=bool(counts),
        depth=depth,
        covariates=covariates,
    )

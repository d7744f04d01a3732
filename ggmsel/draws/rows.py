"""Stored draws of what a model says of the rows besides their graph, in standardised units."""

from dataclasses import dataclass

import numpy as np

from ggmsel.draws.graph import flatten
from ggmsel.draws.lags import LagDraws, stored_lags
from ggmsel.draws.people import PeopleDraws, stored_people
from ggmsel.draws.trace import Trace


@dataclass(frozen=True, eq=False)
class RowDraws:
    """The quantities of the row model. A field is None where the model lacks it."""

    student_dof: np.ndarray | None = None  # (draws,)
    effects: np.ndarray | None = None  # (draws, terms, p)
    loadings: np.ndarray | None = None  # (draws, factors, p)
    lags: LagDraws | None = None
    weights: np.ndarray | None = None  # each row's posterior mean
    cells: np.ndarray | None = None  # (draws, missing cells), perhaps thinned further
    people: PeopleDraws | None = None
    explained: np.ndarray | None = None  # (rows in the study's order, p): by terms from outside


def stored_rows(trace: Trace, rows: int) -> RowDraws:
    store, names = trace.draws, ("degrees", "effects", "loadings")
    dof, effects, loadings = (flatten(store[x]) if x in store.names else None for x in names)
    means = {
        x: trace.totals[x].mean(axis=0) / trace.length
        for x in {"weights", "explained"} & {*trace.totals}
    }
    return RowDraws(
        dof,
        effects,
        loadings,
        lags=stored_lags(store) if "lags" in store.names else None,
        weights=means["weights"][:rows] if "weights" in means else None,
        cells=flatten(trace.imputed["cells"]) if "cells" in trace.imputed.names else None,
        people=stored_people(trace),
        explained=means["explained"].T[:rows] if "explained" in means else None,
    )

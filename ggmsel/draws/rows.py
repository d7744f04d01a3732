"""Stored draws of what a model says of the rows besides their graph, in standardised units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ggmsel.draws.graph import flatten
from ggmsel.draws.trace import Trace


@dataclass(frozen=True, eq=False)
class RowDraws:
    """A field is None where the model lacks it. All but the last two have a row per draw."""

    degrees: np.ndarray | None = None
    effects: np.ndarray | None = None  # (draws, terms, p)
    lags: sparse.csr_array | None = None  # (draws, p * p)
    loadings: np.ndarray | None = None  # (draws, factors, p)
    weights: np.ndarray | None = None  # each row's posterior mean
    cells: np.ndarray | None = None  # each missing cell's


def stored_rows(trace: Trace, rows: int) -> RowDraws:
    store, totals = trace.draws, trace.totals
    dense = {x: flatten(store[x]) for x in ("degrees", "effects", "loadings") if x in store.names}
    return RowDraws(
        **dense,
        lags=store["lags"] if "lags" in store.names else None,
        weights=totals["weights"].mean(axis=0)[:rows] / trace.length
        if "weights" in totals
        else None,
        cells=trace.imputed["cells"].mean(axis=(0, 1), dtype=float)
        if trace.imputed.names
        else None,
    )

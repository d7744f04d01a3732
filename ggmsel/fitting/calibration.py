"""Compare the posteriors of simulated tables with the truth, for any model.

If a model is fitted to tables that it made itself, a true value's rank among its draws is uniform
(Talts, Betancourt, Simpson, Vehtari and Gelman 2018), intervals cover as often as they claim, and a
selection keeps to its false discovery rate.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from ggmsel.draws.partitions import paired
from ggmsel.errors import ConvergenceWarning, DataWarning
from ggmsel.fitting.simulation import Simulation
from ggmsel.results.findings import graphs_of

if TYPE_CHECKING:
    from ggmsel.fitting.model import Model

_LEVEL, _FDR, _SURE_LAG = 0.9, 0.05, 0.95


def _matched(result: Any, truth: Simulation) -> Iterator[tuple[Any, int]]:
    """Each fitted graph with the number of the true one. Clusters are matched by their rows."""
    graphs = graphs_of(result)
    if not hasattr(result, "components"):
        return ((graph, int(name or 0)) for name, graph in graphs.items())
    pairs = paired(result.labels, truth.labels, (len(graphs), len(truth.partial_correlation)))
    return ((graphs[str(fitted)], true) for fitted, true in pairs.items())


def _pairs(graph: Any, partial: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """An absent edge ties with the draws that lack it, so its rank among them is random."""
    draws, truth = graph._draws.partial.toarray(), partial[graph._draws.pairs]
    below, ties = np.sum(draws < truth, axis=0), np.sum(draws == truth, axis=0)
    rank = (below + (ties + 1) * rng.random(len(truth))) / (len(draws) + 1)
    return pd.DataFrame({"rank": rank, "present": truth != 0, "selected": graph._selected(_FDR)})


def _sure_lags(graph: Any, lags: np.ndarray) -> np.ndarray:
    """Whether each cross lag that the fit is sure of is truly absent."""
    sure = graph._rows.lags.counted().share_beyond(0).reshape(lags.shape) >= _SURE_LAG
    return lags[sure & ~np.eye(len(lags), dtype=bool)] == 0


def calibrate(
    model: "Model",
    simulations: Iterable[Simulation],
    alter: Callable[[pd.DataFrame], pd.DataFrame] | None,
    options: dict[str, Any],
) -> pd.Series:
    """See `Model.calibrate`."""
    [rng] = np.random.default_rng(0).spawn(1)  # apart from the stream of any simulation
    tables, false_lags, converged, warned = [], [], [], []
    options = {"progress": False, **options}
    for truth in simulations:
        table, size = truth.table.copy(), truth.partial_correlation.shape[1]
        if alter is not None:
            table.iloc[:, :size] = alter(table.iloc[:, :size].copy())
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = model.fit(table, **options)
        converged.append(result.converged)
        warned.append(any(x.category is DataWarning for x in given))
        for graph, number in _matched(result, truth):
            tables.append(_pairs(graph, truth.partial_correlation[number], rng))
            if truth.lags is not None:
                false_lags += list(_sure_lags(graph, truth.lags[number]))
    pairs = pd.concat(tables)
    present, selected = pairs[pairs["present"]], pairs[pairs["selected"]]
    return pd.Series(
        {
            "rank_p_value": scipy.stats.kstest(pairs["rank"], "uniform").pvalue,
            "coverage": np.mean(np.abs(pairs["rank"] - 0.5) <= _LEVEL / 2),
            "pairs": len(pairs),
            "false_share": np.sum(~selected["present"]) / max(len(selected), 1),
            "selected": len(selected),
            "power": present["selected"].mean(),
            "false_lag_share": sum(false_lags) / max(len(false_lags), 1),
            "selected_lags": len(false_lags),
            "converged": np.mean(converged),
            "warned": np.mean(warned),
        }
    )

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

from ggmsel import driver
from ggmsel.draws.partitions import paired
from ggmsel.errors import ConvergenceWarning, DataWarning
from ggmsel.fitting.graphs import Request
from ggmsel.fitting.simulation import Simulation
from ggmsel.results.findings import graphs_of
from ggmsel.results.result import announce
from ggmsel.results.runs import result_of
from ggmsel.sampling.control.placement import Hardware
from ggmsel.sampling.control.settings import SingleSettings

if TYPE_CHECKING:
    from ggmsel.fitting.model import Model

_LEVEL, _FDR, _SURE_LAG = 0.9, 0.05, 0.95
_HARDWARE = "chain_method", "device"
_SETTINGS: dict[str, Any] = {"chains": 4, "warmup": None, "draws": None, "seed": 0}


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


def _altered(truth: Simulation, alter: Any) -> pd.DataFrame:
    table, size = truth.table.copy(), truth.partial_correlation.shape[1]
    if alter is not None:
        table.iloc[:, :size] = alter(table.iloc[:, :size].copy())
    return table


def _watched(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, bool]:
    """The function's result, and whether it gave a `DataWarning`."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return function(*arguments, **options), any(x.category is DataWarning for x in given)


def _fits(
    model: "Model", tables: Iterable[pd.DataFrame], options: dict[str, Any]
) -> Iterator[tuple[Any, bool]]:
    """Each table's fit, and whether it warned. Where chains are batched, so are the tables."""
    hardware = Hardware(*(options.get(x, "auto") for x in _HARDWARE))
    if not hardware.batches or set(options) - {*_SETTINGS, *_HARDWARE, "progress"}:
        yield from (_watched(model.fit, table, **options) for table in tables)
        return
    settings = SingleSettings(**{name: options.get(name, x) for name, x in _SETTINGS.items()})
    requests = (Request(model._reader(), model.prior, settings, table) for table in tables)
    read = [_watched(model.graphs.sampling, request) for request in requests]
    fits = [[job.start() for job in sampling.jobs] for sampling, _ in read]
    driver.complete([run for runs in fits for run in runs], hardware, options["progress"])
    for runs, (_, warned) in zip(fits, read, strict=True):
        result = model.graphs.result(runs, result_of)
        yield result, _watched(announce, result)[1] or warned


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
    truths = list(simulations)
    fits = _fits(model, (_altered(truth, alter) for truth in truths), options)
    for truth, (result, has_warned) in zip(truths, fits, strict=True):
        converged.append(result.converged)
        warned.append(has_warned)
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

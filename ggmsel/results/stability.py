"""How well a fit's edges and centralities stand up when a part of the sample is dropped.

This is the case-dropping procedure of Epskamp, Borsboom and Fried (2018).
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from ggmsel.errors import whole_number
from ggmsel.results import network, temporal
from ggmsel.rows.subsamples import subsample
from ggmsel.sampling.control.placement import Hardware

DROPPED = 0.1, 0.25, 0.5, 0.75
_DRAWS, _LEAST_CORRELATION, _LEVEL = 500, 0.7, 0.9


class Stability(NamedTuple):
    """The tables that `Fit.stability` describes."""

    correlations: pd.DataFrame
    coefficients: pd.Series
    edges: pd.DataFrame


def _estimates(fit: Any, communities: np.ndarray) -> dict[str, np.ndarray]:
    """The posterior mean of each measure, for every pair or every variable."""
    draws = {x: network.centrality_draws(fit._draws, x, communities) for x in network.CENTRALITIES}
    edges = {"edges": fit._draws.mean_partial}
    if (lags := fit._rows.lags) is not None:
        edges["temporal_edges"] = lags.mean_partial[~lags.is_own]
        draws |= temporal.centrality_draws(lags)
    return edges | {name: x.mean(axis=0) for name, x in draws.items()}


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Estimates that are all equal put nothing in order, and count as uncorrelated."""
    return np.corrcoef(first, second)[0, 1] if np.ptp(first) and np.ptp(second) else 0.0


def _shares(dropped: Any) -> np.ndarray:
    shares = np.atleast_1d(dropped)
    if shares.dtype.kind != "f" or not shares.size or not np.all((shares > 0) & (shares < 1)):
        raise ValueError(f"dropped must hold shares between 0 and 1, not {dropped!r}")
    return np.unique(shares)


def of_fit(
    fit: Any, dropped: Sequence[float], repeats: int, fdr: float | None, seed: int, progress: bool
) -> Stability:
    """See `Fit.stability`. Bridges lead between the communities of the whole fit."""
    engine, shares, repeats = (
        fit._engine("stability"),
        _shares(dropped),
        whole_number("repeats", repeats),
    )
    rng, communities = np.random.default_rng(whole_number("seed", seed, 0)), fit._communities()[0]
    subsample(fit._data, shares[-1], rng)  # if too little would be left, say so before any refit
    whole, tables = _estimates(fit, communities), []
    edges = {"probability": fit._probability, "selected": fit._selected(fdr)}
    with tqdm(total=len(shares) * repeats, desc="Refitting", disable=not progress) as bar:
        for share in shares:
            change, found, selected = partial(subsample, dropped=share, rng=rng), [], []
            variants = [(fit._inference.prior, change)] * repeats
            for other in engine.refit(variants, Hardware(), False, _DRAWS):
                pairs = zip(whole.values(), _estimates(other, communities).values(), strict=True)
                found.append([_correlation(*pair) for pair in pairs])
                selected.append(other._selected(fdr))
                bar.update()
            columns = network.summarise("correlation", np.array(found), _LEVEL)
            tables.append(pd.DataFrame({"dropped": share, "measure": list(whole), **columns}))
            edges[f"selected_without_{share:g}"] = np.mean(selected, axis=0)
    holds = np.cumprod([x["correlation_lower"] >= _LEAST_CORRELATION for x in tables], axis=0)
    coefficients = pd.Series(np.max(shares[:, None] * holds, axis=0), list(whole))
    ranked = network.ranked(fit._pair_frame(**edges), fit._probability, whole["edges"])
    return Stability(pd.concat(tables, ignore_index=True), coefficients, ranked)

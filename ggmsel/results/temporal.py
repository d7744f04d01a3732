"""The temporal network as a table, and what a summary says about it."""

import numpy as np
import pandas as pd

from ggmsel.draws.diagnostics import EdgeEstimates, unsettled_edges
from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.results import network

_JUDGED_DRAWS = 25  # enough for a median, since eigenvalues are slow to find for wide tables


def edges(
    names: pd.Index, draws: GraphDraws, estimates: EdgeEstimates, level: float
) -> pd.DataFrame:
    lower, upper = draws.quantiles(network.tails(level))
    probability = estimates.by_chain.mean(axis=0)
    columns = {
        "source": names.repeat(len(names)),
        "target": names[np.tile(np.arange(len(names)), len(names))],
        "probability": probability,
        "coefficient": draws.mean_partial,
        "lower": lower,
        "upper": upper,
        "mc_error": estimates.error,
        "selected": probability > 0.5,
        "settled": ~unsettled_edges(estimates, draws),
    }
    return network.ranked(pd.DataFrame(columns), probability, draws.mean_partial)


def describe_own_lags(lags: GraphDraws) -> str:
    low, middle, high = np.quantile(lags.mean_partial[:: lags.size + 1], (0, 0.5, 1))
    return f"The variables' own lags run from {low:.2f} to {high:.2f}, with median {middle:.2f}."


def explosion(lags: GraphDraws | None) -> list[str]:
    """Give a warning's text if most draws of the lags have an eigenvalue beyond 1."""
    if lags is None:
        return []
    matrices = (lags.partial[[x]].toarray() for x in evenly(len(lags), _JUDGED_DRAWS))
    radius = np.median(
        [np.abs(np.linalg.eigvals(x.reshape(lags.size, -1))).max() for x in matrices]
    )
    text = (
        f"The fitted lags are explosive: their largest eigenvalue is {radius:.2f}, so deviations "
        "would grow without end. Do not rely on forecasts. Model a trend with covariates=, or fit "
        "the changes from each row to the next."
    )
    return [text] if radius >= 1 else []

"""The temporal network as tables, and what a summary says about it."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ggmsel.draws.diagnostics import EdgeEstimates, unsettled_edges
from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.draws.lags import NEGLIGIBLE_LAG, LagDraws
from ggmsel.models.rows import LARGE_LAG_SCALES, LagChoice, default_lag_prior
from ggmsel.results import network

_JUDGED_DRAWS = 25  # enough for a median, since eigenvalues are slow to find for wide tables
_NODES = 4000  # of the quadrature over the prior of the small lags' scale


def select(probability: np.ndarray, fdr: float | None) -> np.ndarray:
    """Own and cross lags are selected apart, lest the certain own lags admit false cross lags."""
    own, selected = np.eye(math.isqrt(len(probability)), dtype=bool).ravel(), probability > 1
    for kind in own, ~own:
        selected[kind] = network.select(probability[kind], fdr)
    return selected


def pair_frame(names: pd.Index, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each ordered pair of variables."""
    source, target = np.indices((len(names),) * 2).reshape(2, -1)
    return pd.DataFrame({"source": names[source], "target": names[target]} | columns)


def check_size(min_size: float | None) -> None:
    if min_size is not None and not 0 <= min_size < np.inf:
        raise ValueError(f"min_size must be a finite number of at least 0, not {min_size}")


def edges(
    names: pd.Index, draws: GraphDraws, estimates: EdgeEstimates, level: float, fdr: float | None
) -> pd.DataFrame:
    lower, upper = draws.quantiles(network.tails(level))
    probability = estimates.by_chain.mean(axis=0)
    columns = {
        "probability": probability,
        "coefficient": draws.mean_partial,
        "lower": lower,
        "upper": upper,
        "mc_error": estimates.error,
        "selected": select(probability, fdr),
        "settled": ~unsettled_edges(estimates, draws),
    }
    return network.ranked(pair_frame(names, **columns), probability, draws.mean_partial)


def centrality_draws(lags: GraphDraws) -> dict[str, np.ndarray]:
    """(draws, p) of each sum of the cross lags that lead to a variable, or from it."""
    source, target = np.indices((lags.size,) * 2).reshape(2, -1)
    cross, sums = np.flatnonzero(source != target), {}
    for measure, values in ("strength", abs(lags.partial)), ("expected_influence", lags.partial):
        for way, ends in ("in", target), ("out", source):
            entries = np.ones(len(cross)), (cross, ends[cross])
            incidence = sparse.csr_array(entries, (lags.size**2, lags.size))
            sums[f"{way}_{measure}"] = (values @ incidence).toarray()
    return sums


def large_share(lags: LagDraws, choice: LagChoice, learned: bool = True) -> float:
    """The mean share of cross lags that have a large part: as ``learned``, or under the prior."""
    share: Any = default_lag_prior(lags.size, choice=choice).cross
    if not isinstance(share, tuple):
        return float(share)
    counts = lags.large_count
    large = lags.share_beyond(0)[~lags.is_own].sum() if counts is None else counts.mean()
    return (share[0] + learned * large) / (sum(share) + learned * np.sum(~lags.is_own))


def prior_probability(lags: LagDraws, choice: LagChoice, marginal: bool) -> float:
    """The prior chance that a cross lag counts, whatever its sign. See `Fit.bayes_factors`."""
    share = large_share(lags, choice, not marginal)
    if (scales := lags.small_scale) is None:
        return share
    if marginal and isinstance(small := default_lag_prior(lags.size, choice=choice).small, tuple):
        places = (np.arange(_NODES) + 0.5) / _NODES
        scales = np.maximum(small.mean * np.log(small.chance / places), 0)
    dense, slabs = scales[scales > 0], np.reshape(choice.lag_scale or LARGE_LAG_SCALES, (-1, 1))
    large = 2 * ndtr(-NEGLIGIBLE_LAG / np.hypot(dense, slabs)).mean(axis=0)
    beyond = np.sum(share * large + (1 - share) * 2 * ndtr(-NEGLIGIBLE_LAG / dense))
    return (beyond + share * np.sum(scales == 0)) / len(scales)


def describe_small_lags(lags: LagDraws) -> list[str]:
    """Say so if the data favour a dense network, for its edges then mean something else."""
    if lags.small_scale is None or (chance := np.mean(lags.small_scale > 0)) <= 0.5:
        return []
    return [
        f"With probability {chance:.2f} every lag is present, and most are small, with a standard "
        f"deviation of {lags.small_scale.mean() / chance:.2g}. A temporal edge is then a lag that "
        f"has its estimated sign and exceeds {NEGLIGIBLE_LAG:g}."
    ]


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

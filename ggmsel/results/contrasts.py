"""Whether one edge, or one variable's centrality, is larger than another."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.errors import whole_number
from ggmsel.results import network
from ggmsel.tables.messages import listing

MEASURES = (*network.CENTRALITIES, "edges")


def _variable_places(names: pd.Index, among: Sequence[Hashable]) -> np.ndarray:
    places = {name: place for place, name in enumerate(names)}
    if unknown := [x for x in among if not isinstance(x, Hashable) or x not in places]:
        raise ValueError(f"among must name variables of the fit, unlike {listing(unknown, 5)}.")
    return np.array([places[x] for x in among], int)


def _edge_places(names: pd.Index, among: Sequence[Any]) -> np.ndarray:
    """Find each pair's place in the order of `numpy.triu_indices`."""
    if any(isinstance(x, str) or not hasattr(x, "__len__") or len(set(x)) != 2 for x in among):
        raise ValueError("For edges, among must hold pairs of two variables, such as ('a', 'b').")
    ends = np.array([_variable_places(names, list(x)) for x in among], int).reshape(-1, 2)
    low, high = np.sort(ends, axis=1).T
    return low * (2 * len(names) - low - 1) // 2 + high - low - 1


def _ranks(values: sparse.csr_array, own: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Rank some columns, whose draws are ``own``, among all columns of ``values``; 1 is largest.

    Absent edges tie at zero. A tie spans several ranks, and the interval covers all of them.
    """
    best, worst, total = np.empty(own.shape), np.empty(own.shape), values.shape[1]
    for draw, row in enumerate(own):
        stored = np.sort(values.data[values.indptr[draw] : values.indptr[draw + 1]])
        zeros = total - len(stored)
        best[draw] = total + 1 - np.searchsorted(stored, row, "right") - zeros * (row >= 0)
        worst[draw] = total - np.searchsorted(stored, row, "left") - zeros * (row > 0)
    low, high = network.tails(level)
    return {
        "rank": np.median((best + worst) / 2, axis=0),
        "rank_lower": np.quantile(best, low, axis=0, method="lower").astype(int),
        "rank_upper": np.quantile(worst, high, axis=0, method="higher").astype(int),
    }


def compare(
    values: sparse.csr_array,
    names: pd.Index,
    of_edges: bool,
    among: Sequence[Any] | None,
    count: int,
    level: float,
) -> pd.DataFrame:
    """Compare the draws (draws, variables or pairs) two by two, as `contrasts` describes."""
    if among is None:
        means = values.mean(axis=0)
        leading = np.argsort(-np.abs(means), kind="stable")[: whole_number("count", count, 2)]
        chosen = leading[np.argsort(-means[leading], kind="stable")]
    else:
        chosen = (_edge_places if of_edges else _variable_places)(names, list(among))
    if len(set(chosen)) < max(len(chosen), 2):
        raise ValueError("Contrasts need at least two edges or variables, with none named twice.")
    labels = names[chosen] if not of_edges else _edge_labels(names, chosen)
    own, blocks = values[:, chosen].toarray(), []
    for place in range(len(chosen) - 1):
        gaps = own[:, [place]] - own[:, place + 1 :]
        bounds = np.quantile(gaps, network.tails(level), axis=0)
        blocks.append(
            [gaps.mean(axis=0), *bounds, (gaps > 0).mean(axis=0), (gaps < 0).mean(axis=0)]
        )
    columns = "difference", "lower", "upper", "probability_greater", "probability_less"
    first, second = np.triu_indices(len(chosen), 1)
    table = {"first": labels[first], "second": labels[second]}
    table |= dict(zip(columns, np.hstack(blocks), strict=True))
    ranks = _ranks(values, own, level)
    for side, places in ("first", first), ("second", second):
        table |= {f"{side}_{name}": x[places] for name, x in ranks.items()}
    return pd.DataFrame(table)


def _edge_labels(names: pd.Index, chosen: np.ndarray) -> pd.Index:
    sources, targets = (names[ends[chosen]] for ends in np.triu_indices(len(names), 1))
    return pd.Index([f"{x} -- {y}" for x, y in zip(sources, targets, strict=True)])

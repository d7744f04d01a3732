"""How the networks of two groups or clusters differ, in their edges and in their centralities."""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.draws.graph import EdgeDraws, evenly
from ggmsel.results import study
from ggmsel.results.network import ranked, select, tails

Kind = Literal["contemporaneous", "temporal", "between"]


class Network(NamedTuple):
    """The draws of one of a fit's networks, with the places of each edge's two ends."""

    names: pd.Index
    ends: tuple[np.ndarray, ...]
    draws: EdgeDraws
    probability: np.ndarray
    directed: bool = False

    @classmethod
    def of(cls, graph: Any, kind: Kind = "contemporaneous") -> "Network":
        if kind not in get_args(Kind):
            raise ValueError(f"network must be one of {list(get_args(Kind))}, not {kind!r}")
        if kind == "temporal":
            lags = study.required(graph._rows.lags, "time=")
            ends = tuple(np.indices((lags.size, lags.size)).reshape(2, -1))
            return cls(graph._index, ends, lags, lags.counted().share_beyond(0), True)
        graph = graph.between if kind == "between" else graph
        return cls(graph._index, graph._draws.pairs, graph._draws.edgewise, graph._probability)

    def centralities(self, values: sparse.csr_array) -> dict[str, np.ndarray]:
        """Each measure in each of the given draws. A variable's own lag counts towards none."""
        counted, edges = 1.0 * np.not_equal(*self.ends), np.arange(values.shape[1])
        leaving, entering = (
            sparse.csr_array((counted, (edges, x)), (len(edges), len(self.names)))
            for x in self.ends
        )
        sizes, both = abs(values), leaving + entering
        sums = {"strength": sizes @ both, "expected_influence": values @ both}
        if self.directed:
            sums = {"in_strength": sizes @ entering, "out_strength": sizes @ leaving}
        total = (sizes @ leaving).sum(axis=1)[:, None]
        return {"total_strength": total} | {name: x.toarray() for name, x in sums.items()}


def _matched(first: Network, second: Network) -> list[sparse.csr_array]:
    """Equally many draws of each, which keeps together the draws of one chain."""
    count = min(len(first.draws), len(second.draws))
    return [x.draws.partial[evenly(len(x.draws), count)] for x in (first, second)]


def of_edges(
    first: Network, second: Network, joint: bool, level: float, margin: float, fdr: float | None
) -> pd.DataFrame:
    """For each edge, the posterior of the first network's value less the second's.

    The two posteriors are independent unless the draws are ``joint``, from one chain.
    """
    if not 0 <= margin < 2:
        raise ValueError(f"margin must lie between 0 and 2, not {margin}")
    left, right = _matched(first, second)
    gaps, one, other = EdgeDraws(1, left - right), first.probability, second.probability
    only_one = ((left != 0) != (right != 0)).sum(axis=0) / len(gaps)
    (lower, upper), differs = gaps.quantiles(tails(level)), gaps.share_beyond(margin)
    # Two values may surely be unequal while nothing is known of which is the greater.
    sure = differs if margin else np.abs(gaps.group_means(np.sign(gaps.partial.data), 1)[0])
    table = pd.DataFrame(
        {
            "source": first.names[first.ends[0]],
            "target": first.names[first.ends[1]],
            "probability_first": one,
            "probability_second": other,
            "probability_only_one": only_one if joint else one + other - 2 * one * other,
            "difference": first.draws.mean_partial - second.draws.mean_partial,
            "lower": lower,
            "upper": upper,
            "probability_differs": differs,
            "selected": select(sure, fdr),
        }
    )
    return ranked(table, differs, table["difference"])


def of_centralities(first: Network, second: Network, level: float) -> pd.DataFrame:
    """The first network's total strength and centralities, less the second's."""
    left, right = map(first.centralities, _matched(first, second))
    gaps = np.hstack([left[name] - right[name] for name in left])
    lower, upper = np.quantile(gaps, tails(level), axis=0)
    return pd.DataFrame(
        {
            "measure": np.repeat(list(left), [x.shape[1] for x in left.values()]),
            "variable": pd.Series(["", *first.names, *first.names], dtype=object),
            "difference": gaps.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "probability_greater": np.mean(gaps > 0, axis=0),
            "probability_less": np.mean(gaps < 0, axis=0),
        }
    )

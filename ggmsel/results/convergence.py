"""Which of a result's networks its failed diagnostics concern."""

import re
from collections.abc import Iterable
from typing import Any, Literal, get_args

import numpy as np

from ggmsel.draws.diagnostics import Check

Network = Literal["edges", "temporal_edges", "between_edges"]

UNSETTLED = "Not converged: do not rely on this network."
_MENTIONS: dict[Network, str] = {
    "temporal_edges": r"temporal|\blags?\b",
    "between_edges": "between people",
}


def network_of(check: str) -> Network:
    """The network that a diagnostic names, or else the graph of the rows."""
    return next((x for x, words in _MENTIONS.items() if re.search(words, check)), "edges")


def in_doubt(checks: Iterable[Check], sampled: bool, cluster: int | None = None) -> set[Network]:
    """The networks, of a fit or of one ``cluster``, that a failed check concerns.

    A check of the clustering concerns them all, and so does any of an approximation.
    """
    networks: set[Network] = set()
    for name in (x.name for x in checks if not x.meets(x.limit)):
        named = re.search(r"cluster (\d+)", name)
        if not sampled or (cluster is not None and named is None):
            networks.update(get_args(Network))
        elif named is None or int(named[1]) == cluster:
            networks.add(network_of(name))
    return networks


def lags_by_chain(fit: Any) -> np.ndarray | None:
    """The probabilities (chains, ordered pairs) of a fit's temporal edges, if it has them."""
    return None if fit._rows.lags is None else fit._rows.lags.estimates().by_chain


def has_failed(graph: Any, network: Network = "edges") -> bool:
    """Whether a diagnostic failed that concerns this network of a fit, group, cluster or person."""
    return network in graph._in_doubt

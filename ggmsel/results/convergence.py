"""Which of a result's networks its failed diagnostics concern."""

import re
from typing import Any, Literal

import numpy as np

Network = Literal["edges", "temporal_edges", "between_edges"]

UNSETTLED = "Not converged: do not rely on this network."
_MENTIONS: dict[Network, str] = {
    "temporal_edges": r"temporal|\blags?\b",
    "between_edges": "between people",
}


def network_of(check: str) -> Network:
    """The network that a diagnostic names, or else the graph of the rows."""
    return next((x for x, words in _MENTIONS.items() if re.search(words, check)), "edges")


def lags_by_chain(fit: Any) -> np.ndarray | None:
    """The probabilities (chains, ordered pairs) of a fit's temporal edges, if it has them."""
    return None if fit._rows.lags is None else fit._rows.lags.estimates().by_chain


def has_failed(result: Any, network: Network, part: str = "") -> bool:
    """Whether a diagnostic of this network failed, in the group ``part`` if there are groups.

    A graph that is not a whole result, such as one person's, has no diagnostics of its own.
    """
    checks = getattr(getattr(result, "groups", {}).get(part, result), "diagnostics", None)
    return checks is not None and network in map(network_of, checks["check"][~checks["passed"]])

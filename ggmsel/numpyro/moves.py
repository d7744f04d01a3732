"""Choose the extra moves of a graph site in a user's model.

The residuals are unknown at set-up, because they depend on the other sites. The regression move is
therefore always included. It runs as often as the collinearity found during warm-up calls for,
which may be never. The other moves are added if the observed rows themselves need them.
"""

from typing import Any

import numpy as np

from ggmsel.kernels.moves import choose_moves
from ggmsel.models import InverseGamma, Statistics
from ggmsel.numpyro.likelihood import is_traced


def _observed_rows(trace: Any, size: int, counts: dict[str, Any]) -> list[np.ndarray]:
    """The complete, centred rows of each observed site that the precision feeds."""
    tables = []
    for name, count in counts.items():
        value = trace[name]["value"]
        known = trace[name]["is_observed"] and not is_traced((value, count))
        if known and count > 0 and np.shape(value)[-1:] == (size,):
            rows = np.asarray(value, float).reshape(-1, size)
            if len(rows := rows[np.isfinite(rows).all(axis=1)]) > 1:
                tables.append(rows - rows.mean(axis=0))
    return tables


def needed_moves(trace: Any, distribution: Any, counts: dict[str, Any]) -> tuple[str, ...]:
    """``counts`` holds the number of rows that each other site contributes to the likelihood."""
    prior, size = distribution.prior, distribution.event_shape[0]
    if size < 3 or not isinstance(prior.precision_scale, InverseGamma):
        return ()
    tables = _observed_rows(trace, size, counts)
    scatter: Any = sum((x.T @ x for x in tables), np.zeros((size, size)))
    dof: Any = np.array(sum(len(x) - 1.0 for x in tables))
    found = choose_moves(Statistics(scatter, dof), prior) if scatter.diagonal().all() else ()
    return found or ("regression",)

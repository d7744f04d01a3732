"""Estimate a run's memory, and refuse a run that cannot fit."""

import numpy as np

from ggmsel.errors import DataError
from ggmsel.rows.data import Data
from ggmsel.sampling.control.machine import available_memory

STORED_DRAWS = 2048  # per chain, when the run chooses its own length
_IMPUTED_BYTES = 10**8


def imputed_limit(data: Data, chains: int) -> int:
    affordable = _IMPUTED_BYTES // (4 * chains * max(data.missing.sum(), 1))
    return int(np.clip(affordable, 64, STORED_DRAWS))


def check_memory(data: Data, draws: int | None, chains: int, graphs: int | None = None) -> None:
    """Refuse a run that cannot fit, assuming a mean degree of 6. A mixture gives ``graphs``."""
    size, stored = data.size, draws or STORED_DRAWS
    per_graph = 200 * size**2 + 2 * stored * (3 * 12 + 24) * size
    per_chain = (graphs or 1) * per_graph + 4 * data.missing.sum() * imputed_limit(data, chains)
    study = data.study
    per_chain += 2 * stored * size * (8 * (len(study.terms) + data.factors) + 36 * bool(study.time))
    if graphs or data.copula or data.student or data.factors or data.missing.any():
        per_chain += 80 * data.rows * size + (4 * stored * data.rows if graphs else 0)
    needed, available = chains * per_chain, available_memory()
    if needed > available:
        raise DataError(
            f"{chains} chains of {stored:,} draws on {size:,} variables need about "
            f"{needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. "
            "Use fewer chains, draws or variables."
        )

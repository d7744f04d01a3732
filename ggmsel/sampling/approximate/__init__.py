"""Any job by expectation propagation: its steps, its latent rows and what is kept of it."""

from ggmsel.sampling.approximate.memory import memory_guard
from ggmsel.sampling.approximate.outcome import Approximation, GraphApproximation, conclude
from ggmsel.sampling.approximate.progress import Propagation, approximated_tables, check_job
from ggmsel.sampling.approximate.starts import exact_start

__all__ = [
    "Approximation",
    "GraphApproximation",
    "Propagation",
    "approximated_tables",
    "check_job",
    "conclude",
    "exact_start",
    "memory_guard",
]

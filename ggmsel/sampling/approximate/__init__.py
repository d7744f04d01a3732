"""One graph by expectation propagation: its steps, its latent rows and what is kept of it."""

from ggmsel.sampling.approximate.outcome import Approximation, conclude, exact_start
from ggmsel.sampling.approximate.progress import Propagation, approximated, check_job, memory_guard

__all__ = [
    "Approximation",
    "Propagation",
    "approximated",
    "check_job",
    "conclude",
    "exact_start",
    "memory_guard",
]

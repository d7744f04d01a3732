"""Moves in which the values and scales of all the groups follow a pair's ties and zeros."""

from ggmsel.kernels.linked.joint.kernel import MOST_ENTRIES, entry_count, rate, run

__all__ = ["MOST_ENTRIES", "entry_count", "rate", "run"]

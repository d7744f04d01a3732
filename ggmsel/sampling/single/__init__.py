"""The chains of one graph."""

from ggmsel.sampling.single.job import SingleJob

__all__ = ["SingleJob"]

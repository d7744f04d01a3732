"""Moves in which the rest of an edge's column follows it."""

from ggmsel.kernels.base import GraphState, init
from ggmsel.kernels.regression.kernel import RegressionInfo, as_top_level_api, build_kernel

__all__ = ["GraphState", "RegressionInfo", "as_top_level_api", "build_kernel", "init"]

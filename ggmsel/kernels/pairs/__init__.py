"""Moves in which both of an edge's scales follow it."""

from ggmsel.kernels.base import GraphState, init
from ggmsel.kernels.pairs.kernel import PairsInfo, as_top_level_api, build_kernel

__all__ = ["GraphState", "PairsInfo", "as_top_level_api", "build_kernel", "init"]

"""Moves in which both of an edge's scales follow it."""

from ggmsel.kernels.base import init
from ggmsel.kernels.pairs.kernel import PairsInfo, as_top_level_api, build_kernel

__all__ = ["PairsInfo", "as_top_level_api", "build_kernel", "init"]

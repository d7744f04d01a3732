"""The griddy Gibbs sweep over every edge."""

from ggmsel.kernels.base import GraphState, init
from ggmsel.kernels.griddy.kernel import GRID_SIZE, GriddyInfo, as_top_level_api, build_kernel

__all__ = ["GRID_SIZE", "GraphState", "GriddyInfo", "as_top_level_api", "build_kernel", "init"]

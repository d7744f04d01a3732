"""The griddy Gibbs sweep over every edge."""

from ggmsel.kernels.base import init
from ggmsel.kernels.griddy.kernel import GRID_SIZE, GriddyInfo, as_top_level_api, build_kernel

__all__ = ["GRID_SIZE", "GriddyInfo", "as_top_level_api", "build_kernel", "init"]

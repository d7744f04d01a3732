"""Moves in which all free entries follow an edge."""

from ggmsel.kernels.base import GraphState, init
from ggmsel.kernels.joint.kernel import JointInfo, as_top_level_api, build_kernel

__all__ = ["GraphState", "JointInfo", "as_top_level_api", "build_kernel", "init"]

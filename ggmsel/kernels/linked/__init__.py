"""The graphs of several groups, whose entries may be tied."""

from ggmsel.kernels.linked.hmc import HMCTuning
from ggmsel.kernels.linked.kernel import (
    LinkedInfo,
    LinkedState,
    as_top_level_api,
    build_kernel,
    init,
)

Glide = HMCTuning  # the name under which it was released

__all__ = [
    "Glide",
    "HMCTuning",
    "LinkedInfo",
    "LinkedState",
    "as_top_level_api",
    "build_kernel",
    "init",
]

"""The graphs of several groups, whose entries may be tied."""

from ggmsel.kernels.linked.glide import Glide
from ggmsel.kernels.linked.kernel import (
    LinkedInfo,
    LinkedState,
    as_top_level_api,
    build_kernel,
    init,
)

__all__ = ["Glide", "LinkedInfo", "LinkedState", "as_top_level_api", "build_kernel", "init"]

"""One full iteration for a graph whose likelihood is any differentiable function."""

from ggmsel.kernels.general.kernel import (
    GeneralInfo,
    GeneralState,
    as_top_level_api,
    build_kernel,
    init,
)

__all__ = ["GeneralInfo", "GeneralState", "as_top_level_api", "build_kernel", "init"]

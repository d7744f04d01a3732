"""The kernel for mixtures of graphs."""

from ggmsel.kernels.mixture.gibbs import (
    MixtureInfo,
    MixtureState,
    as_top_level_api,
    build_kernel,
    init,
)

__all__ = ["MixtureInfo", "MixtureState", "as_top_level_api", "build_kernel", "init"]

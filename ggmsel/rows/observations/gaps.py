from ggmsel.kernels.rows.gaps import Gaps  # noqa: F401

from ggmsel.kernels.rows import Latent  # noqa: F401
from ggmsel.kernels.rows import RowState as Scene  # noqa: F401

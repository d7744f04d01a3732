from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.rows.model import row_model, start_latent

Observations = RowModel
RowModel.of = staticmethod(row_model)  # type: ignore
RowModel.start = start_latent  # type: ignore

__all__ = ["Latent", "Observations"]

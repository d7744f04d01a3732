"""The updates of what is unobserved about the rows, whose model is in `ggmsel.models.rows`.

`regression.RowModel` turns the rows into a graph's sufficient statistics, and then runs a list of
updates, one from each of the other files. One graph, linked groups and mixtures all use it.
"""

from ggmsel.kernels.rows.regression import RowModel
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState, RowUpdate

__all__ = ["Latent", "RowInfo", "RowModel", "RowState", "RowUpdate"]

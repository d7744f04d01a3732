"""How rows become the statistics of a graph: one file for each way, and `rows` to join them."""

from ggmsel.rows.observations.base import Latent
from ggmsel.rows.observations.rows import Observations

__all__ = ["Latent", "Observations"]

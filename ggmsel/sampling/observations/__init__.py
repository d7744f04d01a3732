"""How rows become the statistics of a graph: one file for each way, and `rows` to join them."""

from ggmsel.sampling.observations.base import Latent
from ggmsel.sampling.observations.rows import Observations

__all__ = ["Latent", "Observations"]

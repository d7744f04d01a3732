"""What the distributions are: pure, jittable log densities."""

from ggmsel.models.densities import Beta, InverseGamma
from ggmsel.models.graph import (
    EdgeInclusions,
    EdgeScales,
    Graph,
    GraphPrior,
    Statistics,
    initial_graph,
    log_likelihood,
    log_posterior,
    log_prior,
    precision_of,
)
from ggmsel.models.hierarchy import EdgeLatents, log_hierarchy

__all__ = [
    "Beta",
    "EdgeInclusions",
    "EdgeLatents",
    "EdgeScales",
    "Graph",
    "GraphPrior",
    "InverseGamma",
    "Statistics",
    "initial_graph",
    "log_hierarchy",
    "log_likelihood",
    "log_posterior",
    "log_prior",
    "precision_of",
]

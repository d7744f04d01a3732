"""What the distributions are: pure, jittable log densities."""

from ggmsel.models.densities import Beta, Gamma, InverseGamma
from ggmsel.models.graph import (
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
from ggmsel.models.linked import Linked, LinkedPrior, initial_linked
from ggmsel.models.linked import log_posterior as log_linked_posterior
from ggmsel.models.mixture import (
    DirichletProcess,
    FiniteMixture,
    Mixture,
    MixturePrior,
    log_mixture_posterior,
)
from ggmsel.models.structure import EdgeInclusions

__all__ = [
    "Beta",
    "DirichletProcess",
    "EdgeInclusions",
    "EdgeLatents",
    "EdgeScales",
    "FiniteMixture",
    "Gamma",
    "Graph",
    "GraphPrior",
    "InverseGamma",
    "Linked",
    "LinkedPrior",
    "Mixture",
    "MixturePrior",
    "Statistics",
    "initial_graph",
    "initial_linked",
    "log_hierarchy",
    "log_likelihood",
    "log_linked_posterior",
    "log_mixture_posterior",
    "log_posterior",
    "log_prior",
    "precision_of",
]

"""What the distributions are: pure, jittable log densities, and the default priors.

The default model is a sparse Gaussian graph (`graph`) whose edges have the prior in `hubs`, with
the hyperparameters in `defaults`. The paper's model is the same graph with one inclusion
probability for all pairs (`structure`), and `hierarchy` writes it with nothing integrated out.

`communities` is a further prior on edges. `linked` and `mixture` join several graphs, and `rows`
has the terms of the rows that a graph does not explain. docs/model.md gives the formulas.
"""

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

"""A sparse precision matrix as a site in a NumPyro model, and the two ways to sample it."""

from ggmsel.numpyro.block import GraphGibbs, graph_sites
from ggmsel.numpyro.composite import gibbs_with_nuts
from ggmsel.numpyro.distribution import LinkedPrecisions, SparsePrecision
from ggmsel.numpyro.reparam import ThresholdReparam
from ggmsel.numpyro.summary import summarise

__all__ = [
    "GraphGibbs",
    "LinkedPrecisions",
    "SparsePrecision",
    "ThresholdReparam",
    "gibbs_with_nuts",
    "graph_sites",
    "summarise",
]

"""A sparse precision matrix as a site in a NumPyro model, and the kernel that samples it."""

from ggmsel.numpyro.block import GraphGibbs, gibbs_with_nuts, graph_sites
from ggmsel.numpyro.distribution import SparsePrecision
from ggmsel.numpyro.summary import summarise

__all__ = ["GraphGibbs", "SparsePrecision", "gibbs_with_nuts", "graph_sites", "summarise"]

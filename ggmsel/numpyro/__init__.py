"""A sparse precision matrix as a site in a NumPyro model, and the kernel that samples it."""

from ggmsel.numpyro.block import GraphGibbs, gibbs_with_nuts, graph_sites
from ggmsel.numpyro.distribution import SparsePrecision

__all__ = ["GraphGibbs", "SparsePrecision", "gibbs_with_nuts", "graph_sites"]

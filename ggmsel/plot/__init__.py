"""Pictures of results. Each takes and returns matplotlib axes, in colour-blind-safe colours."""

from ggmsel.plot.edges import chain_agreement, edge_intervals
from ggmsel.plot.graphs import network, networks
from ggmsel.plot.matrices import (
    cluster_heatmap,
    coclustering,
    edge_probability,
    partial_correlation,
)

__all__ = [
    "chain_agreement",
    "cluster_heatmap",
    "coclustering",
    "edge_intervals",
    "edge_probability",
    "network",
    "networks",
    "partial_correlation",
]

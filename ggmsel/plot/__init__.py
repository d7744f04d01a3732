"""Pictures of results. Each takes and returns matplotlib axes, in colour-blind-safe colours."""

from ggmsel.plot.edges import centrality, chain_agreement, edge_intervals
from ggmsel.plot.graphs import network, networks, positions, temporal_network
from ggmsel.plot.groups import differences, edge_path
from ggmsel.plot.matrices import (
    cluster_heatmap,
    coclustering,
    edge_probability,
    partial_correlation,
)
from ggmsel.plot.panels import panel_networks
from ggmsel.plot.reviewing import contrasts, plan, sensitivity
from ggmsel.plot.verdicts import evidence, evidence_networks

__all__ = [
    "centrality",
    "chain_agreement",
    "cluster_heatmap",
    "coclustering",
    "contrasts",
    "differences",
    "edge_intervals",
    "edge_path",
    "edge_probability",
    "evidence",
    "evidence_networks",
    "network",
    "networks",
    "panel_networks",
    "partial_correlation",
    "plan",
    "positions",
    "sensitivity",
    "temporal_network",
]

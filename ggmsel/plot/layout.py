"""Where to put the variables of a network."""

import numpy as np

from ggmsel.results.network import find_communities

_STEPS = 300
_PAIR_STEPS = 10**8  # large graphs get fewer steps


def radius(size: int) -> float:
    """The radius of each of ``size`` nodes, in the units of `positions`."""
    return float(0.43 / np.sqrt(size + 8))


def positions(weights: np.ndarray, communities: np.ndarray | None = None) -> np.ndarray:
    """Place the variables in [-1, 1]^2 without overlap, near their neighbours and communities."""
    import networkx as nx

    size = len(weights)
    # Communities start on separate arcs, and a hidden centre keeps loose parts in view.
    labels = find_communities(weights) if communities is None else communities
    order = np.argsort(labels, kind="stable")
    angles = 2 * np.pi * np.argsort(order) / size
    start = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    start[:-1] += np.random.default_rng(0).normal(0, 0.05, (size, 2))
    springs = 3 * weights / (weights.sum() / size or 1.0)
    if communities is not None:
        together = (labels[:, None] == labels) & ~np.eye(size, dtype=bool)
        springs += together / np.maximum(together.sum(axis=1), 1)
    found = nx.spring_layout(
        nx.from_numpy_array(np.pad(springs, (0, 1), constant_values=0.1)),
        pos=dict(enumerate(start)),
        iterations=int(np.clip(_PAIR_STEPS / size**2, 30, _STEPS)),
        method="force",
        seed=0,
    )
    return separated(_rounder(np.array([found[i] for i in range(size)])), 3.6 * radius(size))


def _rounder(points: np.ndarray) -> np.ndarray:
    """Widen a thin layout, in which most edges would run along the other nodes."""
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return points @ axes / np.sqrt(np.maximum(variances, variances[-1] / 25)) @ axes.T


def separated(points: np.ndarray, gap: float) -> np.ndarray:
    """Fill the square, pushing apart any points that are closer than ``gap``."""
    from scipy.spatial import KDTree

    for _ in range(100):
        points = points - (points.max(axis=0) + points.min(axis=0)) / 2
        points /= np.maximum(np.abs(points).max(axis=0), 0.6 * np.abs(points).max())
        first, second = KDTree(points).query_pairs(0.98 * gap, output_type="ndarray").T
        if len(first) == 0:
            break
        offsets = points[first] - points[second] + 1e-9
        push = 0.4 * offsets * (gap / np.linalg.norm(offsets, axis=1, keepdims=True) - 1)
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
    return points

"""Where to put the variables of a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.results.network import find_communities
from ggmsel.tables.messages import listing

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


def circle(size: int, groups: np.ndarray | None) -> np.ndarray:
    """Place the variables clockwise from the top, with each group's members side by side."""
    codes = np.zeros(size, int) if groups is None else pd.factorize(groups)[0]
    angles = 2 * np.pi * np.argsort(np.argsort(codes, kind="stable")) / size
    return np.column_stack([np.sin(angles), np.cos(angles)])


def given(coordinates: Any, names: pd.Index) -> np.ndarray:
    """Check a user's coordinates, and fit them into [-1, 1]^2 without changing their shape."""
    if isinstance(coordinates, pd.DataFrame):
        coordinates = dict(zip(coordinates.index, coordinates.to_numpy(), strict=True))
    if isinstance(coordinates, Mapping):
        if lacking := [x for x in names if x not in coordinates]:
            raise ValueError(f"layout has no position for {listing(lacking, 5)}.")
        coordinates = [coordinates[x] for x in names]
    try:
        points = np.array(coordinates, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape != (len(names), 2) or not np.isfinite(points).all():
        raise ValueError(
            "layout must be 'spring', 'circle', or a finite x and y for each of the "
            f"{len(names)} variables, such as `plot.positions` returns."
        )
    if (stacked := pd.DataFrame(points).duplicated(keep=False).to_numpy()).any():
        raise ValueError(f"layout puts variables on the same spot: {listing(names[stacked], 5)}.")
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return points / np.abs(points).max()


def fitting_radius(points: np.ndarray) -> float:
    """Shrink the nodes of a crowded layout so that they do not touch, but by at most two thirds."""
    from scipy.spatial import KDTree

    usual, closest = radius(len(points)), KDTree(points).query(points, [2])[0].min()
    return float(np.clip(closest / 2.6, usual / 3, usual))

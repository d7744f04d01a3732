"""Heat maps."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ggmsel.plot import style
from ggmsel.results.mixture import Mixture, coclustering_of
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _heat_map(ax: "Axes", values: np.ndarray, label: str, reach: float | None = None) -> None:
    """Draw probabilities or, given a ``reach``, signed values up to that size. NaN is grey."""
    import matplotlib

    colours = matplotlib.colormaps["Blues" if reach is None else "RdBu"].with_extremes(bad="0.7")
    low, high = (0, 1) if reach is None else (-reach, reach)
    # Picking nearest cells would drop some once they outnumber the pixels.
    sampling = "nearest" if max(values.shape) <= 400 else "antialiased"
    image = ax.imshow(values, colours, aspect="auto", interpolation=sampling, vmin=low, vmax=high)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.7)


def _pairs(ax: "Axes | None", matrix: pd.DataFrame, label: str, signed: bool) -> "Axes":
    ax = style.axes_or_new(ax, 7.5, 6.5)
    values = np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix)
    _heat_map(ax, values, label, max(np.nanmax(np.abs(values)), 0.1) if signed else None)
    style.name_ticks(ax.xaxis, list(matrix.columns), rotation=90)
    style.name_ticks(ax.yaxis, list(matrix.index))
    return ax


def edge_probability(result: GraphPosterior, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the probability of every edge as a matrix.

    Args:
        result: A fit, or one group, cluster or person.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    return _pairs(ax, style.one_graph(result).edge_probability, "edge probability", False)


def partial_correlation(result: GraphPosterior, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the posterior mean of every partial correlation as a matrix.

    Args:
        result: A fit, or one group, cluster or person.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    return _pairs(ax, style.one_graph(result).partial_correlation, "partial correlation", True)


def _by_cluster(mixture: Mixture, ax: "Axes") -> np.ndarray:
    """Mark the clusters on the vertical axis; returns the order of rows, surest first in each."""
    labels = mixture.labels
    sizes = np.bincount(labels)
    for border in np.cumsum(sizes)[:-1]:
        ax.axhline(border - 0.5, color="black", linewidth=1)
    ax.set_yticks(np.cumsum(sizes) - (sizes + 1) / 2, map(str, range(len(sizes))))
    ax.set_ylabel("rows, by cluster")
    return np.lexsort((-mixture.membership.to_numpy()[np.arange(len(labels)), labels], labels))


def coclustering(mixture: Mixture, *, ax: "Axes | None" = None) -> "Axes":
    """The probability that two rows share a cluster; beyond 1,000 rows, evenly spaced ones.

    Args:
        mixture: A `Mixture`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes_or_new(ax, 7, 6)
    order = _by_cluster(mixture, ax)
    shown = order[:: -(-len(order) // 1000)]
    _heat_map(ax, coclustering_of(mixture, shown), "probability of sharing a cluster")
    ax.images[-1].set_extent((-0.5, len(order) - 0.5, len(order) - 0.5, -0.5))
    ax.set(xticks=[], xlabel="rows, in the same order")
    return ax


def cluster_heatmap(mixture: Mixture, *, ax: "Axes | None" = None) -> "Axes":
    """The standardised table with its rows sorted by cluster; missing cells are grey.

    Args:
        mixture: A `Mixture`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, data = style.axes_or_new(ax, 8, 6), mixture.data
    assert data is not None
    scores = ((data - data.mean()) / data.std()).to_numpy()
    _heat_map(ax, scores[_by_cluster(mixture, ax)], "standard score", 3)
    style.name_ticks(ax.xaxis, list(data.columns), rotation=90)
    return ax

"""Edges one by one: their intervals, and how well the chains agree on them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.plot import style
from ggmsel.results.posterior import GraphPosterior
from ggmsel.sampling.settings import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def edge_intervals(
    result: GraphPosterior, *, count: int = 30, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """The ``count`` strongest partial correlations with intervals; unselected edges are grey."""
    table = style.one_graph(result).edges(level=level)
    strongest = table["partial_correlation"].abs().nlargest(whole_number("count", count))
    table = table.loc[strongest.index].sort_values("partial_correlation")
    ax, places = style.axes_or_new(ax, 7, 1.2 + 0.2 * len(table)), np.arange(len(table))
    signs = np.where(table["partial_correlation"] > 0, style.POSITIVE, style.NEGATIVE)
    colours = np.where(table["selected"], signs, style.GREY).tolist()
    ax.axvline(0, color="black", linewidth=0.6)
    ax.hlines(places, table["lower"], table["upper"], colors=colours)
    ax.scatter(table["partial_correlation"], places, s=18, c=colours)
    names = table["source"].map(style.short) + " -- " + table["target"].map(style.short)
    ax.set_yticks(places, names, size=8, parse_math=False)
    ax.set(xlabel=f"partial correlation, with {100 * level:g}% interval", ylim=(-1, len(table)))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def chain_agreement(result: GraphPosterior, *, ax: "Axes | None" = None) -> "Axes":
    """Each chain's edge probabilities against their mean. Healthy chains hug the diagonal."""
    matrices = style.one_graph(result).chain_edge_probability
    chains = matrices[:, *np.triu_indices(matrices.shape[1], 1)]
    ax, pooled = style.axes_or_new(ax, 5, 5), chains.mean(axis=0)
    ax.plot([0, 1], [0, 1], color="black", linewidth=0.6)
    for number, chain in enumerate(chains):
        colour = (style.POSITIVE, style.NEGATIVE, "#009E73", "black")[number % 4]
        # Points that would coincide on the page are drawn once.
        points = np.unique(np.round(pooled + 1j * chain, 3))
        look: Any = {"color": colour, "markersize": 4, "fillstyle": "none", "rasterized": True}
        ax.plot(points.real, points.imag, "os^xD"[number % 5], label=f"chain {number}", **look)
    ax.set(xlabel="edge probability, all chains", ylabel="edge probability, one chain")
    ax.set_aspect("equal")
    ax.legend(frameon=False, loc="upper left")
    return ax

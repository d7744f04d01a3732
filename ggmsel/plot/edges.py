"""Estimates one by one: their intervals, and how well the chains agree on them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.errors import whole_number
from ggmsel.plot import style
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _intervals(
    ax: "Axes | None", names: list[str], values: np.ndarray, colours: list[str], label: str
) -> "Axes":
    """Draw a row for each name; ``values`` holds its mean, lower end and upper end."""
    width = 5.5 + 0.065 * max(map(style.width, names))
    ax, places = style.axes_or_new(ax, width, 1.2 + 0.2 * len(names)), np.arange(len(names))
    ax.axvline(0, color="black", linewidth=0.6)
    ax.hlines(places, values[:, 1], values[:, 2], colors=colours)
    ax.scatter(values[:, 0], places, s=18, c=colours)
    ax.set_yticks(places, names, size=8, **style.as_text(names))
    ax.set(xlabel=label, ylim=(-1, len(names)))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def edge_intervals(
    result: GraphPosterior, *, count: int = 30, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Draw the strongest partial correlations with intervals. Unselected edges are grey.

    Args:
        result: A fit, or one group, cluster or person.
        count: How many edges to show.
        level: The probability of each interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    table = style.one_graph(result).edges(level=level)
    strongest = table["partial_correlation"].abs().nlargest(whole_number("count", count))
    table = table.loc[strongest.index].sort_values("partial_correlation")
    texts = dict(zip(result.mean.index, style.distinct(result.mean.index), strict=True))
    return _intervals(
        ax,
        [
            f"{texts[x]} -- {texts[y]}"
            for x, y in zip(table["source"], table["target"], strict=True)
        ],
        table[["partial_correlation", "lower", "upper"]].to_numpy(),
        style.edge_colours(table),
        f"partial correlation, with {100 * level:g}% interval",
    )


def centrality(
    result: GraphPosterior,
    measure: str = "strength",
    *,
    communities: Any = None,
    count: int = 40,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the most central variables, with intervals.

    Args:
        result: A fit, or one group, cluster or person.
        measure: One of the sums in `Fit.centrality`.
        communities: As in `Fit.centrality`.
        count: How many of the leading variables to show.
        level: The probability of each interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    table = style.one_graph(result).centrality(communities, level=level)
    measures = [x for x in table if f"{x}_lower" in table]
    if measure not in measures:
        raise ValueError(f"measure must be one of {measures}, not {measure!r}")
    table = table.set_axis(style.distinct(table.index))
    leading = table[measure].abs().nlargest(whole_number("count", count))
    shown = table.loc[leading.index].sort_values(measure)
    label = f"{measure.replace('_', ' ')}, with {100 * level:g}% interval"
    label += f" (the leading {len(shown)} of {len(table):,})" * (len(shown) < len(table))
    values = shown[[measure, f"{measure}_lower", f"{measure}_upper"]].to_numpy()
    return _intervals(ax, list(shown.index), values, [style.POSITIVE], label)


def chain_agreement(result: GraphPosterior, *, ax: "Axes | None" = None) -> "Axes":
    """Each chain's edge probabilities against their mean. Healthy chains hug the diagonal.

    Args:
        result: A fit, or one group, cluster or person.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    matrices = style.one_graph(result).chain_edge_probability
    return draw_agreement(matrices[:, *np.triu_indices(matrices.shape[1], 1)], ax)


def draw_agreement(chains: np.ndarray, ax: "Axes | None" = None) -> "Axes":
    """The picture of `chain_agreement`, for any edges' probabilities (chains, edges)."""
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

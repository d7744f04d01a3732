"""Networks with signed edges."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.plot import layout, style
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior, per_variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 250
_SIGNS: list[tuple[int, str, str, Any]] = [
    (1, "positive", style.POSITIVE, "solid"),
    (-1, "negative", style.NEGATIVE, (0, (3, 1))),
]


def _weights(graph: GraphPosterior, fdr: float | None) -> np.ndarray:
    return graph.partial_correlation.to_numpy() * graph.graph(fdr).to_numpy()


def _side(size: int) -> float:
    return float(np.clip(4 + 0.55 * np.sqrt(size), 5, 12))


def _draw_edges(ax: "Axes", weights: np.ndarray, points: np.ndarray, strongest: float) -> list[Any]:
    """Returns the legend's handles."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    ends = np.argwhere(np.triu(weights))
    ends = ends[np.argsort(np.abs(weights[*ends.T]))]
    widest, handles = np.clip(30 / np.sqrt(len(points)), 1.2, 5), []
    for sign, name, colour, dashes in _SIGNS:
        own = ends[np.sign(weights[*ends.T]) == sign]
        if len(own):
            share = np.abs(weights[*own.T]) / strongest
            lines = LineCollection(list(points[own]), colors=colour, linestyles=[dashes], zorder=1)
            lines.set(linewidth=0.3 + widest * share, alpha=0.3 + 0.65 * share)
            ax.add_collection(lines)
        handles.append(Line2D([], [], color=colour, linestyle=dashes, linewidth=2.5, label=name))
    return handles


def _draw_nodes(ax: "Axes", names: pd.Index, points: np.ndarray, groups: Any) -> list[Any]:
    """Returns the legend's handles."""
    box = ax.get_window_extent()
    spacing = min(box.width, box.height) * 72 / ax.figure.dpi / np.sqrt(len(names) + 8)
    diameter, handles = min(0.42 * spacing, 34), []
    look: Any = {"markeredgecolor": "#444444", "markeredgewidth": 0.6, "markersize": diameter}
    if groups is None:
        ax.plot(*points.T, "o", color="#EEEEEE", **look)
    else:
        codes, distinct = pd.factorize(groups)
        for code, group in enumerate(distinct):
            marker = style.GROUP_MARKERS[
                code // len(style.GROUP_COLOURS) % len(style.GROUP_MARKERS)
            ]
            colour = style.GROUP_COLOURS[code % len(style.GROUP_COLOURS)]
            own = points[codes == code].T
            handles += ax.plot(*own, marker, color=colour, label=style.short(group), **look)
    if len(names) <= _MOST_NAMES:
        texts = list(map(style.short, names))
        font = float(np.clip(diameter / 3.2, 5, 10))
        inside = 0.6 * font * max(map(len, texts)) < 1.2 * diameter
        backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
        for text, point in zip(texts, points, strict=True):
            ax.annotate(
                text,
                point,
                (0, 0 if inside else -(diameter + font) / 2 - 1),
                textcoords="offset points",
                ha="center",
                va="center",
                size=font,
                parse_math=False,
                bbox=None if inside else backing,
            )
    return handles


def _draw(
    axes: Sequence["Axes"], graphs: Sequence[GraphPosterior], groups: Any, fdr: float | None
) -> None:
    """Draw each graph on one layout and one scale of widths, with a legend under the first."""
    weights = [_weights(graph, fdr) for graph in graphs]
    points, strongest = layout.positions(np.abs(weights).mean(axis=0)), np.abs(weights).max()
    names = graphs[0].edge_probability.index
    labels = None if groups is None else per_variable(names, "groups", groups)
    for ax, own in zip(axes, weights, strict=True):
        ax.set(xlim=(-1.17, 1.17), ylim=(-1.17, 1.13), aspect="equal")
        ax.set_axis_off()
        handles = _draw_edges(ax, own, points, strongest) + _draw_nodes(ax, names, points, labels)
    title = f"partial correlation, widest at {strongest:.2f}" if strongest else "no edge selected"
    legend = axes[0].legend(
        handles=handles,
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.01),
        ncols=5,
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        columnspacing=1,
    )
    for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
        text.set_parse_math(False)
        handle.set(markersize=9)  # type: ignore[union-attr]


def network(
    result: GraphPosterior,
    *,
    groups: Any = None,
    fdr: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The selected graph: solid blue edges are positive and dashed orange ones negative.

    ``groups`` colours the variables, by a mapping from their names or a sequence of labels.
    It has no say in the layout. Names are left out beyond 250 variables.
    """
    side = _side(len(style.one_graph(result).mean))
    ax = style.axes_or_new(ax, side, side + 0.5)
    _draw([ax], [result], groups, fdr)
    return ax


def networks(
    result: Mixture | GroupFit,
    *,
    groups: Any = None,
    fdr: float | None = None,
    axes: Sequence["Axes"] | None = None,
) -> list["Axes"]:
    """The `network` of each cluster or known group, side by side on one layout."""
    graphs = style.graphs_of(result)
    if axes is None:
        side = _side(len(next(iter(graphs.values())).mean))
        axes = style.new_axes(len(graphs), side, side + 0.7, min(len(graphs), 3))
    axes = list(np.ravel(np.array(axes, object)))
    if len(axes) != len(graphs):
        raise ValueError(f"axes must hold one for each of the {len(graphs)} graphs")
    _draw(axes, list(graphs.values()), groups, fdr)
    for ax, name in zip(axes, graphs, strict=True):
        if isinstance(result, Mixture):
            title = f"Cluster {name} ({np.sum(result.labels == int(name)):,} rows)"
        else:
            table = result.groups[name].data
            title = style.short(name) + ("" if table is None else f" ({len(table):,} rows)")
        ax.set_title(title, parse_math=False)
    return axes

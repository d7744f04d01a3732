"""Where known groups differ, and how an edge goes from one to the next."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.plot import graphs, routes, style
from ggmsel.plot.scene import Scene
from ggmsel.results.findings import Selection
from ggmsel.results.groups import GroupFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _known_groups(result: Any) -> GroupFit:
    if not isinstance(result, GroupFit):
        raise TypeError(f"this plot takes the result of fit_groups, not a {type(result).__name__}")
    return result


def differences(
    result: GroupFit,
    *,
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    axes: Sequence["Axes"] | None = None,
) -> list["Axes"]:
    """The `networks` of linked groups, with a yellow band where one probably departs.

    In a sequence, the band marks a change from the group before. A band without a line is an
    edge that the group lacks.

    Args:
        result: A `GroupFit` of linked groups.
        groups, fdr, min_size: As in `network`.
        axes: One for each network; by default those of a new figure.

    Returns:
        The axes of each network.
    """
    from matplotlib.collections import LineCollection

    ordered = _known_groups(result).link == "sequence"
    table = result.changes().rename(columns={"after": "group"}) if ordered else result.departures()
    scene = Scene.of(result, groups, Selection(fdr, min_size))
    drawn, marked = graphs.draw(result, scene, axes), table[table["probability"] > 0.5]
    width = float(np.clip(60 / np.sqrt(len(scene.names)), 4, 11))
    for ax, name in zip(drawn, result.groups, strict=True):
        own = marked[marked["group"] == name]
        paths = list(routes.curves(scene.points, style.ends_of(own, scene.names).T, scene.radius))
        ax.add_collection(LineCollection(paths, colors=style.BAND, linewidths=width, zorder=0))
        what = "changed" if ordered else "departing"
        look: Any = {"size": 9, "va": "top", "bbox": {"facecolor": style.BAND, "linewidth": 0}}
        ax.text(0.02, 0.98, f"{len(own):,} {what}", transform=ax.transAxes, **look)
    return drawn


def edge_path(
    result: GroupFit,
    source: Hashable,
    target: Hashable,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """One edge's partial correlation in each group, with intervals; grey where not selected.

    For linked groups, each step shows its probability of a change if that is above 0.5.

    Args:
        result: A `GroupFit`.
        source, target: The edge's two variables.
        level: The probability of each interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """

    def of_edge(table: pd.DataFrame) -> pd.DataFrame:
        ends = zip(table["source"], table["target"], strict=True)
        return table[[{*x} == {source, target} for x in ends]]

    fits = _known_groups(result).groups
    table = pd.concat([of_edge(fit.edges(level=level)) for fit in fits.values()])
    if table.empty:
        raise ValueError(f"{source!r} and {target!r} must be two different variables of the fit")
    ax, places = style.axes_or_new(ax, min(4 + 0.3 * len(fits), 14), 3.5), np.arange(len(fits))
    values, colours = table["partial_correlation"].to_numpy(), style.edge_colours(table)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(places, values, color=style.GREY, linewidth=0.8, zorder=1)
    ax.vlines(places, table["lower"], table["upper"], colors=colours)
    ax.scatter(places, values, s=24, c=colours, zorder=3)
    if result.link != "none":
        for step in of_edge(result.changes()).query("probability > 0.5").itertuples():
            middle = list(fits).index(step.before) + 0.5
            ax.axvspan(
                middle - 0.3, middle + 0.3, color=style.BAND, alpha=0.5, linewidth=0, zorder=0
            )
            text, top = f"{step.probability:.2f}", ax.get_xaxis_transform()
            ax.text(middle, 0.98, text, transform=top, size=8, ha="center", va="top")
    style.name_ticks(ax.xaxis, list(fits), rotation=90 * (len(fits) > 8))
    title = " -- ".join(style.distinct([source, target]))
    ax.set_title(title, **style.as_text([title]))
    ax.set_ylabel(f"partial correlation, with {100 * level:g}% interval")
    ax.spines[["top", "right"]].set_visible(False)
    return ax

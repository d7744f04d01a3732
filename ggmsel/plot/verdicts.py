"""Which edges the Bayes factors find present or absent, and which they leave undecided.

The colours run from dark through pale to white as the evidence for an edge falls. Yellow and grey
are avoided, because other packages give them conflicting meanings.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.plot import drawing, graphs, style
from ggmsel.plot.scene import Scene
from ggmsel.results.convergence import has_failed
from ggmsel.results.evidence import THRESHOLD
from ggmsel.results.findings import Selection
from ggmsel.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"present": "#08457E", "undecided": "#9ECAE9", "absent": "white", "fixed": "#CC79A7"}
_MOST_MARKED = 40  # variables, beyond which a cell has no room for a question mark


def _weighed(fit: Any, threshold: float) -> pd.DataFrame:
    if not isinstance(fit, Fit):
        raise TypeError(f"evidence takes a fit, or one group's, not a {type(fit).__name__}")
    return fit.bayes_factors(threshold=threshold)


def evidence(fit: Fit, *, threshold: float = THRESHOLD, ax: "Axes | None" = None) -> "Axes":
    """Whether `Fit.bayes_factors` finds each edge present or absent, or leaves it undecided.

    A single network cannot tell the last two apart. This samples the prior, which takes a while.

    Args:
        fit: A fit, or one group's.
        threshold: As in `Fit.bayes_factors`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    table, names = _weighed(fit, threshold), fit.mean.index
    ax, size = style.axes_or_new(ax, 7, 7.2), len(names)
    cells, handles = np.ones((size, size, 3)), []
    for verdict, colour in _COLOURS.items():
        own = table[table["evidence"] == verdict]
        source, target = style.ends_of(own, names)
        cells[source, target] = cells[target, source] = to_rgb(colour)
        if len(own) or verdict != "fixed":
            handles.append(Patch(fc=colour, ec="#444444", label=f"{verdict} ({len(own):,})"))
        if verdict == "undecided" and size <= _MOST_MARKED:
            for x, y in zip([*source, *target], [*target, *source], strict=True):
                ax.text(x, y, "?", size=min(12, 260 / size), ha="center", va="center")
    ax.imshow(cells, interpolation="nearest" if size <= 400 else "antialiased")
    ax.axline((0, 0), (1, 1), color="#444444", linewidth=0.6)
    style.name_ticks(ax.xaxis, list(names), rotation=90)
    style.name_ticks(ax.yaxis, list(names))
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def draw(fit: Fit, table: pd.DataFrame, scene: Scene, threshold: float, axes: Any) -> list["Axes"]:
    """Draw a table of `Fit.bayes_factors`. The pairs that the prior fixes appear nowhere."""
    headings = {
        "present": f"above {threshold:g}",
        "undecided": f"1/{threshold:g} to {threshold:g}",
        "absent": f"below 1/{threshold:g}",
    }
    axes = graphs.axes_for(scene, len(headings), axes)
    for ax, (verdict, factors) in zip(axes, headings.items(), strict=True):
        ends = style.ends_of(table[table["evidence"] == verdict], scene.names)
        ax.set_title(f"{verdict.title()}: {ends.shape[1]:,}\nBayes factor {factors}")
        if has_failed(fit):
            drawing.draw_caution(ax)
        if verdict != "present":
            drawing.draw_pairs(ax, scene, ends.T, style.GREY)
            continue
        weights = np.zeros((len(scene.names),) * 2)
        weights[*ends] = fit.partial_correlation.to_numpy()[*ends]
        strongest = graphs.widest(weights, None)
        drawing.draw_edges(ax, scene, weights + weights.T, strongest)
        drawing.draw_legend(ax, scene, graphs.PARTIAL, strongest)
    return axes


def evidence_networks(
    fit: Fit,
    *,
    threshold: float = THRESHOLD,
    groups: Any = None,
    layout: Any = "spring",
    axes: Sequence["Axes"] | None = None,
) -> list["Axes"]:
    """The present, undecided and absent edges of `evidence`, as three networks on one layout.

    Args:
        fit: A fit, or one group's.
        threshold: As in `Fit.bayes_factors`.
        groups, layout: As in `network`.
        axes: One for each network; by default those of a new figure.

    Returns:
        The axes of each network.
    """
    table = _weighed(fit, threshold)
    return draw(fit, table, Scene.of(fit, groups, Selection(), layout), threshold, axes)

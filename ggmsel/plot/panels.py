"""The temporal, contemporaneous and between-person networks of repeated measures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.plot import drawing, graphs
from ggmsel.plot.scene import Scene, selected_weights
from ggmsel.results.convergence import Network, has_failed
from ggmsel.results.findings import Selection, between_graph
from ggmsel.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLES: dict[str, Network] = {"Temporal": "temporal_edges", "Between people": "between_edges"}


def draw(
    fit: Fit,
    scene: Scene,
    selection: Selection,
    axes: Any = None,
    maximum: float | None = None,
    edge_labels: bool = False,
) -> list["Axes"]:
    networks: dict[str, np.ndarray] = {}
    if timed := bool(fit.settings["time"]):
        networks["Temporal"] = graphs.selected_lags(fit, selection.fdr)
    networks["Contemporaneous" if timed else "Within people"] = selected_weights(fit, selection)
    if (between := between_graph(fit)) is not None:
        networks["Between people"] = selected_weights(between, selection)
    strongest = graphs.widest(list(networks.values()), maximum)
    axes = graphs.axes_for(scene, len(networks), axes)
    for ax, (heading, weights) in zip(axes, networks.items(), strict=True):
        directed = heading == "Temporal"
        ax.set_title(heading)
        if has_failed(fit, _TABLES.get(heading, "edges")):
            drawing.draw_caution(ax)
        drawing.draw_edges(ax, scene, weights, strongest, directed, edge_labels)
        quantity = graphs.LAG if directed else graphs.PARTIAL
        drawing.draw_legend(ax, scene, quantity, strongest * weights.any())
    return axes


def panel_networks(
    fit: Fit,
    *,
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    layout: Any = "spring",
    maximum: float | None = None,
    edge_labels: bool = False,
    axes: Sequence["Axes"] | None = None,
) -> list["Axes"]:
    """Draw those of the temporal, contemporaneous and between-person networks that a fit has.

    They share one layout and one scale of widths.

    Args:
        fit: A fit with ``subject=`` or ``time=``, or one group of one.
        groups, fdr, layout, maximum, edge_labels: As in `network`.
        min_size: As in `network`, except that it does not apply to temporal edges.
        axes: One for each network; by default those of a new figure.

    Returns:
        The axes of each network.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"this plot takes a fit, or one group's, not a {type(fit).__name__}")
    if not fit.settings["time"] and fit.settings["subject"] is None:
        raise ValueError("This needs a fit with subject= or time=.")
    selection = Selection(fdr, min_size)
    scene = Scene.of(fit, groups, selection, layout)
    return draw(fit, scene, selection, axes, maximum, edge_labels)

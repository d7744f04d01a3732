"""The pictures that describe a result."""

import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from ggmsel import plot
from ggmsel.plot import edges, panels, verdicts
from ggmsel.plot.scene import Scene
from ggmsel.report.methods import is_approximate
from ggmsel.report.sheets import Result, part_name, split
from ggmsel.results.convergence import lags_by_chain
from ggmsel.results.evidence import THRESHOLD
from ggmsel.results.findings import Selection, between_graph, graphs_of
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GRAPHS, _MOST_NODES = 6, 250
Figures = Iterator[tuple[str, "Axes"]]


def rendered(ax: "Axes", *formats: str) -> list[bytes]:
    """Save the figure of ``ax`` in each format, and close it."""
    import matplotlib.pyplot as plt

    figure: Any = ax.figure
    files = [io.BytesIO() for _ in formats]
    # In an SVG the browser draws the text, so it can show scripts that matplotlib's font lacks.
    with plt.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the plot has named the font
        for kind, file in zip(formats, files, strict=True):
            figure.savefig(file, format=kind, dpi=130)
    plt.close(figure)
    return [file.getvalue() for file in files]


def _graphs(result: Result) -> Iterator[tuple[str, Any]]:
    for name, graph in list(graphs_of(result).items())[:_MOST_GRAPHS]:
        yield f" in {part_name(result)} {name}" if name else "", graph


def _of_link(sheet: str, result: GroupFit) -> Figures:
    small = len(result.groups) <= _MOST_GRAPHS and len(next(_graphs(result))[1].mean) <= _MOST_NODES
    if sheet == "differences" and small:
        what = "changes from the group before" if result.link == "sequence" else "departs"
        yield (
            f"A yellow band marks an edge that probably {what}; lines have a probability above 0.5",
            plot.differences(result)[0],
        )
    if sheet == "changes":
        surest = result.changes().query("probability > 0.5")[["source", "target"]]
        for source, target in surest.drop_duplicates().head(4).itertuples(index=False):
            yield "An edge that probably changes", plot.edge_path(result, source, target)


def is_panel(result: Result) -> bool:
    """Whether this is a fit to repeated measures of people that has several networks."""
    if not isinstance(result, Fit) or result.settings["subject"] is None:
        return False
    return bool(result.settings["time"]) or between_graph(result) is not None


def of_panel(result: Result, scene: Scene, selection: Selection) -> Figures:
    if isinstance(result, Fit) and is_panel(result) and len(scene.names) <= _MOST_NODES:
        caption = "The selected networks side by side, on one layout and one scale of widths"
        yield caption, panels.draw(result, scene, selection)[0]


def of_evidence(result: Result, table: pd.DataFrame, scene: Scene) -> Figures:
    if len(scene.names) <= _MOST_NODES:
        for (where, fit), own in zip(_graphs(result), split(result, table).values(), strict=False):
            caption = f"The present, undecided and absent edges{where}"
            yield caption, verdicts.draw(fit, own, scene, THRESHOLD, None)[0]


def beside(sheet: str, result: Result) -> Figures:
    """Captions and pictures that go with a sheet."""
    if sheet == "variables":
        for where, graph in _graphs(result):
            caption = f"Strength{where}: where intervals overlap widely, the order is uncertain"
            yield caption, plot.centrality(graph, count=30)
    if isinstance(result, GroupFit) and result.link != "none":
        yield from _of_link(sheet, result)
    if sheet == "clusters" and isinstance(result, Mixture):
        yield "How often two rows share a cluster", plot.coclustering(result)
        yield "The table, sorted by cluster", plot.cluster_heatmap(result)
    if sheet == "diagnostics" and not is_approximate(result):
        for where, graph in _graphs(result):
            caption = f"Agreement between chains{where}: the points should hug the diagonal"
            yield caption, plot.chain_agreement(graph)
            if (lags := lags_by_chain(graph)) is not None:
                yield f"The same for the temporal network{where}", edges.draw_agreement(lags)
            if (between := between_graph(graph)) is not None:
                yield (
                    f"The same for the network between people{where}",
                    plot.chain_agreement(between),
                )

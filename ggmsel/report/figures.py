"""The pictures that describe a result."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from ggmsel import plot
from ggmsel.plot.style import graphs_of
from ggmsel.report.sheets import Result, part_name
from ggmsel.results.fit import Fit
from ggmsel.results.mixture import Mixture


def rendered(ax: Axes, *formats: str) -> list[bytes]:
    """Save the figure of ``ax`` in each format, and close it."""
    figure: Any = ax.figure
    files = [io.BytesIO() for _ in formats]
    # In an SVG the browser draws the text, so it can show scripts that matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for kind, file in zip(formats, files, strict=True):
            figure.savefig(file, format=kind, dpi=130)
    plt.close(figure)
    return [file.getvalue() for file in files]


def network(result: Result, fdr: float | None, groups: Any) -> Axes:
    if isinstance(result, Fit):
        return plot.network(result, fdr=fdr, groups=groups)
    return plot.networks(result, fdr=fdr, groups=groups)[0]


def supporting(result: Result) -> Iterator[tuple[str, Axes]]:
    """Captions and pictures that show how far the chains agree and the clusters hold."""
    if isinstance(result, Mixture):
        yield "How often two rows share a cluster", plot.coclustering(result)
        yield "The table, sorted by cluster", plot.cluster_heatmap(result)
        return
    for name, graph in graphs_of(result).items():
        where = f" in {part_name(result)} {name}" if name else ""
        caption = f"Agreement between chains{where}: the points should hug the diagonal"
        yield caption, plot.chain_agreement(graph)

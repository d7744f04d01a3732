"""The folder of results."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from ggmsel.plot import graphs
from ggmsel.plot.scene import Scene
from ggmsel.report import figures
from ggmsel.report.captions import SHEETS
from ggmsel.report.page import page
from ggmsel.report.sheets import Result, part_name, sheets, write_csv
from ggmsel.results.findings import CAVEAT, Selection, graphs_of
from ggmsel.results.fit import Fit
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.messages import with_flags

_FORMATS = "png", "svg", "pdf"
FILES = (
    "report.html",
    "summary.txt",
    "network.graphml",
    "fit.nc",
    *(f"{picture}.{kind}" for picture in ("network", "temporal_network") for kind in _FORMATS),
    *(f"{sheet}.csv" for sheet in SHEETS),
)


def _graph(result: Result, selection: Selection) -> nx.Graph:
    """Several graphs become parallel edges, each marked with its cluster or group."""
    merged = nx.Graph() if isinstance(result, Fit) else nx.MultiGraph()
    for name, posterior in graphs_of(result).items():
        graph = nx.relabel_nodes(
            posterior.to_networkx(**selection.arguments), lambda x: safe_name(str(x))
        )
        if isinstance(result, Fit):
            return graph
        merged.add_nodes_from(graph)
        for *ends, attributes in graph.edges(data=True):
            attributes[part_name(result)] = safe_name(name)
            merged.add_edge(*ends, f"e{merged.size()}", **attributes)
    return merged


def _summary(result: Result, selection: Selection, notices: Sequence[str]) -> str:
    summary = result.summary()
    others = [x for x in map(with_flags, dict.fromkeys(notices)) if x not in with_flags(summary)]
    rule = f"The other files select edges by {selection}. Shares of false edges hold {CAVEAT}."
    return safe_name("\n".join([summary, rule, *others, ""]))


def write_folder(
    result: Result,
    folder: Path,
    title: str,
    fdr: float | None,
    notices: Sequence[str],
    groups: Any = None,
    *,
    min_size: float = 0.0,
    command: str | None = None,
) -> None:
    """Replace the folder's `FILES`, but only once all the new ones are written.

    ``command`` is what repeats the fit. ``notices`` is read after the pictures are drawn, so it
    may collect their warnings too.
    """
    selection = Selection(fdr, min_size)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        new, tables, scene = (
            Path(name),
            sheets(result, selection),
            Scene.of(result, groups, selection),
        )
        result.save(new / "fit.nc")
        for sheet, table in tables.items():
            if sheet == "assumptions":
                table = table.assign(remedy=table["remedy"].map(with_flags))
            write_csv(table, new / f"{sheet}.csv")
        nx.write_graphml(_graph(result, selection), new / "network.graphml")
        for picture in ["network", *["temporal_network"] * ("temporal_edges" in tables)]:
            ax = graphs.draw(result, scene, temporal=picture != "network")[0]
            for kind, content in zip(_FORMATS, figures.rendered(ax, *_FORMATS), strict=True):
                (new / f"{picture}.{kind}").write_bytes(content)
        (new / "summary.txt").write_text(_summary(result, selection, notices), "utf-8")
        report = page(result, title, tables, scene, selection, notices, command, with_flags)
        (new / "report.html").write_text(report, "utf-8")
        for file in FILES:
            if (new / file).exists():
                (new / file).replace(folder / file)
            else:
                (folder / file).unlink(missing_ok=True)

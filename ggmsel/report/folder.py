"""The folder of results."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from ggmsel.plot.style import graphs_of
from ggmsel.report import figures
from ggmsel.report.page import page
from ggmsel.report.sheets import Result, part_name, sheets, write_csv
from ggmsel.results.fit import Fit

FILES = (
    "report.html",
    "summary.txt",
    "network.png",
    "network.graphml",
    "fit.nc",
    "edges.csv",
    "variables.csv",
    "differences.csv",
    "clusters.csv",
    "imputed.csv",
)


def _graph(result: Result, fdr: float | None) -> nx.Graph:
    """Several graphs become parallel edges, each marked with its cluster or group."""
    if isinstance(result, Fit):
        return result.to_networkx(fdr)
    merged = nx.MultiGraph()
    for name, posterior in graphs_of(result).items():
        graph = posterior.to_networkx(fdr)
        merged.add_nodes_from(graph)
        for *ends, attributes in graph.edges(data=True):
            merged.add_edge(*ends, f"e{merged.size()}", **attributes, **{part_name(result): name})
    return merged


def write_folder(
    result: Result,
    folder: Path,
    title: str,
    fdr: float | None,
    notices: Sequence[str],
    groups: Any = None,
) -> None:
    """Replace the folder's `FILES`, but only once all the new ones are written."""
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        new, tables = Path(name), sheets(result, fdr)
        result.save(new / "fit.nc")
        for sheet, table in tables.items():
            write_csv(table, new / f"{sheet}.csv")
        (new / "summary.txt").write_text("\n".join([result.summary(), *notices, ""]), "utf-8")
        nx.write_graphml(_graph(result, fdr), new / "network.graphml")
        png, svg = figures.rendered(figures.network(result, fdr, groups), "png", "svg")
        (new / "network.png").write_bytes(png)
        (new / "report.html").write_text(page(result, title, tables, svg, fdr, notices), "utf-8")
        for file in FILES:
            if (new / file).exists():
                (new / file).replace(folder / file)
            else:
                (folder / file).unlink(missing_ok=True)

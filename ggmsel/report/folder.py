"""The folder of results."""

import shutil
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from ggmsel.errors import warn
from ggmsel.plot import graphs, panels
from ggmsel.plot.scene import Scene
from ggmsel.report import figures
from ggmsel.report.advice import Origin
from ggmsel.report.captions import SHEETS
from ggmsel.report.page import page
from ggmsel.report.sheets import Result, as_csv, part_name, sheet_makers
from ggmsel.results import network
from ggmsel.results.findings import CAVEAT, Selection, graphs_of
from ggmsel.results.fit import Fit
from ggmsel.results.loading import load
from ggmsel.results.result import announce
from ggmsel.storage import disk
from ggmsel.tables.layout.names import safe_name
from ggmsel.tables.messages import with_flags

_FORMATS = "png", "svg", "pdf"
_PICTURES = "network", "temporal_network", "panel_networks"
_FIT = "fit.nc"
_ALWAYS = "report.html", "summary.txt", "network.graphml", _FIT
FILES = (
    *_ALWAYS,
    *(f"{picture}.{kind}" for picture in _PICTURES for kind in _FORMATS),
    *(f"{sheet}.csv" for sheet in SHEETS),
)


class OutputError(OSError):
    """Some of the folder's files could not be made. The others were written."""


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


def _picture(name: str, result: Any, scene: Scene, selection: Selection) -> Any:
    if name == "panel_networks":
        return panels.draw(result, scene, selection)[0]
    return graphs.draw(result, scene, temporal=name == "temporal_network")[0]


def _summary(result: Result, selection: Selection, notices: Sequence[str]) -> str:
    summary = with_flags(result.summary())
    others = [x for x in map(with_flags, dict.fromkeys(notices)) if x not in summary]
    rule = f"The other files select edges by {selection}. Shares of false edges hold {CAVEAT}."
    return safe_name("\n".join([summary, rule, *others, ""]))


def prepare(folder: Path) -> None:
    """Raise if an earlier result cannot be replaced, and remove what killed runs left behind."""
    for name in FILES:
        disk.check_replaceable(folder / name)
        disk.remove_abandoned(folder / name)
    for staging in folder.glob(".writing-????????"):  # where earlier releases wrote their files
        with suppress(OSError):
            if {path.name for path in staging.iterdir()} <= set(FILES):
                shutil.rmtree(staging)


def set_aside(path: Path) -> None:
    warn(f"{path} was in the way, and has been kept as {disk.set_aside(path).name}.", UserWarning)


def _pictures_of(result: Result, sheets: Container[str]) -> list[str]:
    return list(compress(_PICTURES, [True, "temporal_edges" in sheets, figures.is_panel(result)]))


def _files_of(result: Result, evidence: bool) -> set[str]:
    """Those of the `FILES` that may be written for a result."""
    sheets = sheet_makers(result, Selection(), evidence, stability=True)
    pictures = (f"{x}.{kind}" for x in _pictures_of(result, sheets) for kind in _FORMATS)
    return {*_ALWAYS, *pictures, *(f"{sheet}.csv" for sheet in sheets)}


def _earlier_results(folder: Path) -> set[str]:
    """The `FILES` that an earlier run may have written here. Any others are the user's own."""
    if not any((folder / name).exists() for name in (_FIT, "report.html")):
        return set()
    with suppress(Exception):
        return _files_of(load(folder / _FIT), evidence=True)
    return set(FILES)  # a fit that does not open cannot narrow them down


class _Attempts:
    """Runs each step whatever became of the others, and remembers why any failed."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}

    @contextmanager
    def of(self, name: str, fatal: tuple[type[Exception], ...] = ()) -> Iterator[None]:
        try:
            yield
        except fatal:
            raise
        except Exception as error:
            self.failures.setdefault(name, f"{type(error).__name__}: {error}")

    def __str__(self) -> str:
        names: dict[str, list[str]] = {}
        for name, cause in self.failures.items():
            names.setdefault(cause, []).append(name)
        return "; ".join(f"{', '.join(own)} ({cause})" for cause, own in names.items())


def write_folder(
    result: Result,
    folder: Path,
    title: str,
    fdr: float | None,
    notices: Sequence[str],
    groups: Any = None,
    *,
    min_size: float = 0.0,
    origin: Origin | None = None,
    evidence: bool = False,
    stability: bool = False,
    unchecked: Sequence[Any] = (),
) -> None:
    """Save the fit, remove the earlier results, and then write each file that can be made.

    ``notices`` is read after the pictures are drawn, so it may collect their warnings too. The
    ``unchecked`` results give theirs once the fit is saved. A file of the user's that has the name
    of a new one is set aside.

    Raises:
        OutputError: Names the files that failed.
        OSError: The fit could not be put on the disk, and the earlier results are untouched.
    """
    selection, attempts = Selection(fdr, min_size), _Attempts()
    scene: Callable[[], Scene] = cache(lambda: Scene.of(result, groups, selection))
    prepare(folder)
    earlier = _earlier_results(folder)
    with attempts.of(_FIT, fatal=(OSError,)):
        result.save(folder / _FIT)
    for name in FILES:
        if name in earlier and (name != _FIT or name in attempts.failures):
            with attempts.of(name):
                (folder / name).unlink(missing_ok=True)
    for waiting in unchecked:
        announce(waiting)

    def free(name: str) -> Path:
        if name not in earlier and (folder / name).is_file():
            set_aside(folder / name)
        return folder / name

    tables: dict[str, pd.DataFrame] = {}
    for sheet, make in sheet_makers(result, selection, evidence, stability).items():
        with attempts.of(f"{sheet}.csv"):
            if len(table := make()):
                if sheet == "assumptions":
                    table = table.assign(remedy=table["remedy"].map(with_flags))
                tables[sheet] = table
                disk.write(free(f"{sheet}.csv"), as_csv(table))
    with attempts.of("network.graphml"):
        part = None if isinstance(result, Fit) else part_name(result)
        network.write_graphml(_graph(result, selection), free("network.graphml"), part)
    for picture in _pictures_of(result, tables):
        with attempts.of(f"{picture}.{', .'.join(_FORMATS)}"):
            ax = _picture(picture, result, scene(), selection)
            for kind, content in zip(_FORMATS, figures.rendered(ax, *_FORMATS), strict=True):
                with attempts.of(f"{picture}.{kind}"):
                    disk.write(free(f"{picture}.{kind}"), content)
    with attempts.of("summary.txt"):
        disk.write(free("summary.txt"), _summary(result, selection, notices).encode())
    with attempts.of("report.html"):
        lost = [f"Not written: {attempts}."] if attempts.failures else []
        notes = [*notices, *lost]
        text = page(result, title, tables, scene(), selection, notes, origin, with_flags)
        disk.write(free("report.html"), text.encode())
    if attempts.failures:
        saved = f" The fit is saved in {folder / _FIT}." * (_FIT not in attempts.failures)
        raise OutputError(f"Could not write {attempts}.{saved}")

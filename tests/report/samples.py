"""Results for the report's tests. Saved ones need no compiling."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import ggmsel
from ggmsel.plot.scene import Scene
from ggmsel.report.page import page
from ggmsel.results.findings import Selection
from ggmsel.results.runs import fit_of

AWKWARD = (
    "</script><script>window.broken = 1</script>",
    '"><img src=x onerror="window.broken = 1">',
    "<!-- $title &amp; $x$",
    "bell\x07 \x01",
    "不安 Тревога",
)


@cache
def saved(kind, version=1):
    return ggmsel.load(Path(__file__).parents[1] / f"data/format{version}_{kind}.nc")


def renamed(names):
    """Groups with names that no reader has cleaned, as a file of the first release may hold."""
    groups = ggmsel.load(Path(__file__).parents[1] / "data/format1_groups.nc").groups
    fits = []
    for fit in groups.values():
        [run] = fit._continuation.runs
        object.__setattr__(run.job, "data", replace(run.job.data, labels=tuple(names)))
        fits.append(fit_of(run))
    return ggmsel.GroupFit(dict(zip(("<i>a", "b\x07"), fits, strict=True)))


@cache
def report_of(result, **options):
    with tempfile.TemporaryDirectory() as folder:
        ggmsel.write_report(result, path := Path(folder, "report.html"), **options)
        return path.read_text("utf-8")


def synthetic(points, edges, temporal=False, **tables):
    """A page whose network is made up. ``edges`` has sources, targets, probabilities and sizes."""
    names = pd.Index([f"gene {x}" for x in range(len(points))])
    source, target, probability, size = map(np.asarray, edges)
    table = pd.DataFrame({"source": names[source], "target": names[target]}).assign(
        probability=probability,
        partial_correlation=size,
        lower=size - 0.05,
        upper=size + 0.05,
        selected=probability > 0.5,
    )
    tables = {"edges": table[source != target]} | tables
    if temporal:
        tables["temporal_edges"] = table.rename(columns={"partial_correlation": "coefficient"})
    return page(saved("fit"), "", tables, Scene(names, np.array(points), None, {}), Selection())


def centre(tab, node):
    box = tab.locator(".node").nth(node).bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]), box["width"] / 2

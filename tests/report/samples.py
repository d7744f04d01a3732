"""Results for the report's tests. Saved ones need no compiling."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import ggmsel
from ggmsel.results.runs import fit_of

AWKWARD = (
    "</script><script>window.broken = 1</script>",
    '"><img src=x onerror="window.broken = 1">',
    "<!-- $title &amp; $x$",
    "bell\x07 \x01",
    "不安 Тревога",
)


@cache
def saved(kind):
    return ggmsel.load(Path(__file__).parents[1] / f"data/format1_{kind}.nc")


def renamed(names):
    """Groups with names that no reader has cleaned, as a file of the first release may hold."""
    groups = ggmsel.load(Path(__file__).parents[1] / "data/format1_groups.nc").groups
    fits = []
    for fit in groups.values():
        [run] = fit._continuation.runs
        object.__setattr__(run.job, "data", replace(run.job.data, labels=tuple(names)))
        fits.append(fit_of(run))
    return ggmsel.GroupFit(dict(zip(("<i>a", "b\x07"), fits, strict=True)))

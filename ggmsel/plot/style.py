"""Colours, axes and labels that the plots share."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.plot import fonts
from ggmsel.results.findings import graphs_of as graphs_of
from ggmsel.results.posterior import GraphPosterior
from ggmsel.tables.layout.names import safe_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's palette gives two colours for signs and the first groups'; Paul Tol's the rest.
POSITIVE, NEGATIVE, GREY, PALE = "#0072B2", "#D55E00", "#777777", "#EEEEEE"
GROUP_COLOURS = (
    *("#E69F00", "#56B4E9", "#009E73", "#F0E442", "#CC79A7", "#BBBBBB"),
    *("#FFCCCC", "#CCEEFF", "#CCDDAA", "#AAAA00", "#EE8866", "#FFFFFF"),
)
BAND = GROUP_COLOURS[3]  # beneath an edge that differs between groups

_LONGEST_NAME, _MOST_TICKS = 40, 60


def new_axes(count: int, width: float, height: float, columns: int = 1) -> list["Axes"]:
    """``count`` axes of the given size in a new pyplot figure."""
    import matplotlib.pyplot as plt

    rows = -(-count // columns)
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def axes_or_new(ax: "Axes | None", width: float, height: float) -> "Axes":
    return new_axes(1, width, height)[0] if ax is None else ax


def short(name: Any, longest: int = _LONGEST_NAME) -> str:
    """A name on one line of bounded length. Draw it with the properties from `as_text`."""
    text = "".join(x if x.isprintable() else " " for x in safe_name(str(name)))
    half = longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"


def distinct(names: Iterable[Any], longest: int = _LONGEST_NAME) -> list[str]:
    """The `short` names. Those that would then look alike also get their place, from 1."""
    texts = [short(name, longest) for name in names]
    counts = Counter(texts)
    return [f"{x} ({place})" if counts[x] > 1 else x for place, x in enumerate(texts, 1)]


def width(text: str) -> int:
    """The width of a text in Latin letters. An East Asian character counts as two."""
    return sum(2 if unicodedata.east_asian_width(x) in "WF" else 1 for x in text)


def as_text(texts: Iterable[str]) -> dict[str, Any]:
    """Text properties under which no name is a formula, and each has a font."""
    return {"parse_math": False, "fontfamily": fonts.families(texts)}


def name_ticks(axis: "Axis", names: Sequence[Any], **text: Any) -> None:
    """Name every position, or evenly spaced ones if there are too many to read."""
    shown, texts = range(0, len(names), -(-len(names) // _MOST_TICKS)), distinct(names)
    size = float(np.clip(340 / len(shown), 5.5, 10 if max(map(width, texts)) < 24 else 7))
    axis.set_ticks(shown, [texts[i] for i in shown], size=size, **as_text(texts), **text)
    axis.set_tick_params(length=0)


def ends_of(edges: pd.DataFrame, names: pd.Index) -> np.ndarray:
    """The places (2, edges) of each edge's source and target among the variables."""
    ends = (pd.Index(edges[x].tolist(), tupleize_cols=False) for x in ("source", "target"))
    return np.array([names.get_indexer(x) for x in ends])


def edge_colours(edges: pd.DataFrame) -> list[str]:
    """Colour the selected edges by their sign, and the others grey."""
    signs = np.where(edges["partial_correlation"] > 0, POSITIVE, NEGATIVE)
    return np.where(edges["selected"], signs, GREY).tolist()


def one_graph(result: Any) -> GraphPosterior:
    if not isinstance(result, GraphPosterior):
        raise TypeError(
            "this plot takes one graph: a fit, one of a mixture's components or one of the "
            f"groups of a GroupFit, not a {type(result).__name__}"
        )
    return result

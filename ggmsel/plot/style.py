"""Colours, axes and labels that the plots share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's palette: two colours for signs, and the rest for groups.
POSITIVE, NEGATIVE, GREY = "#0072B2", "#D55E00", "#777777"
GROUP_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#F0E442", "#CC79A7", "#BBBBBB")
GROUP_MARKERS = "osDhp"

_LONGEST_NAME, _MOST_TICKS = 24, 60


def new_axes(count: int, width: float, height: float, columns: int = 1) -> list["Axes"]:
    """``count`` axes of the given size in a new pyplot figure."""
    import matplotlib.pyplot as plt

    rows = -(-count // columns)
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def axes_or_new(ax: "Axes | None", width: float, height: float) -> "Axes":
    return new_axes(1, width, height)[0] if ax is None else ax


def short(name: Any) -> str:
    """A name on one line of bounded length. Draw it with ``parse_math=False``."""
    text = "".join(x if x.isprintable() else " " for x in str(name))
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


def name_ticks(axis: "Axis", names: Sequence[Any], **text: Any) -> None:
    """Name every position, or evenly spaced ones if there are too many to read."""
    shown = range(0, len(names), -(-len(names) // _MOST_TICKS))
    size = float(np.clip(340 / len(shown), 5.5, 10))
    axis.set_ticks(shown, [short(names[i]) for i in shown], size=size, parse_math=False, **text)
    axis.set_tick_params(length=0)


def graphs_of(result: GraphPosterior | Mixture | GroupFit) -> dict[str, GraphPosterior]:
    """A result's graphs by the name of their cluster or group."""
    if isinstance(result, Mixture):
        return {str(number): graph for number, graph in enumerate(result.components)}
    return dict(result.groups) if isinstance(result, GroupFit) else {"": result}


def one_graph(result: Any) -> GraphPosterior:
    if not isinstance(result, GraphPosterior):
        raise TypeError(
            "this plot takes one graph: a fit, one of a mixture's components or one of the "
            f"groups of a GroupFit, not a {type(result).__name__}"
        )
    return result

"""Pictures of contrasts, of the sensitivity to the prior, and of a plan's sample sizes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.errors import whole_number
from ggmsel.plot import style
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLANNED = {
    "sensitivity": ("share of true edges found", style.POSITIVE, "o"),
    "weight_correlation": ("correlation with the true weights", "#009E73", "s"),
    "false_share": ("share of selected edges that are false", style.NEGATIVE, "^"),
}


def _table_from(function: str, table: Any, column: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise TypeError(f"this plot takes the table that {function} returns")
    return table


def contrasts(
    result: GraphPosterior,
    measure: str = "strength",
    *,
    among: Sequence[Any] | None = None,
    count: int = 30,
    absolute: bool = False,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """The probability that each row's ``measure`` exceeds each column's, from `Fit.contrasts`.

    A dot marks the pairs whose difference has an interval that excludes zero.

    Args:
        result: A fit, or one group, cluster or person.
        measure, among, count, absolute, level: As in `Fit.contrasts`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    options: Any = {"among": among, "count": count, "absolute": absolute, "level": level}
    table = style.one_graph(result).contrasts(measure, **options)
    size = round(np.sqrt(2 * len(table)) + 0.5)  # the table has a row for each two of them
    first, second = np.triu_indices(size, 1)
    cells = np.full((size, size), np.nan)
    cells[first, second] = table["probability_greater"]
    cells[second, first] = table["probability_less"]
    ax = style.axes_or_new(ax, 8.5, 7)
    image = ax.imshow(cells, "PuOr", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    label = "edge" if measure == "edges" else measure.replace("_", " ")
    ax.figure.colorbar(
        image, ax=ax, label=f"probability that the row's {label} is larger", shrink=0.7
    )
    clear = ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()
    dots = np.append(first[clear], second[clear]), np.append(second[clear], first[clear])
    ax.scatter(*dots, s=min(25, 200 / size), c="white", linewidths=0)
    columns = ["", "_rank_lower", "_rank_upper"]
    items = [
        *table[[f"first{x}" for x in columns]].head(1).itertuples(index=False),
        *table[[f"second{x}" for x in columns]].head(size - 1).itertuples(index=False),
    ]
    style.name_ticks(ax.xaxis, [x[0] for x in items], rotation=90)
    style.name_ticks(ax.yaxis, [f"{name} ({low}-{high})" for name, low, high in items])
    ax.set_ylabel(f"in brackets, the {100 * level:g}% interval of the rank")
    ax.set_title(f"dots: the {100 * level:g}% interval of the difference excludes zero", size=10)
    return ax


def sensitivity(table: pd.DataFrame, *, count: int = 40, ax: "Axes | None" = None) -> "Axes":
    """Draw the edge probabilities under each prior. Changes of verdict are bold.

    Args:
        table: What `Fit.sensitivity` returned.
        count: How many edges to show. The selected ones whose verdict changes come first.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    changing = int(
        _table_from("Fit.sensitivity", table, "verdict_changes")["verdict_changes"].sum()
    )
    shown = table.assign(reach=table["highest"] - table["lowest"])
    shown = shown.sort_values(
        ["verdict_changes", "selected", "reach"], ascending=False, kind="stable"
    )
    shown = shown.head(whole_number("count", count)).sort_values(["verdict_changes", "probability"])
    link = "->" if (table["source"] == table["target"]).any() else "--"  # only lags have loops
    names = [f"{style.short(x.source)} {link} {style.short(x.target)}" for x in shown.itertuples()]
    width, places = 6 + 0.065 * max(map(style.width, names)), np.arange(len(shown))
    ax = style.axes_or_new(ax, width, 2 + 0.2 * len(shown))
    ax.hlines(places, shown["lowest"], shown["highest"], colors="0.75", zorder=1)
    ax.scatter(shown["probability"], places, s=26, c="black", label="this fit", zorder=3)
    others = [x for x in shown if x.startswith("probability_")]
    for number, column in enumerate(others):
        colour = (style.POSITIVE, style.NEGATIVE, "#009E73", "#CC79A7")[number % 4]
        look: Any = {"marker": "<>sD^v"[number % 6], "facecolors": "none", "edgecolors": colour}
        ax.scatter(shown[column], places, s=22, label=column.removeprefix("probability_"), **look)
    ax.set_yticks(places, names, size=8, **style.as_text(names))
    for text, changes in zip(ax.get_yticklabels(), shown["verdict_changes"], strict=True):
        text.set_fontweight("bold" if changes else "normal")
    label = f"edge probability; the verdict changes on {changing:,} of {len(table):,} pairs (bold)"
    ax.set(xlabel=label, xlim=(-0.03, 1.03), ylim=(-1, len(shown)))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize=9)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plan(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw recovery against sample size. Bands span the replicates.

    Args:
        table: What `ggmsel.plan` returned.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    table = _table_from("ggmsel.plan", table, "false_share").sort_values("rows")
    ax, rows = style.axes_or_new(ax, 6.5, 5), table["rows"]
    for name, (label, colour, marker) in _PLANNED.items():
        ends = table[f"{name}_lower"], table[f"{name}_upper"]
        ax.fill_between(rows, *ends, color=colour, alpha=0.18, linewidth=0)
        ax.plot(rows, table[name], color=colour, marker=marker, label=label)
    ax.set(xscale="log", xlabel="rows", ylabel="mean over approximate fits", ylim=(-0.02, 1.02))
    ax.set_xticks(rows, [f"{x:,}" for x in rows])
    ax.minorticks_off()
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax

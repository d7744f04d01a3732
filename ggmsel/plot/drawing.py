"""Draw the nodes, edges and legend of a scene.

Edges lie above the nodes and stop at the rims of their own two, so one that finds no way around
a third is seen to cross it. Nodes are sized in the layout's units, so this holds at any scale.
"""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.plot import routes, style
from ggmsel.plot.scene import Scene
from ggmsel.results.convergence import UNSETTLED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _LONGEST_LABEL = 250, 16
_KEY_ROWS, _KEY_WIDTH, _KEY_FONT = 50, 60, 8
_MOST_ROUTED = 2000  # more plain lines than this are drawn straight, beneath the nodes
_RING = 0.22  # the width of a ring, in radii
_CAUTION = "#A63C00"
_SIGNS: list[tuple[int, str, str, Any]] = [
    (1, "positive", style.POSITIVE, "solid"),
    (-1, "negative", style.NEGATIVE, (0, (3, 1))),
]


def _full_names(scene: Scene) -> list[str]:
    return style.distinct(scene.names, 3 * _KEY_WIDTH)


def _side(scene: Scene) -> float:
    """The side of a network's square, in inches."""
    return float(np.clip(4 + 0.55 * np.sqrt(len(scene.names)), 5, 12))


def _font(diameter: float) -> float:
    return float(np.clip(diameter / 3.3, 6, 10))


def _crowded(scene: Scene, names: list[str]) -> bool:
    """Whether names written under their nodes would run into each other."""
    per_unit = 72 * _side(scene) / (2 * _reach(scene))
    font = _font(2.4 * scene.radius * per_unit)
    widths = 0.6 * font * np.array([*map(style.width, names)])
    across, down = np.abs(scene.points[:, None] - scene.points).transpose(2, 0, 1) * per_unit
    return bool(np.triu((2 * across < widths[:, None] + widths) & (down < font), 1).any())


def _reach(scene: Scene) -> float:
    return 1.07 + 2 * scene.radius


def key(scene: Scene) -> list[list[str]]:
    """Columns of lines that give each node's number its name; none if the names fit the nodes."""
    names = _full_names(scene)
    longest = max(map(style.width, names))
    if len(names) > _MOST_NAMES or longest <= len(str(len(names))) + 1:
        return []
    if longest <= _LONGEST_LABEL and not _crowded(scene, names):
        return []
    lines = [
        line
        for number, name in enumerate(names, 1)
        for line in textwrap.wrap(f"{number}  {name}", _KEY_WIDTH, subsequent_indent=" " * 6)
    ]
    rows = -(-len(lines) // -(-len(lines) // _KEY_ROWS))
    return [lines[start : start + rows] for start in range(0, len(lines), rows)]


def _column_width(lines: list[str]) -> float:
    return (0.6 * max(map(style.width, lines)) + 2) * _KEY_FONT


def new_axes(scene: Scene, count: int) -> list["Axes"]:
    """Square axes, with room for titles, the legend and the key."""
    columns, lines = min(count, 3), key(scene)
    side = max([_side(scene), *(len(x) * 1.35 * _KEY_FONT / 72 for x in lines)])
    axes = style.new_axes(count, side, side + 0.7, columns)
    figure: Any = axes[0].figure
    figure.set_figwidth(side * columns + sum(map(_column_width, lines)) / 72)
    figure.set_layout_engine("compressed")
    return axes


def draw_key(ax: "Axes", scene: Scene) -> None:
    columns, offset = key(scene), 4.0
    look = style.as_text(_full_names(scene) if columns else [])
    look |= {"size": _KEY_FONT, "va": "center", "linespacing": 1.3, "textcoords": "offset points"}
    for lines in columns:
        ax.annotate("\n".join(lines), (1, 0.5), (offset, 0), "axes fraction", **look)
        offset += _column_width(lines)


def draw_caution(ax: "Axes") -> None:
    """Say above a network that its chains have not converged."""
    from matplotlib.offsetbox import AnchoredText

    look: Any = {"size": 9, "weight": "bold", "color": _CAUTION}
    ax.add_artist(
        AnchoredText(UNSETTLED, "upper center", pad=0, borderpad=0, prop=look, frameon=False)
    )


def draw_edges(
    ax: "Axes",
    scene: Scene,
    weights: np.ndarray,
    strongest: float,
    directed: bool = False,
    labelled: bool = False,
) -> None:
    """An edge of the size ``strongest``, or larger, gets the greatest width."""
    from matplotlib.collections import LineCollection, PolyCollection

    ends = np.argwhere(weights if directed else np.triu(weights))
    ends = ends[np.argsort(np.abs(weights[*ends.T]))]
    values, paths = weights[*ends.T], routes.curves(scene.points, ends, scene.radius)
    widest = np.clip(24 / np.sqrt(len(weights)), 1.2, 3 if directed else 4.5)
    for sign, _, colour, dashes in _SIGNS:
        if not (own := np.sign(values) == sign).any():
            continue
        share, lines = np.minimum(np.abs(values[own]) / strongest, 1), list(paths[own])
        look: Any = {"alpha": 0.3 + 0.65 * share, "zorder": 2, "clip_on": False}
        if directed:
            lines, heads = _with_heads(paths[own], scene.radius * (0.35 + 0.25 * share))
            ax.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, **look))
        look |= {"linewidths": 0.3 + widest * share, "linestyles": [dashes], "capstyle": "butt"}
        ax.add_collection(LineCollection(lines, colors=colour, **look))
    if labelled:
        _label_edges(ax, scene, paths[::-1], values[::-1])


def _label_edges(ax: "Axes", scene: Scene, paths: np.ndarray, values: np.ndarray) -> None:
    """Write each value on its edge: in the middle, unless a node or an earlier label is there."""
    look: Any = {"size": float(np.clip(34 / np.sqrt(len(scene.names)), 5, 8)), "zorder": 3}
    look["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 0.6}
    taken, samples = scene.points, paths.shape[1]
    middle_first = np.argsort(np.abs(np.arange(samples) - samples // 2), kind="stable")
    for path, value in zip(paths, values, strict=True):
        spots = path[middle_first[: 2 * samples // 3]]
        room = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1)
        spot = spots[np.argmax(np.minimum(room, 1.8 * scene.radius))]
        taken = np.vstack([taken, spot])
        ax.annotate(f"{value:.2f}", spot, ha="center", va="center", **look)


def draw_pairs(ax: "Axes", scene: Scene, ends: np.ndarray, colour: str) -> None:
    """Join pairs (pairs, 2) by plain thin lines, which have neither a sign nor a size."""
    from matplotlib.collections import LineCollection

    crowded = len(ends) > _MOST_ROUTED
    paths = scene.points[ends] if crowded else routes.curves(scene.points, ends, scene.radius)
    width = float(np.clip(5 / np.sqrt(len(ends) + 1), 0.1, 0.8))
    ax.add_collection(
        LineCollection(list(paths), colors=colour, linewidths=width, zorder=0, rasterized=crowded)
    )


def draw_rings(ax: "Axes", scene: Scene, shares: np.ndarray) -> None:
    """Fill a share of each node's rim, clockwise from the top."""
    from matplotlib.patches import Wedge

    look: Any = {"width": _RING * scene.radius, "edgecolor": "#444444", "linewidth": 0.4}
    for point, share in zip(scene.points, shares, strict=True):
        ax.add_artist(Wedge(point, scene.radius, 0, 360, facecolor="white", **look))
        ax.add_artist(Wedge(point, scene.radius, 90 - 360 * share, 90, fc="#8A8A8A", **look))


def _with_heads(paths: np.ndarray, lengths: np.ndarray) -> tuple[list[Any], list[Any]]:
    """The paths, each shortened by a triangle that points at its end."""
    lines, heads = [], []
    for path, length in zip(paths, lengths, strict=True):
        last = np.flatnonzero(np.linalg.norm(path - path[-1], axis=1) > length).max(initial=0)
        back = (path[last] - path[-1]) * length / np.linalg.norm(path[last] - path[-1])
        base, across = path[-1] + back, 0.45 * back[::-1] * [1, -1]
        lines.append(np.vstack([path[: last + 1], base]))
        heads.append([path[-1], base + across, base - across])
    return lines, heads


def draw_nodes(ax: "Axes", scene: Scene) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle

    reach = _reach(scene)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    codes, colours = scene.colours()
    circles = [Circle(point, scene.radius) for point in scene.points]
    fills = [colours[code][1] for code in codes]
    ax.add_collection(PatchCollection(circles, fc=fills, ec="#444444", lw=0.6, zorder=1))
    if len(circles) > _MOST_NAMES:
        return
    texts = [str(x + 1) for x in range(len(circles))] if key(scene) else style.distinct(scene.names)
    box = ax.get_window_extent()
    diameter = min(box.width, box.height) * 72 / ax.figure.dpi * scene.radius / reach * 1.2
    font = _font(diameter)
    inside = 0.6 * font * max(map(style.width, texts)) < 1.1 * diameter
    look = style.as_text(texts)
    look.update(size=font, ha="center", va="center_baseline" if inside else "top")
    if not inside:
        look["bbox"] = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.3}
    for text, (x, y) in zip(texts, scene.points, strict=True):
        ax.annotate(text, (x, y if inside else y - 1.15 * scene.radius), **look)


def draw_legend(
    ax: "Axes", scene: Scene, quantity: str, strongest: float, rings: bool = False
) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], color=x, linestyle=y, linewidth=2.5) for *_, x, y in _SIGNS]
    labels = [name for _, name, *_ in _SIGNS]
    for label, colour in [] if scene.groups is None else scene.colours()[1]:
        handles.append(Line2D([], [], ls="", marker="o", ms=9, mfc=colour, mec="#444444", mew=0.6))
        labels.append(label)
    title = f"{quantity}, widest at {strongest:.2f}" if strongest else "no edge selected"
    legend = ax.legend(
        handles,
        [" "] * len(labels),  # matplotlib would leave out a label that starts with "_"
        title=title + "\nring: share of variance that the other variables explain" * rings,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        ncols=5 if sum(map(style.width, sorted(labels, key=len)[-5:])) < 55 else 3,
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        columnspacing=1,
    )
    look = style.as_text(labels)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **look)

"""Networks with signed edges."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.plot import drawing, style
from ggmsel.plot.scene import Scene
from ggmsel.results.findings import Selection, titles
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(result: Any, scene: Scene, axes: Any = None, temporal: bool = False) -> list["Axes"]:
    """Draw each graph of a result on one scale of widths, with a legend under the first."""
    graphs, headings = style.graphs_of(result), titles(result, style.short)
    weights = list(map(_lags, graphs.values()) if temporal else scene.weights.values())
    own = axes is None
    axes = drawing.new_axes(scene, len(graphs)) if own else list(np.ravel(np.array(axes, object)))
    if len(axes) != len(graphs):
        raise ValueError(f"axes must hold one for each of the {len(graphs)} graphs")
    strongest, look = np.abs(weights).max(), style.as_text(headings.values())
    for ax, matrix, heading in zip(axes, weights, headings.values(), strict=True):
        drawing.draw_nodes(ax, scene)
        drawing.draw_edges(ax, scene, matrix, strongest, temporal)
        if heading:
            ax.set_title(heading, **look)
    drawing.draw_key(axes[:3][-1] if own else axes[-1], scene)
    quantity = "effect on the next value" if temporal else "partial correlation"
    drawing.draw_legend(axes[0], scene, quantity, strongest)
    return axes


def _lags(fit: Fit) -> np.ndarray:
    table, names = fit.temporal_edges().query("selected"), fit.mean.index
    weights = np.zeros((len(names), len(names)))
    weights[*style.ends_of(table, names)] = table["coefficient"]
    return weights


def network(
    result: GraphPosterior,
    *,
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The selected graph: solid blue edges are positive and dashed orange ones negative.

    ``groups`` colours the variables, by a mapping from their names or a sequence of labels.
    It has no say in the layout. Learned communities do, and give the colours by default. Long
    names go in a key, and beyond 250 variables there are none.
    """
    return draw(result, Scene.of(style.one_graph(result), groups, Selection(fdr, min_size)), ax)[0]


def networks(
    result: Mixture | GroupFit,
    *,
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    axes: Sequence["Axes"] | None = None,
) -> list["Axes"]:
    """The `network` of each cluster or known group, side by side on one layout."""
    return draw(result, Scene.of(result, groups, Selection(fdr, min_size)), axes)


def temporal_network(fit: Fit, *, groups: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Arrows from each variable to those whose next value it predicts, laid out as `network`."""
    if not isinstance(style.one_graph(fit), Fit) or not fit.settings["time"]:
        raise ValueError("This needs a fit with time=.")
    return draw(fit, Scene.of(fit, groups, Selection()), ax, temporal=True)[0]

"""Networks with signed edges."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.plot import drawing, style
from ggmsel.plot import layout as layouts
from ggmsel.plot.scene import Scene, selected_weights
from ggmsel.results.convergence import has_failed
from ggmsel.results.findings import Selection, titles
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PARTIAL, LAG = "partial correlation", "effect on the next value"


def axes_for(scene: Scene, count: int, axes: Any) -> list["Axes"]:
    """Check the user's axes or make new ones, and draw the nodes and their key on them."""
    own = axes is None
    axes = drawing.new_axes(scene, count) if own else list(np.ravel(np.array(axes, object)))
    if len(axes) != count:
        raise ValueError(f"axes must hold one for each of the {count} graphs")
    for ax in axes:
        drawing.draw_nodes(ax, scene)
    drawing.draw_key(axes[:3][-1] if own else axes[-1], scene)
    return axes


def widest(weights: Any, maximum: float | None) -> float:
    """The size of edge that is drawn widest."""
    if maximum is not None and not (isinstance(maximum, Real) and 0 < maximum < np.inf):
        raise ValueError(f"maximum must be a positive number, not {maximum!r}")
    return float(np.abs(weights).max() if maximum is None else maximum)


def draw(
    result: Any,
    scene: Scene,
    axes: Any = None,
    temporal: bool = False,
    *,
    maximum: float | None = None,
    edge_labels: bool = False,
    predictability: bool = False,
) -> list["Axes"]:
    """Draw each graph of a result on one scale of widths, with a legend under the first."""
    graphs, headings = style.graphs_of(result), titles(result, style.short)
    weights = list(scene.weights.values())
    if temporal:
        weights = [selected_lags(graph, scene.fdr) for graph in graphs.values()]
    strongest, look = widest(weights, maximum), style.as_text(headings.values())
    axes = axes_for(scene, len(graphs), axes)
    for ax, matrix, name in zip(axes, weights, graphs, strict=True):
        drawing.draw_edges(ax, scene, matrix, strongest, temporal, edge_labels)
        if predictability:
            drawing.draw_rings(ax, scene, graphs[name].predictability()["r_squared"].to_numpy())
        if has_failed(graphs[name], "temporal_edges" if temporal else "edges"):
            drawing.draw_caution(ax)
        if headings[name]:
            ax.set_title(headings[name], **look)
    drawing.draw_legend(axes[0], scene, LAG if temporal else PARTIAL, strongest, predictability)
    return axes


def selected_lags(fit: Any, fdr: float | None = None) -> np.ndarray:
    table, names = fit.temporal_edges(fdr=fdr).query("selected"), fit.mean.index
    weights = np.zeros((len(names), len(names)))
    weights[*style.ends_of(table, names)] = table["coefficient"]
    return weights


def positions(*results: GraphPosterior | Mixture | GroupFit) -> pd.DataFrame:
    """Find a layout that suits the graphs of several results. For one, it is the default layout.

    Args:
        results: Results that have the same variables.

    Returns:
        Each variable's ``x`` and ``y``, to pass as ``layout``.
    """
    if not results or not all(isinstance(x, GraphPosterior | Mixture | GroupFit) for x in results):
        raise TypeError("positions takes one or more results, as in positions(first, second)")
    graphs = [graph for result in results for graph in style.graphs_of(result).values()]
    names = graphs[0].mean.index
    if any(set(x.mean.index) != set(names) for x in graphs):
        raise ValueError("To share a layout, the results must have the same variables.")
    if len(results) == 1:
        points = Scene.of(results[0], None, Selection()).points
    else:
        total = np.zeros((len(names), len(names)))
        for graph in graphs:
            order = graph.mean.index.get_indexer(names)
            total += np.abs(selected_weights(graph, Selection()))[np.ix_(order, order)]
        points = layouts.positions(total / len(graphs))
    return pd.DataFrame(points, names, ["x", "y"])


def network(
    result: GraphPosterior,
    *,
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    layout: Any = "spring",
    maximum: float | None = None,
    edge_labels: bool = False,
    predictability: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the selected graph, with solid blue edges if positive and dashed orange if negative.

    Names that are long or crowded go in a key, and beyond 250 variables there are none. A network
    that has not converged says so.

    Args:
        result: A fit, or one group, cluster or person.
        groups: Colours the variables, by a mapping from their names or a sequence of labels. It has
            no say in the spring layout. Learned communities do, and give the default colours.
        fdr, min_size: Select the edges, as in `Fit.graph`.
        layout: "spring", "circle", or an x and y for each variable: a mapping from their names, an
            array (p, 2), or the table that `positions` returns.
        maximum: The size of edge that is drawn widest, by default the largest. Give several figures
            the same one, so that their widths can be compared.
        edge_labels: Write each partial correlation on its edge.
        predictability: Fill a ring on each node by the share of its variance that the other
            variables explain.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fit = ggmsel.fit(rows, progress=False)
        >>> ggmsel.plot.network(fit, fdr=0.05, edge_labels=True).figure.savefig("network.pdf")
    """
    scene = Scene.of(style.one_graph(result), groups, Selection(fdr, min_size), layout)
    return draw(
        result, scene, ax, maximum=maximum, edge_labels=edge_labels, predictability=predictability
    )[0]


def networks(
    result: Mixture | GroupFit,
    *,
    groups: Any = None,
    fdr: float | None = None,
    min_size: float = 0.0,
    layout: Any = "spring",
    maximum: float | None = None,
    edge_labels: bool = False,
    predictability: bool = False,
    axes: Sequence["Axes"] | None = None,
) -> list["Axes"]:
    """The `network` of each cluster or known group, side by side on one layout.

    Args:
        result: A `GroupFit` or a `Mixture`.
        groups, fdr, min_size, layout, maximum, edge_labels, predictability: As in `network`.
        axes: One for each network; by default those of a new figure.

    Returns:
        The axes of each network.
    """
    scene = Scene.of(result, groups, Selection(fdr, min_size), layout)
    return draw(
        result, scene, axes, maximum=maximum, edge_labels=edge_labels, predictability=predictability
    )


def temporal_network(
    fit: Fit,
    *,
    groups: Any = None,
    fdr: float | None = None,
    layout: Any = "spring",
    maximum: float | None = None,
    edge_labels: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw arrows from each variable to those whose next value it predicts.

    Args:
        fit: A fit with ``time=``, or one group, cluster or person of one.
        groups, fdr, layout, maximum, edge_labels: As in `network`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    scene = Scene.of(style.one_graph(fit), groups, Selection(fdr), layout)
    return draw(fit, scene, ax, temporal=True, maximum=maximum, edge_labels=edge_labels)[0]

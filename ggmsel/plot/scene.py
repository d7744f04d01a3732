"""What all the pictures of one result's network share."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ggmsel.plot import layout as layouts
from ggmsel.plot import style
from ggmsel.results.findings import Selection, between_graph
from ggmsel.results.fit import Fit
from ggmsel.results.posterior import GraphPosterior, per_variable


def selected_weights(graph: GraphPosterior, selection: Selection) -> np.ndarray:
    """The partial correlations of the selected edges, and zero elsewhere."""
    return graph.partial_correlation.to_numpy() * graph.graph(**selection.arguments).to_numpy()


class Scene(NamedTuple):
    names: pd.Index
    points: np.ndarray
    groups: np.ndarray | None  # each variable's label, which gives its colour
    weights: dict[str, np.ndarray]  # each graph's selected partial correlations
    given_radius: float | None = None  # of the nodes, if the layout is not the usual one
    fdr: float | None = None  # which selects the temporal edges too

    @classmethod
    def of(cls, result: Any, groups: Any, selection: Selection, layout: Any = "spring") -> Self:
        graphs = style.graphs_of(result)
        names = next(iter(graphs.values())).mean.index
        labels = None if groups is None else per_variable(names, "groups", groups)
        weights = {name: selected_weights(x, selection) for name, x in graphs.items()}
        learned = None
        if isinstance(result, Fit) and result.structure == "communities":
            learned = result.centrality()["community"].to_numpy()
            labels = np.array([f"community {x}" for x in learned]) if labels is None else labels
        named = layout if isinstance(layout, str) else None
        if named == "spring":
            between = between_graph(result)  # which is drawn on the same layout
            others = [] if between is None else [selected_weights(between, selection)]
            points = layouts.positions(np.abs([*weights.values(), *others]).mean(axis=0), learned)
            return cls(names, points, labels, weights, None, selection.fdr)
        points = (
            layouts.circle(len(names), labels)
            if named == "circle"
            else layouts.given(layout, names)
        )
        return cls(names, points, labels, weights, layouts.fitting_radius(points), selection.fdr)

    @property
    def radius(self) -> float:
        return self.given_radius or layouts.radius(len(self.names))

    def colours(self) -> tuple[np.ndarray, list[tuple[str, str]]]:
        """Each variable's place in a list of labels and their colours.

        If the colours run out, the smallest groups share the last one.
        """
        if self.groups is None:
            return np.zeros(len(self.names), int), [("", style.PALE)]
        codes, found = pd.factorize(self.groups)
        labels, last = style.distinct(found, 24), len(style.GROUP_COLOURS) - 1
        if len(labels) > last + 1:
            order = np.argsort(-np.bincount(codes), kind="stable")
            codes = np.minimum(np.argsort(order)[codes], last)
            labels = [*(labels[x] for x in order[:last]), f"{len(labels) - last} more"]
        return codes, list(zip(labels, style.GROUP_COLOURS, strict=False))

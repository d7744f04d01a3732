"""What all the pictures of one result's network share."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ggmsel.plot import layout, style
from ggmsel.results.findings import Selection
from ggmsel.results.fit import Fit
from ggmsel.results.posterior import per_variable


class Scene(NamedTuple):
    names: pd.Index
    points: np.ndarray
    groups: np.ndarray | None  # each variable's label, which gives its colour
    weights: dict[str, np.ndarray]  # each graph's selected partial correlations

    @classmethod
    def of(cls, result: Any, groups: Any, selection: Selection) -> Self:
        graphs = style.graphs_of(result)
        names = next(iter(graphs.values())).mean.index
        labels = None if groups is None else per_variable(names, "groups", groups)
        weights = {
            name: x.partial_correlation.to_numpy() * x.graph(**selection.arguments).to_numpy()
            for name, x in graphs.items()
        }
        learned = None
        if isinstance(result, Fit) and result.structure == "communities":
            learned = result.centrality()["community"].to_numpy()
            labels = np.array([f"community {x}" for x in learned]) if labels is None else labels
        points = layout.positions(np.abs(list(weights.values())).mean(axis=0), learned)
        return cls(names, points, labels, weights)

    @property
    def radius(self) -> float:
        return layout.radius(len(self.names))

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

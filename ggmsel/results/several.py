"""What results with several graphs have in common: each table of one graph, for all of them."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import pandas as pd

from ggmsel.results.network import by_group


def for_each(name: str) -> Callable[..., pd.DataFrame]:
    """A method that stacks the tables which each graph's method of this name gives."""

    def method(self: "SeveralGraphs", *arguments: Any, **options: Any) -> pd.DataFrame:
        tables = {x: getattr(y, name)(*arguments, **options) for x, y in self._graphs.items()}
        index = "row" if name == "row_weights" else "variable"
        return by_group(
            {
                label: table
                if isinstance(table.index, pd.RangeIndex)
                else table.reset_index(names=index)
                for label, table in tables.items()
            },
            self._kind,
        )

    method.__name__ = method.__qualname__ = name
    method.__doc__ = f"Each graph's `Fit.{name}` in one table, whose first column names the graph."
    return method


class SeveralGraphs:
    """A `GroupFit` or a `Mixture`."""

    _kind: ClassVar[str]  # what a table calls the column that names the graph

    @property
    def _graphs(self) -> Mapping[Any, Any]:
        raise NotImplementedError

    edges = for_each("edges")
    top_graphs = for_each("top_graphs")
    centrality = for_each("centrality")
    predictability = for_each("predictability")
    contrasts = for_each("contrasts")
    temporal_edges = for_each("temporal_edges")
    temporal_centrality = for_each("temporal_centrality")

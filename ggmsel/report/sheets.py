"""The tables that describe a result, and writing them for spreadsheets."""

import re
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.plot.style import graphs_of
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior

Result = Fit | Mixture | GroupFit

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def part_name(result: Result) -> str:
    return "cluster" if isinstance(result, Mixture) else "group"


def _joined(tables: dict[Any, pd.DataFrame], *keys: str) -> pd.DataFrame:
    return pd.concat(tables, names=[*keys, None]).reset_index(list(keys)).reset_index(drop=True)


def _by_graph(result: Result, table: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    if isinstance(result, Fit):
        return table(result)
    return _joined({name: table(x) for name, x in graphs_of(result).items()}, part_name(result))


def _variables(graph: GraphPosterior) -> pd.DataFrame:
    return graph.centrality().join(graph.predictability()).reset_index(names="variable")


def sheets(result: Result, fdr: float | None) -> dict[str, pd.DataFrame]:
    """Those of edges, variables, differences, clusters and imputed cells that apply."""
    tables = {
        "edges": _by_graph(result, lambda graph: graph.edges(fdr=fdr)),
        "variables": _by_graph(result, _variables),
    }
    if not isinstance(result, Fit):
        parts: Any = (
            result.groups if isinstance(result, GroupFit) else range(len(result.components))
        )
        if pairs := {pair: result.differences(*pair) for pair in combinations(parts, 2)}:
            tables["differences"] = _joined(pairs, "first", "second")
    if isinstance(result, Mixture):
        rows = result.membership.add_prefix("probability_").reset_index(names="row")
        rows.insert(1, "cluster", result.labels)
        tables["clusters"] = rows
    imputed = result.imputed() if isinstance(result, Mixture) else _by_graph(result, Fit.imputed)
    return tables | ({"imputed": imputed} if len(imputed) else {})


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write so that a spreadsheet shows every name as text.

    A name that it would run as a formula gets a leading apostrophe, and a file that is not
    plain ASCII a byte-order mark.
    """
    names = table.select_dtypes(exclude=["number", "bool"])
    safe = {key: x.map({cell: _as_text(cell) for cell in x.unique()}) for key, x in names.items()}
    text = table.assign(**safe).to_csv(index=False, float_format="%.6g")  # type: ignore[arg-type, unused-ignore]
    path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")

"""The tables that describe a result, and writing them for spreadsheets."""

import re
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from ggmsel.report.captions import SHEETS
from ggmsel.results.findings import Selection, graphs_of
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior
from ggmsel.tables.layout.names import safe_name

Result = Fit | Mixture | GroupFit

_STEPS = 3  # of the forecast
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
    table = graph.centrality().join(graph.predictability())
    if isinstance(graph, Fit) and graph.structure != "uniform":
        table = table.join(graph.hubs())
    return table.reset_index(names="variable")


def _applicable(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables that a fit has because of its options."""
    settings, tables = fit.settings, {"assumptions": fit.assumptions}
    if settings["tails"] == "student":
        tables["row_weights"] = fit.row_weights().reset_index(names="row")
    if settings["covariates"]:
        tables["effects"] = fit.effects()
    if settings["time"]:
        tables["temporal_edges"], tables["forecast"] = fit.temporal_edges(), fit.forecast(_STEPS)
    if settings["factors"] and (loadings := fit.loadings()).size:
        tables["loadings"] = loadings.reset_index(names="variable")
    return tables


def _of_options(result: Fit | GroupFit) -> dict[str, pd.DataFrame]:
    if isinstance(result, Fit):
        return _applicable(result)
    by_sheet: dict[str, dict[str, pd.DataFrame]] = {}
    for group, fit in result.groups.items():
        for sheet, table in _applicable(fit).items():
            by_sheet.setdefault(sheet, {})[group] = table
    return {sheet: _joined(tables, "group") for sheet, tables in by_sheet.items()}


def _comparisons(groups: GroupFit) -> dict[str, pd.DataFrame]:
    pairs = {x: groups.centrality_differences(*x) for x in combinations(groups.groups, 2)}
    tables = {"centrality_differences": _joined(pairs, "first", "second")} if pairs else {}
    if groups.link != "none":
        tables["common_edges"] = groups.common_edges()
    if groups.link == "sequence":
        tables["changes"] = groups.changes()
    elif groups.link == "shared" and len(pairs) > 1:  # of two groups, neither is the odd one
        tables["departures"] = groups.departures()
    return tables


def _of_mixture(mixture: Mixture) -> dict[str, pd.DataFrame]:
    rows = mixture.membership.add_prefix("probability_").reset_index(names="row")
    rows.insert(1, "cluster", mixture.labels)
    tables = {"clusters": rows, "imputed": mixture.imputed()}
    if mixture.settings["covariates"]:
        tables["effects"] = mixture.effects()
    if mixture.settings["model"] == "related" and len(modes := mixture.modes) > 1:
        tables["modes"] = modes.assign(sizes=modes["sizes"].map(str)).reset_index()
        for mode, labels in mixture.mode_labels.iloc[:, 1:].items():
            rows[f"cluster_in_mode_{mode}"] = labels.to_numpy()
    return tables


def sheets(result: Result, selection: Selection) -> dict[str, pd.DataFrame]:
    """Those of the `SHEETS` that apply."""
    tables = {
        "edges": _by_graph(result, lambda graph: graph.edges(**selection.arguments)),
        "variables": _by_graph(result, _variables),
    }
    if not isinstance(result, Fit):
        parts: Any = (
            result.groups if isinstance(result, GroupFit) else range(len(result.components))
        )
        if pairs := {pair: result.differences(*pair) for pair in combinations(parts, 2)}:
            tables["differences"] = _joined(pairs, "first", "second")
    if isinstance(result, GroupFit):
        tables |= _comparisons(result)
    if isinstance(result, Mixture):
        tables |= _of_mixture(result)
    else:
        tables |= _of_options(result) | {"imputed": _by_graph(result, Fit.imputed)}
    return {name: tables[name] for name in SHEETS if len(tables.get(name, ()))}


def split(result: Result, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A sheet's rows for each of the result's graphs."""
    if isinstance(result, Fit):
        return {"": table}
    return {name: table[table[part_name(result)] == name] for name in graphs_of(result)}


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" * bool(_FORMULA.match(cell)) + safe_name(cell)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write so that a spreadsheet shows every name as text.

    A name that it would run as a formula gets a leading apostrophe, and a file that is not
    plain ASCII a byte-order mark.
    """
    names = table.select_dtypes(exclude=["number", "bool"])
    safe = {key: x.map({cell: _as_text(cell) for cell in x.unique()}) for key, x in names.items()}
    text = table.assign(**safe).to_csv(index=False, float_format="%.6g")  # type: ignore[arg-type, unused-ignore]
    path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")

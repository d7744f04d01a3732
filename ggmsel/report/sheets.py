"""The tables that describe a result, and writing them for spreadsheets."""

import re
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import combinations
from typing import Any

import pandas as pd

from ggmsel.report.captions import SHEETS
from ggmsel.results.findings import Selection, between_graph, graphs_of
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior
from ggmsel.tables.layout.names import safe_name

Result = Fit | Mixture | GroupFit

Makers = dict[str, Callable[[], pd.DataFrame]]
Tables = dict[str, Callable[[Fit], pd.DataFrame]]

_NOTHING = pd.DataFrame()
_STEPS = 3  # of the forecast
_MOST_SIMULATED = 200  # variables, beyond which the observed predictability takes too long
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _has_effects(settings: dict[str, Any]) -> bool:
    return any(settings.get(name) for name in ("covariates", "trend", "cycle"))


def _has_lags(result: Fit | GroupFit) -> bool:
    return any(fit.settings["time"] for fit in graphs_of(result).values())


def part_name(result: Result) -> str:
    return "cluster" if isinstance(result, Mixture) else "group"


def _joined(tables: dict[Any, pd.DataFrame], *keys: str) -> pd.DataFrame:
    if not (tables := {key: table for key, table in tables.items() if len(table)}):
        return _NOTHING
    return pd.concat(tables, names=[*keys, None]).reset_index(list(keys)).reset_index(drop=True)


def _by_graph(result: Result, table: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    if isinstance(result, Fit):
        return table(result)
    return _joined({name: table(x) for name, x in graphs_of(result).items()}, part_name(result))


def _variables(graph: GraphPosterior) -> pd.DataFrame:
    explained = graph.predictability()
    if explained["scale"].iloc[0] == "latent" and len(explained) <= _MOST_SIMULATED:
        observed = graph.predictability(observed=True).drop(columns="scale")
        explained = explained.join(observed.add_prefix("observed_"))
    table = graph.centrality().join(explained)
    if isinstance(graph, Fit) and graph.structure in ("hubs", "communities"):
        table = table.join(graph.hubs())
    return table.reset_index(names="variable")


def _loadings(fit: Fit | Mixture) -> pd.DataFrame:
    loadings = fit.loadings() if fit.settings["factors"] else _NOTHING
    return loadings.reset_index(names="variable") if loadings.size else _NOTHING


def _personal_edges(fit: Fit) -> pd.DataFrame:
    tables, kept = {}, ["source", "target", "probability", "coefficient", "lower", "upper"]
    for name, person in fit.people.items():
        edges = person.edges().rename(columns={"partial_correlation": "coefficient"})
        tables[name, "contemporaneous"] = edges[[*kept, "selected"]]
        if fit.settings["time"]:
            tables[name, "temporal"] = person.temporal_edges()[[*kept, "selected"]]
    return _joined(tables, "subject", "network")


def _of_people(selection: Selection, models: set[str | None]) -> Tables:
    """``models`` holds each group's ``people_model``."""

    def between_edges(fit: Fit) -> pd.DataFrame:
        graph = between_graph(fit)
        return _NOTHING if graph is None else graph.edges(**selection.arguments)

    def person_means(fit: Fit) -> pd.DataFrame:
        if fit.settings["people_model"] == "pooled":
            return _NOTHING
        table = fit.person_means()
        if fit.settings["copula"]:
            answers = fit.person_means(observed=True).filter(like="mean")
            table = table.join(answers.add_prefix("observed_"))
        return table

    tables: Tables = {}
    if models & {"random", "personal"}:
        tables |= {"between_edges": between_edges, "person_means": person_means}
    if models == {"personal"}:
        tables |= {"variation": lambda fit: fit.variation(), "personal_edges": _personal_edges}
    return tables


def _of_options(result: Fit | GroupFit, selection: Selection) -> Makers:
    """The sheets that fits have because of their options."""
    every = [fit.settings for fit in graphs_of(result).values()]
    tables: Tables = {
        "assumptions": lambda fit: fit.assumptions,
        "imputed": lambda fit: fit.imputed(),
    }
    if all(x["tails"] == "student" for x in every):
        tables["row_weights"] = lambda fit: fit.row_weights().reset_index(names="row")
    if any(map(_has_effects, every)):
        tables["effects"] = lambda fit: fit.effects() if _has_effects(fit.settings) else _NOTHING
    if every[0]["time"]:
        tables["temporal_edges"] = lambda fit: fit.temporal_edges(fdr=selection.fdr)
        tables["temporal_variables"] = lambda fit: fit.temporal_centrality().reset_index(
            names="variable"
        )
        tables["forecast"] = lambda fit: fit.forecast(_STEPS)
    if any(x["factors"] for x in every):
        tables["loadings"] = _loadings
    tables |= _of_people(selection, {x.get("people_model") for x in every})
    return {sheet: partial(_by_graph, result, table) for sheet, table in tables.items()}


def _by_pair(parts: Iterable[Any], table: Callable[[Any, Any], pd.DataFrame]) -> pd.DataFrame:
    return _joined({pair: table(*pair) for pair in combinations(parts, 2)}, "first", "second")


def _of_groups(result: GroupFit, selection: Selection) -> Makers:
    def compared(table: Callable[..., pd.DataFrame], **options: Any) -> Callable[[], pd.DataFrame]:
        return partial(_by_pair, result.groups, partial(table, **options))

    fits, edges = result.groups.values(), partial(compared, result.differences, fdr=selection.fdr)
    makers: Makers = {
        "differences": edges(),
        "centrality_differences": compared(result.centrality_differences),
    }
    if all(fit.settings["time"] for fit in fits):
        makers["temporal_differences"] = edges(network="temporal")
    if all(between_graph(fit) is not None for fit in fits):
        makers["between_differences"] = edges(network="between")
    if result.link != "none":
        makers["common_edges"] = result.common_edges
    if result.link == "sequence":
        makers["changes"] = result.changes
    elif result.link == "shared" and len(result.groups) > 2:  # of two, neither is the odd one
        makers["departures"] = result.departures
    return makers


def _of_mixture(mixture: Mixture, selection: Selection) -> Makers:
    def has_rivals() -> bool:
        return mixture.settings["model"] == "related" and len(mixture.modes) > 1

    def clusters() -> pd.DataFrame:
        rows = mixture.membership.add_prefix("probability_").reset_index(names="row")
        rows.insert(1, "cluster", mixture.labels)
        for mode, labels in mixture.mode_labels.iloc[:, 1:].items() if has_rivals() else ():
            rows[f"cluster_in_mode_{mode}"] = labels.to_numpy()
        return rows

    def modes() -> pd.DataFrame:
        if not has_rivals():
            return _NOTHING
        return mixture.modes.assign(sizes=lambda x: x["sizes"].map(str)).reset_index()

    makers: Makers = {"clusters": clusters, "modes": modes, "imputed": mixture.imputed}
    makers["assumptions"] = lambda: mixture.assumptions
    differences = partial(mixture.differences, fdr=selection.fdr)
    makers["differences"] = lambda: _by_pair(range(len(mixture.components)), differences)
    settings = mixture.settings
    optional: dict[str, tuple[Any, Callable[[], pd.DataFrame]]] = {
        "effects": (_has_effects(settings), mixture.effects),
        "loadings": (settings["factors"], lambda: _loadings(mixture)),
        "person_means": (settings["subject"] is not None, mixture.person_means),
        "temporal_edges": (
            settings["time"],
            lambda: _by_graph(mixture, lambda graph: graph.temporal_edges(fdr=selection.fdr)),
        ),
    }
    return makers | {sheet: make for sheet, (wanted, make) in optional.items() if wanted}


def _of_refits(result: Result, selection: Selection) -> Makers:
    """Both sheets come from the same refits."""
    refits = cache(lambda fit: fit.stability(fdr=selection.fdr, progress=False))

    def correlations(fit: Fit) -> pd.DataFrame:
        table, coefficients, _ = refits(fit)
        return table.assign(stability_coefficient=table["measure"].map(coefficients))

    return {
        "stability": lambda: _by_graph(result, correlations),
        "edge_stability": lambda: _by_graph(result, lambda fit: refits(fit).edges),
    }


def sheet_makers(
    result: Result, selection: Selection, evidence: bool = False, stability: bool = False
) -> Makers:
    """A function for each of the `SHEETS` that may apply, so that each can fail by itself."""
    makers: Makers = {
        "edges": lambda: _by_graph(result, lambda graph: graph.edges(**selection.arguments)),
        "variables": lambda: _by_graph(result, _variables),
    }
    if evidence:
        makers["bayes_factors"] = lambda: _by_graph(result, lambda fit: fit.bayes_factors())
    if evidence and not isinstance(result, Mixture) and _has_lags(result):
        of_lags = partial(Fit.bayes_factors, temporal=True)
        makers["temporal_bayes_factors"] = lambda: _by_graph(result, of_lags)
    makers |= _of_refits(result, selection) if stability else {}
    if isinstance(result, Mixture):
        makers |= _of_mixture(result, selection)
    else:
        makers |= _of_options(result, selection)
    makers |= _of_groups(result, selection) if isinstance(result, GroupFit) else {}
    return {name: makers[name] for name in SHEETS if name in makers}


def sheets(
    result: Result, selection: Selection, evidence: bool = False, stability: bool = False
) -> dict[str, pd.DataFrame]:
    """Those of the `SHEETS` that apply."""
    makers = sheet_makers(result, selection, evidence, stability)
    tables = {name: make() for name, make in makers.items()}
    return {name: table for name, table in tables.items() if len(table)}


def split(result: Result, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A sheet's rows for each of the result's graphs."""
    if isinstance(result, Fit):
        return {"": table}
    return {name: table[table[part_name(result)] == name] for name in graphs_of(result)}


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" * bool(_FORMULA.match(cell)) + safe_name(cell)


def as_csv(table: pd.DataFrame) -> bytes:
    """A file in which a spreadsheet shows every name as text.

    A name that it would run as a formula gets a leading apostrophe, and a file that is not
    plain ASCII a byte-order mark.
    """
    names = table.select_dtypes(exclude=["number", "bool"])
    safe = {key: x.map({cell: _as_text(cell) for cell in x.unique()}) for key, x in names.items()}
    text = table.assign(**safe).to_csv(index=False, float_format="%.6g")  # type: ignore[arg-type, unused-ignore]
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")

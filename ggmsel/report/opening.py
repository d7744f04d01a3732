"""The top of the report: what was found, and whether it can be trusted."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ggmsel.report.sheets import Result, part_name, split
from ggmsel.results import findings, notebook
from ggmsel.results.convergence import Network, has_failed
from ggmsel.results.findings import Selection
from ggmsel.results.notebook import escape
from ggmsel.tables.messages import listing

_MOST_NAMED = 3
_NETWORKS: dict[Network, str] = {
    "edges": "these results",
    "temporal_edges": "the temporal network",
    "between_edges": "the network between people",
}


def _naming(opening: str, items: Iterable[str], total: int = 0) -> str:
    """A sentence that lists the first few of ``total`` items, or nothing if there are none."""
    named = list(items)[:_MOST_NAMED]
    more = f"; and {total - len(named):,} more" * (total > len(named))
    return f" {opening}: {escape('; '.join(named))}{more}." * bool(named)


def _central(variables: pd.DataFrame) -> str:
    """The hubs if the prior learned some, and otherwise the variables of the highest strength."""
    if "hub_score" in variables and (sure := variables["hub_score_lower"] > 1).any():
        hubs = variables[sure].nlargest(_MOST_NAMED, "hub_score")["variable"]
        return _naming("Hubs, whose score is credibly above 1", map(str, hubs), int(sure.sum()))
    none = " No variable is clearly a hub." * ("hub_score" in variables)
    leading = variables.nlargest(_MOST_NAMED, "strength").itertuples()
    return none + _naming(
        "The highest strengths", (f"{x.variable} ({x.strength:.2f})" for x in leading)
    )


def _differing(tables: Mapping[str, pd.DataFrame]) -> str:
    """The pairs whose edge probably differs between groups or clusters."""
    if "common_edges" in tables:
        table, column, how = tables["common_edges"], "probability_unequal", "differ"
    elif "differences" in tables:
        table, column, how = tables["differences"], "probability_differs", "differ by more than 0.1"
    else:
        return ""
    pairs = table[table[column] > 0.5].sort_values(column, ascending=False, kind="stable")
    pairs = pairs.drop_duplicates(["source", "target"])
    names = (f"{x.source} and {x.target}" for x in pairs.head(_MOST_NAMED).itertuples())
    return _naming(f"The edges most likely to {how}", names, len(pairs))


def where_failed(result: Result, network: Network) -> str | None:
    """Name the groups or clusters in which a network has not converged, unless that is all."""
    graphs = findings.graphs_of(result)
    names = [name for name, graph in graphs.items() if has_failed(graph, network)]
    if len(names) in (0, len(graphs)):
        return "" if names else None
    return f" in {part_name(result)}{'s' * (len(names) > 1)} {listing(names, 6)}"


def alert(result: Result, tables: Mapping[str, pd.DataFrame]) -> str:
    """A line for the very top of the page, which names the networks that have not converged."""
    if result.converged:
        return ""
    timed, names = "temporal_edges" in tables, dict(_NETWORKS)
    if timed or "between_edges" in tables:
        names["edges"] = f"the {'contemporaneous network' if timed else 'network within people'}"
    places = {name: where_failed(result, name) for name in names if name in tables}
    failed = " and ".join(f"{names[x]}{y}" for x, y in places.items() if y is not None)
    return (
        f'<p id="alert">Not converged: do not rely on {escape(failed or _NETWORKS["edges"])}. '
        '<a href="#about-trust">See why.</a></p>'
    )


def found(result: Result, tables: Mapping[str, pd.DataFrame], selection: Selection) -> str:
    """The findings as paragraphs of HTML."""
    edges = split(result, tables["edges"])
    variables = split(result, tables["variables"]) if "variables" in tables else {}
    opening = " ".join([findings.headline(result), *findings.comparison(result)])
    parts = [f"<p>{escape(opening)}{_differing(tables)}</p>"]
    for name, paragraph in notebook.counts(result, edges, selection).items():
        leading = findings.strongest(edges[name], _MOST_NAMED).itertuples()
        details = _naming(
            "The strongest partial correlations",
            (f"{x.source} and {x.target} ({x.partial_correlation:.2f})" for x in leading),
        )
        details += _central(variables[name]) if details and variables else ""
        parts.append(f"{paragraph.removesuffix('</p>')}{details}</p>")
    if "temporal_edges" in tables:
        arrows = tables["temporal_edges"].query("selected")
        own = int((arrows["source"] == arrows["target"]).sum())
        parts.append(
            "<p>That network is called contemporaneous: it links what the previous row leaves "
            "unexplained. A temporal edge says that a variable predicts the next row. Temporal "
            "edges: "
            f"{len(arrows) - own:,} between variables, and {own:,} from one to itself.</p>"
        )
    if "between_edges" in tables:
        links = tables["between_edges"]["selected"].sum()
        parts.append(
            f"<p>That is all within people. Selected edges between people's means: {links:,}.</p>"
        )
    return "".join(parts)

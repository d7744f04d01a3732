"""The data behind the report's network, which viewer.js draws."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.plot import routes, style
from ggmsel.plot.scene import Scene
from ggmsel.report.sheets import Result, split
from ggmsel.results import findings
from ggmsel.results.convergence import UNSETTLED, Network, has_failed
from ggmsel.tables.layout.names import safe_name

_LEAST_PROBABILITY, _MOST_EDGES = 0.05, 20_000
_OTHER_NETWORKS: dict[Network, str] = {
    "temporal_edges": "Temporal network",
    "between_edges": "Between-person network",
}


class View(NamedTuple):
    title: str
    edges: pd.DataFrame
    caution: str = ""
    differing: pd.DataFrame | None = None  # the pairs in which it differs from another graph


def views(result: Result, tables: Mapping[str, pd.DataFrame]) -> list[View]:
    """Every network of every group or cluster."""
    titles, graphs, found = findings.titles(result), findings.graphs_of(result), []
    lone = "Direct links within people" if "between_edges" in tables else "Direct links"
    lone = "Contemporaneous network" if "temporal_edges" in tables else lone
    kinds: dict[Network, str] = {"edges": "", **_OTHER_NETWORKS}
    for sheet, kind in kinds.items():
        differences = tables.get(sheet.replace("edges", "differences"))
        for name, edges in split(result, tables[sheet]).items() if sheet in tables else ():
            title = kind + f" of {name}" * bool(name) if kind else titles[name] or lone
            differing = None
            if differences is not None:
                own = differences[["first", "second"]].astype(str).eq(name).any(axis=1)
                differing = differences[own & differences["selected"]]
            if len(edges):
                caution = UNSETTLED * has_failed(graphs[name], sheet)
                found.append(View(title, edges, caution, differing))
    return found


def _packed(view: View, names: pd.Index) -> dict[str, Any]:
    """One network: its selected edges, and as many of the next most probable as a page can hold.

    Above ``floor`` none is left out.
    """
    title, edges, caution, differing = view
    directed = "coefficient" in edges
    marked = (
        [] if differing is None else np.unique(style.ends_of(differing, names).T, axis=0).tolist()
    )
    wanted = edges[edges["selected"] | (edges["probability"] >= _LEAST_PROBABILITY)]
    wanted = wanted.sort_values(["selected", "probability"], ascending=False, kind="stable")
    count = max(_MOST_EDGES, int(wanted["selected"].sum()))
    kept, left_out = wanted.iloc[:count], wanted["probability"].to_numpy()[count:]
    ends = [names.get_indexer(pd.Index(kept[x])).tolist() for x in ("source", "target")]
    value = "coefficient" if directed else "partial_correlation"
    columns = kept[["probability", value, "lower", "upper"]].to_numpy(float).T.tolist()
    numbers = [[round(x, 3) for x in column] for column in columns]  # once, as the tables show them
    highest_left_out = left_out.max(initial=0) + 5e-4  # were it rounded up
    return {
        "title": safe_name(title),
        "caution": caution,
        "directed": directed,
        "differing": marked,
        "clearance": routes.LOOP_CLEARANCE if directed else routes.CLEARANCE,
        "floor": np.clip(np.ceil(100 * highest_left_out) / 100, _LEAST_PROBABILITY, 1),
        "edges": list(zip(*ends, *numbers, kept["selected"].astype(int).tolist(), strict=True)),
    }


def as_json(scene: Scene, views: Sequence[View], caveat: str) -> str:
    """Text that is safe inside a script element."""
    codes, colours = scene.colours()
    data = {
        "names": [safe_name(str(name)) for name in scene.names],
        "labels": style.distinct(scene.names, 44),
        "points": (scene.points * [1, -1]).round(4).tolist(),
        "radius": scene.radius,
        "group": codes.tolist(),
        "groups": colours,
        "signs": [style.POSITIVE, style.NEGATIVE],
        "band": style.BAND,
        "caveat": caveat,
        "views": [_packed(view, scene.names) for view in views],
    }
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")

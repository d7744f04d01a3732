"""The data behind the report's network, which viewer.js draws."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.plot import routes, style
from ggmsel.plot.scene import Scene
from ggmsel.tables.layout.names import safe_name

_LEAST_PROBABILITY, _MOST_EDGES = 0.05, 20_000


def view(title: str, edges: pd.DataFrame, names: pd.Index, caution: str = "") -> dict[str, Any]:
    """One network: its selected edges, and as many of the next most probable as a page can hold.

    Above ``floor`` none is left out.
    """
    directed = "coefficient" in edges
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
        "clearance": routes.LOOP_CLEARANCE if directed else routes.CLEARANCE,
        "floor": np.clip(np.ceil(100 * highest_left_out) / 100, _LEAST_PROBABILITY, 1),
        "edges": list(zip(*ends, *numbers, kept["selected"].astype(int).tolist(), strict=True)),
    }


def as_json(scene: Scene, views: Mapping[str, tuple[pd.DataFrame, str]], caveat: str) -> str:
    """Text that is safe inside a script element. Each view has its edges and any caution."""
    codes, colours = scene.colours()
    data = {
        "names": [safe_name(str(name)) for name in scene.names],
        "labels": style.distinct(scene.names, 44),
        "points": (scene.points * [1, -1]).round(4).tolist(),
        "radius": scene.radius,
        "group": codes.tolist(),
        "groups": colours,
        "signs": [style.POSITIVE, style.NEGATIVE],
        "caveat": caveat,
        "views": [view(x, edges, scene.names, note) for x, (edges, note) in views.items()],
    }
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")

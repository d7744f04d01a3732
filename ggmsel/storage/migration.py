"""Bring a run saved in an earlier format up to the current one."""

from typing import Any

import numpy as np

_GRAPH = "correlation", "scales", "slab_scale", "inclusion", "noise_variance"
_MIXTURE = "labels", "means", "mean_precision", "concentration"


def from_version_1(
    entry: dict[str, Any], arrays: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Version 1 kept a chain's fields side by side; version 2 names them by their path."""
    graph = "graph" if entry["job"]["model"] == "graph" else "mixture.graphs"

    def renamed(name: str) -> str:
        group, _, field = name.partition(".")
        if group != "state":
            return name
        if field.startswith(("tuned_", "edge_")):
            return f"state.memory.{field.partition('_')[2]}"
        owner = f"{graph}." if field in _GRAPH else "mixture." if field in _MIXTURE else ""
        return f"state.{owner}{field}"

    arrays = {renamed(name): values for name, values in arrays.items()}
    arrays["climb"] = np.zeros((0, 0, 2))
    if (latent := arrays.pop("state.latent")).size:  # rows with gaps lay one below another
        arrays["state.latent.values"] = latent if entry["job"]["copula"] else latent.mT
    return entry | {"job": entry["job"] | {"student": False, "factors": 0, "study": {}}}, arrays

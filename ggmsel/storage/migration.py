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
        if field.startswith("tuned_"):
            return f"state.memory.tuning.{field.removeprefix('tuned_')}"
        if field.startswith("edge_"):
            return f"state.memory.{field.removeprefix('edge_')}"
        owner = f"{graph}." if field in _GRAPH else "mixture." if field in _MIXTURE else ""
        return f"state.{owner}{field}"

    arrays = {renamed(name): values for name, values in arrays.items()}
    if "state.memory.tuning.scales" in arrays:  # each move ran once, on every variable
        (chains, size), moves = arrays["state.graph.scales"].shape, len(entry["run"]["moves"])
        arrays["state.memory.effort.repeats"] = np.ones((chains, moves))
        arrays["state.memory.effort.shares"] = np.ones((chains, moves, size))
        for name in "jumps", "turns":
            arrays[f"state.memory.ledger.{name}"] = np.zeros((chains, moves + 1, size))
        arrays["state.memory.ledger.visits"] = np.zeros(chains)
    arrays["climb"] = np.zeros((0, 0, 2))
    if (latent := arrays.pop("state.latent")).size:  # rows with gaps lay one below another
        arrays["state.latent.values"] = latent if entry["job"]["copula"] else latent.mT
    return entry | {"job": entry["job"] | {"student": False, "factors": 0, "study": {}}}, arrays

"""Bring a run saved in an earlier format up to the current one.

A run is a JSON ``entry`` of the header, with its arrays under dotted names. Each step turns one
version into the next. The step from version 2 is described by the tables below.
"""

import copy
import re
from typing import Any

import numpy as np

from ggmsel.storage.names import Arrays

Entry = dict[str, Any]

# What changed in version 3. For each model, a regular expression for the start of an array's name
# is given with the text that replaces it, or with None if the array is no longer used. The first
# expression that matches a name is applied.
_RENAMED_ARRAYS: dict[str, dict[str, str | None]] = {
    "graph": {
        r"state\.latent\.degrees": "state.latent.student_dof",
        r"state\.memory\.(effort|ledger)\.": None,
        r"state\.memory\.tuning\.": "state.tuning.",
        r"state\.memory\.": "state.edges.",
    },
    "linked": {r"(state\.latents\.\d+)\.degrees": r"\1.student_dof"},
    "mixture": {
        r"state\.tails\.degrees": "state.latent.student_dof",
        r"state\.tails\.": "state.latent.",
        r"state\.kinship\.": "state.pooled.",
    },
}
_RENAMED_MOVES = {"glide": "hmc"}

_GRAPH = "correlation", "scales", "slab_scale", "inclusion", "noise_variance"
_MIXTURE = "labels", "means", "mean_precision", "concentration"


def upgrade(version: int, entry: Entry, arrays: Arrays) -> tuple[Entry, Arrays]:
    """A run of the given format version, as the current version would have saved it."""
    for step in (_from_version_1, _from_version_2, _from_version_3)[version - 1 :]:
        entry, arrays = step(entry, arrays)
    return entry, arrays


def _from_version_3(entry: Entry, arrays: Arrays) -> tuple[Entry, Arrays]:
    """Linked groups keep the prior that they had, which has no small departures."""
    if (job := entry["job"])["model"] == "linked":
        job = job | {"settings": job["settings"] | {"small_departures": False}}
    return entry | {"job": job}, arrays


def _from_version_2(entry: Entry, arrays: Arrays) -> tuple[Entry, Arrays]:
    def renamed(name: str) -> str | None:
        for old, new in _RENAMED_ARRAYS[entry["job"]["model"]].items():
            if re.match(old, name):
                return None if new is None else re.sub(old, new, name, count=1)
        return name

    arrays = {new: values for name, values in arrays.items() if (new := renamed(name))}
    if entry["job"]["model"] == "mixture" and "state.latent.values" in arrays:
        arrays["state.latent.values"] = _all_rows(arrays["state.latent.values"], arrays)
    moves = [_RENAMED_MOVES.get(name, name) for name in entry["run"]["moves"]]
    if entry["job"]["model"] == "mixture":
        moves, arrays = _without_warmup_search(entry, moves, arrays)
    job = copy.deepcopy(entry["job"])
    for table in job.get("groups", [job]):
        table["margin"] = "ranks" if table.pop("copula") else "gaussian"
    return {"job": job, "run": entry["run"] | {"moves": moves}}, arrays


def _without_warmup_search(
    entry: Entry, moves: list[str], arrays: Arrays
) -> tuple[list[str], Arrays]:
    """Some mixtures searched for a partition in the first three quarters of their warm-up.

    They tallied votes as they did so, and made jumps without naming them among their moves. A run
    that stopped in that search has no draws and no settled state, and so it begins afresh.
    """
    voted, run = arrays.pop("state.votes").any(), entry["run"]
    if not voted and entry["job"]["settings"].get("model") == "related":
        return moves, arrays
    if run["iteration"] < 3 * run["plan"]["warmup"] // 4:
        arrays = {name: x for name, x in arrays.items() if not name.startswith("state.")}
    return [*moves, "jumps"], arrays


def _all_rows(cells: np.ndarray, arrays: Arrays) -> np.ndarray:
    """A mixture carried only its incomplete rows. NaN stands for the values of the others."""
    incomplete = np.isnan(arrays["data.values"]).any(axis=1)
    whole = np.full((*cells.shape[:-1], incomplete.size), np.nan)
    whole[..., incomplete] = cells[..., : incomplete.sum()]
    return whole


def _from_version_1(entry: Entry, arrays: Arrays) -> tuple[Entry, Arrays]:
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
    arrays["climb"] = np.zeros((0, 0, 2))
    if (latent := arrays.pop("state.latent")).size:  # rows with gaps lay one below another
        arrays["state.latent.values"] = latent if entry["job"]["copula"] else latent.mT
    return entry | {"job": entry["job"] | {"student": False, "factors": 0, "study": {}}}, arrays

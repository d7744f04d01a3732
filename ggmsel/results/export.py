"""Lay draws out as ArviZ expects, on both its 0.23 and 1.x lines."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.rows.data import Data

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]  # dimensions after (chain, draw), values

_DENSE_BYTES = 2**28


def exported_pairs(draws: Sequence[GraphDraws], probability: np.ndarray) -> np.ndarray:
    """Every pair if their draws fit in 256 MB; otherwise the most probable that do."""
    room = max(1, _DENSE_BYTES // (8 * sum(map(len, draws))))
    return np.sort(np.argsort(-probability, kind="stable")[:room])


def graph_variables(data: Data, draws: GraphDraws, pairs: np.ndarray) -> Variables:
    location, scale = data.margin.units
    variables: Variables = {
        "partial_correlation": (("edge",), draws.dense_partial(pairs)),
        "precision_scale": (("node",), draws.scales / scale),
        "edge_count": ((), np.diff(draws.partial.indptr)),
    }
    if draws.means is not None:
        variables["mean"] = ("node",), location + scale * draws.means
    return {name: (dims, draws.by_chain(values)) for name, (dims, values) in variables.items()}


def stacked(dim: str, parts: Sequence[Variables]) -> Variables:
    """The variables that all parts have, along a new dimension, thinned to equal lengths."""
    length = min(part["edge_count"][1].shape[1] for part in parts)
    return {
        name: (
            (dim, *dims),
            np.stack([x[name][1][:, evenly(x[name][1].shape[1], length)] for x in parts], 2),
        )
        for name, (dims, _) in parts[0].items()
        if all(name in part for part in parts)
    }


def graph_coordinates(data: Data, draws: GraphDraws, pairs: np.ndarray) -> dict[str, list[str]]:
    names = [str(label) for label in data.labels]
    ends = zip(draws.pairs[0][pairs], draws.pairs[1][pairs], strict=True)
    return {"node": names, "edge": [f"{names[i]} -- {names[j]}" for i, j in ends]}


def dataset(variables: Variables, coordinates: Mapping[str, Any]) -> "xr.Dataset":
    import xarray as xr

    result = xr.Dataset(
        {
            name: (("chain", "draw", *dims), np.require(x, requirements=["WRITEABLE"]))
            for name, (dims, x) in variables.items()
        }
    )
    labels = {dim: coordinates.get(str(dim), np.arange(size)) for dim, size in result.sizes.items()}
    return result.assign_coords(labels).assign_attrs(inference_library="ggmsel")


def observed(data: Data) -> dict[str, "xr.Dataset"]:
    import xarray as xr

    if data.values is None:
        return {}
    coordinates = {"row": np.arange(data.rows), "node": [str(label) for label in data.labels]}
    rows = ("row", "node"), data.values.copy()
    return {"observed_data": xr.Dataset({"rows": rows}, coordinates)}


def log_jacobians(data: Data) -> np.ndarray:
    """Per row, what turns a log density in standard scores into one in the data's units."""
    return -(~data.missing @ np.log(data.margin.units[1]))


def inference_data(groups: Mapping[str, "xr.Dataset"]) -> Any:
    import xarray as xr

    with warnings.catch_warnings():  # 0.23 announces its successor on import
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as az
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(dict(groups))

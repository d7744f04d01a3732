"""A prior as the names of its families and their parameters, and back."""

from typing import Any

import numpy as np

from ggmsel.models import Beta, EdgeInclusions, EdgeScales, GraphPrior, InverseGamma

_FAMILIES = {
    "inverse gamma": InverseGamma,
    "beta": Beta,
    "inverse gamma per edge": EdgeScales,
    "beta per edge": EdgeInclusions,
}


def pack_prior(prior: GraphPrior) -> tuple[dict[str, str], dict[str, Any]]:
    names, specs = {family: name for name, family in _FAMILIES.items()}, prior._asdict()
    return {name: names.get(type(spec), "fixed") for name, spec in specs.items()}, specs


def unpack_prior(families: dict[str, str], arrays: dict[str, np.ndarray]) -> GraphPrior:
    specs: dict[str, Any] = {
        name: arrays[name] if family == "fixed" else _FAMILIES[family](*arrays[name])
        for name, family in families.items()
    }
    return GraphPrior(**specs)

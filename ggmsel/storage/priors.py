"""A prior as the names of its families and their parameters, and back."""

from typing import Any

import jax
import numpy as np

from ggmsel.models import Beta, EdgeInclusions, EdgeScales, GraphPrior, InverseGamma
from ggmsel.models.defaults import STRUCTURES

_FAMILIES: dict[str, Any] = {
    "inverse gamma": InverseGamma,
    "beta": Beta,
    "inverse gamma per edge": EdgeScales,
    "beta per edge": EdgeInclusions,
    **STRUCTURES,
}


def pack_prior(prior: GraphPrior) -> tuple[dict[str, str], dict[str, Any]]:
    names, specs = {family: name for name, family in _FAMILIES.items()}, prior._asdict()
    families = {name: names.get(type(spec), "fixed") for name, spec in specs.items()}
    return families, {
        name: spec if families[name] == "fixed" else np.array(jax.tree.leaves(spec))
        for name, spec in specs.items()
    }


def _unpack(family: str, parameters: np.ndarray) -> Any:
    if family in STRUCTURES:
        return jax.tree.unflatten(jax.tree.structure(STRUCTURES[family](Beta(1, 1))), parameters)
    return parameters if family == "fixed" else _FAMILIES[family](*parameters)


def unpack_prior(families: dict[str, str], arrays: dict[str, np.ndarray]) -> GraphPrior:
    return GraphPrior(**{name: _unpack(family, arrays[name]) for name, family in families.items()})

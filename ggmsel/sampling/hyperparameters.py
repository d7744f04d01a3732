"""Which of a graph's hyperparameters a run records, and which it checks and exports."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ggmsel.draws.graph import evenly, flatten
from ggmsel.draws.trace import Thinned
from ggmsel.models import Graph, GraphPrior, InverseGamma
from ggmsel.models.structure import structure_of

_SCALARS = "slab_scale", "noise_variance"


def recorded(graph: Graph, prior: GraphPrior) -> tuple[dict[str, Array], dict[str, Array]]:
    """What to store with each draw, and what to sum over all iterations."""
    scalars = {name: getattr(graph, name) for name in _SCALARS}
    return scalars | structure_of(prior.inclusion).record(graph.inclusion), {}


def learned(store: Thinned, prior: GraphPrior) -> dict[str, np.ndarray]:
    """(chains, draws) of each scalar that is shared and learned."""
    names = [name for name in _SCALARS if isinstance(getattr(prior, name), InverseGamma)]
    names[1:1] = structure_of(prior.inclusion).learned
    return {name: store[name] for name in names}


def per_variable(store: Thinned, prior: GraphPrior) -> dict[str, np.ndarray]:
    """(chains, draws, p) of each that has a value for every variable. Labels have no mean."""
    return {name: store[name] for name in store.names if name == "hub_rank"}


def structure_states(store: Thinned, prior: GraphPrior, size: int, most: int) -> Any:
    """The structure's state at up to ``most`` draws, along a leading axis."""
    structure = structure_of(prior.inclusion)
    with jax.enable_x64(True):
        names = jax.eval_shape(lambda: structure.record(structure.initial(size)))
        draws = {name: flatten(store[name]) for name in names}
        chosen = {name: values[evenly(len(values), most)] for name, values in draws.items()}
        return jax.tree.map(np.asarray, structure.restore(chosen))

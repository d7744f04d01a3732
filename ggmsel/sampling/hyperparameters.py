"""Which of a graph's hyperparameters a run records, and which it checks and exports."""

import numpy as np
from jax import Array

from ggmsel.draws.trace import Thinned
from ggmsel.models import Beta, Graph, GraphPrior, InverseGamma

_SCALARS = "slab_scale", "inclusion", "noise_variance"


def recorded(graph: Graph, prior: GraphPrior) -> tuple[dict[str, Array], dict[str, Array]]:
    """What to store with each draw, and what to sum over all iterations."""
    return {name: getattr(graph, name) for name in _SCALARS}, {}


def learned(store: Thinned, prior: GraphPrior) -> dict[str, np.ndarray]:
    """(chains, draws) of each scalar that is shared and learned."""
    return {x: store[x] for x in _SCALARS if isinstance(getattr(prior, x), InverseGamma | Beta)}


def per_variable(store: Thinned, prior: GraphPrior) -> dict[str, np.ndarray]:
    """(chains, draws, p) of each that has a value for every variable."""
    return {}

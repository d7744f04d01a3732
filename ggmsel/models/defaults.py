"""The priors that a fit uses unless it is given others. They suit standardised columns."""

import numpy as np

from ggmsel.models.communities import Communities
from ggmsel.models.densities import Beta
from ggmsel.models.graph import GraphPrior
from ggmsel.models.hubs import Hubs
from ggmsel.models.linked import DeparturePrior

# The shape and scale of two inverse gamma distributions.
SLAB_SCALE, PRECISION_SCALE = (2.0, 0.8), (1.0, 1.0)

# Linked groups. The share of edges that differ has weight at both ends, for equal and for
# unrelated networks. Most groups keep such an edge's common value, and the rest lack the edge.
DIFFERING = Beta(np.array(0.5), np.array(0.5))
LINK_RATES = Beta(np.array([3.0, 1, 1, 1]), np.array([1.0, 2, 4, 4]))
# Even odds of small departures. Their standard deviation may be near zero, which lets a chain pass
# easily between none and some.
DEPARTURE_SD = DeparturePrior(np.array(0.5), np.array(0.05))

STRUCTURES: dict[str, type[Hubs]] = {"hubs": Hubs, "communities": Communities}


def default_inclusion(size: int) -> Beta:
    """A uniform prior on the chance of an edge, after one pair in 16 was seen to be absent."""
    return Beta(np.array(1.0), np.array(1 + size * (size - 1) / 2 / 16))


def structure_name(prior: GraphPrior) -> str:
    return {kind: name for name, kind in STRUCTURES.items()}.get(type(prior.inclusion), "uniform")

"""Priors on edges that have latent variables: each file holds one, with its density and update."""

from ggmsel.kernels.structures.communities import Communities
from ggmsel.kernels.structures.hubs import Hubs
from ggmsel.models.graph import GraphPrior

STRUCTURES: dict[str, type[Hubs]] = {"hubs": Hubs, "communities": Communities}

__all__ = ["STRUCTURES", "Communities", "Hubs", "structure_name"]


def structure_name(prior: GraphPrior) -> str:
    return {kind: name for name, kind in STRUCTURES.items()}.get(type(prior.inclusion), "uniform")

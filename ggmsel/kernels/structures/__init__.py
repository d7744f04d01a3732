"""The updates of each prior on edges."""

from typing import Any

from ggmsel.kernels.structures.base import SharedKernel, StructureKernel
from ggmsel.kernels.structures.communities import CommunityKernel
from ggmsel.kernels.structures.hubs import HubKernel
from ggmsel.models.communities import Communities
from ggmsel.models.hubs import Hubs
from ggmsel.models.structure import Fixed, Odds, Shared, structure_of

_KERNELS = {
    Fixed: StructureKernel,
    Odds: StructureKernel,
    Shared: SharedKernel,
    Hubs: HubKernel,
    Communities: CommunityKernel,
}


def structure_kernel(inclusion: Any) -> StructureKernel:
    """The updates that go with a `GraphPrior.inclusion`."""
    structure = structure_of(inclusion)
    return _KERNELS[type(structure)](structure)

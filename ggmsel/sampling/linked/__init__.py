"""The chains of several groups' linked graphs."""

from ggmsel.models.defaults import DIFFERING
from ggmsel.sampling.linked.job import LinkedJob, LinkedSettings

__all__ = ["DIFFERING", "LinkedJob", "LinkedSettings"]

"""The chains of several groups' linked graphs."""

from ggmsel.sampling.linked.job import LinkedJob, LinkedSettings

__all__ = ["LinkedJob", "LinkedSettings"]

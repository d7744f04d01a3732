"""`Job` has moved to `run`."""

from ggmsel.sampling.control.run import Job

__all__ = ["Job"]

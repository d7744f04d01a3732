"""The kernel for people who each have their own lags and graph; see `ggmsel.models.people`."""

from ggmsel.kernels.personal.iteration import PersonalModel

__all__ = ["PersonalModel"]

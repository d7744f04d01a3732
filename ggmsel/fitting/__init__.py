"""The model as a value, and the functions that take a table and return a result."""

from ggmsel.fitting.functions import fit, fit_groups, fit_mixture, sample_prior
from ggmsel.fitting.model import Model
from ggmsel.fitting.planning import plan
from ggmsel.fitting.proposal import propose

__all__ = ["Model", "fit", "fit_groups", "fit_mixture", "plan", "propose", "sample_prior"]

"""The functions that take a table and return a result."""

from ggmsel.fitting.groups import fit_groups
from ggmsel.fitting.mixture import fit_mixture
from ggmsel.fitting.planning import plan
from ggmsel.fitting.single import fit, sample_prior

__all__ = ["fit", "fit_groups", "fit_mixture", "plan", "sample_prior"]

"""Bayesian sparse Gaussian graphical models and their mixtures, on JAX."""

from ggmsel import datasets, metrics, parts, plot, simulate
from ggmsel.__about__ import VERSION
from ggmsel.errors import ConvergenceWarning, DataError, DataWarning
from ggmsel.fitting import Model, fit, fit_groups, fit_mixture, plan, propose, sample_prior
from ggmsel.prior import Prior
from ggmsel.report.page import write_report
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.loading import load
from ggmsel.results.mixture import Mixture
from ggmsel.results.posterior import GraphPosterior
from ggmsel.tables import read_table

__version__ = VERSION

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Fit",
    "GraphPosterior",
    "GroupFit",
    "Mixture",
    "Model",
    "Prior",
    "datasets",
    "fit",
    "fit_groups",
    "fit_mixture",
    "load",
    "metrics",
    "parts",
    "plan",
    "plot",
    "propose",
    "read_table",
    "sample_prior",
    "simulate",
    "write_report",
]

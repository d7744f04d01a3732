"""Cluster the rows, and fit a graph to each cluster."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from ggmsel.driver import Budget, Formerly, sample
from ggmsel.errors import whole_number
from ggmsel.fitting.single import Default
from ggmsel.models import InverseGamma
from ggmsel.prior import Prior, resolve
from ggmsel.results.mixture import Mixture
from ggmsel.results.result import announce
from ggmsel.results.runs import best_by_bic, mixture_of
from ggmsel.rows.options import RowOptions
from ggmsel.sampling.control.devices import ChainMethod
from ggmsel.sampling.control.memory import shape_guard
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.modes.curvature import with_learned_curvature
from ggmsel.sampling.mixture.settings import MixtureSettings
from ggmsel.storage.archive import PathLike
from ggmsel.tables.study import Roles

_RELATED: Any = Default("related")


def fit_mixture(
    data: Any,
    components: int | Iterable[int] | Literal["dp"] = "dp",
    *,
    model: Literal["related", "paper"] = _RELATED,
    tails: Literal["auto", "gaussian", "student"] = "auto",
    counts: bool = False,
    depth: Any = None,
    transform: bool = False,
    covariates: Any = None,
    categorical: Any = None,
    prior: Prior | None = None,
    concentration: float | None = None,
    max_clusters: int = 8,
    init_labels: Any = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    chain_method: ChainMethod = "auto",
    checkpoint: PathLike | None = None,
    time_budget: float | None = None,
    progress: bool = True,
) -> Mixture:
    """Cluster the rows and learn each cluster's graph together.

    Args:
        data: As in `fit`, like the other arguments not listed here.
        components: A number for a finite mixture, several numbers to choose among by BIC,
            or "dp" for a Dirichlet process, which learns the number of clusters.
        model: "related" clusters borrow scales and edges from each other. "paper" gives the
            published mixtures.
        tails: "auto" is "student" for related clusters, whose degrees of freedom are learned, and
            "gaussian" for the paper's and for counts.
        transform: Learn a monotone transformation of each column, under which skewed clusters
            become symmetric. It is estimated by the search, and then held fixed.
        covariates: Names of columns that shift the means of all clusters alike.
        prior: The prior of each cluster's graph.
        concentration: The Dirichlet process's concentration, which by default is learned under a
            Gamma(1, 1) prior. In a finite mixture it is the Dirichlet parameter of each weight,
            which by default is 4, or 1 under ``model="paper"``.
        max_clusters: The most clusters that the process may use; reaching it gives a warning.
        init_labels: One label per row. The chains start in the mode that these lie in, unless the
            search finds one with far more evidence. With ``warmup=0`` they start at these labels.
        warmup: 300 by default.
    """
    budget = Budget(time_budget)
    if model not in ("related", "paper"):
        raise ValueError(f"model must be 'related' or 'paper', not {model!r}")
    roles = Roles.of(covariates, None, None, categorical)
    guard = shape_guard(chains, draws, latent=True)
    options = RowOptions(
        tails=tails,
        roles=roles,
        guard=guard,
        counts=bool(counts),
        depth=depth,
        covariates=covariates,
    )
    if model == "paper" and (tails == "student" or any(options.roles)):
        raise ValueError("model='paper' has neither tails='student' nor covariates=")
    if model == "paper" and counts:
        raise ValueError("model='paper' does not go with counts=True.")
    if not isinstance(transform, bool | np.bool_):
        raise ValueError(f"transform must be True or False, not {transform!r}")
    if transform and (model == "paper" or counts):
        raise ValueError("transform=True goes with neither model='paper' nor counts=True")
    if tails == "auto":
        options = replace(options, tails="gaussian" if model == "paper" or counts else "student")
    observed = options.of_table(data)
    graph_prior = resolve(prior, observed.labels)
    if isinstance(graph_prior.noise_variance, InverseGamma):
        raise ValueError("noise_variance must be a number in a mixture's prior")
    finite, sizes = _component_counts(components, max_clusters, observed.rows)
    labels = None if init_labels is None else _start_labels(init_labels, observed.rows, min(sizes))
    jobs = [
        MixtureJob(
            replace(observed, start_labels=labels),
            graph_prior,
            MixtureSettings(chains, warmup, draws, seed, count, finite, concentration, str(model)),
        )
        for count in sizes
    ]
    if transform:
        for job in jobs:
            job.check_memory(draws)  # before the search, which takes its time
        jobs = [replace(x, data=with_learned_curvature(x.data, x.settings)) for x in jobs]

    def as_released() -> list[MixtureJob]:
        rows = replace(jobs[0].data, student=tails == "student")
        return [MixtureJob(rows, x.prior, replace(x.settings, model="released")) for x in jobs]

    formerly = Formerly(as_released if model is _RELATED or model == "paper" else list)
    runs = sample(jobs, chain_method, progress, checkpoint, formerly, budget)
    chooses = finite and not isinstance(components, Integral)
    result = best_by_bic(runs) if chooses else mixture_of(runs[0])
    announce(result)
    return result


def _component_counts(components: Any, max_clusters: int, rows: int) -> tuple[bool, list[int]]:
    """Whether the mixture is finite, and the numbers of slots to fit."""
    if isinstance(components, str):
        if components != "dp":
            raise ValueError(f"components must be a number, a range or 'dp', not {components!r}")
        # One slot more than there are rows can never fill up.
        return False, [min(whole_number("max_clusters", max_clusters, 2), rows + 1)]
    wanted = components if isinstance(components, Iterable) else [components]
    counts = sorted({whole_number("components", count) for count in wanted})
    if not counts or counts[-1] > rows:
        raise ValueError(f"components must hold numbers between 1 and the {rows} rows")
    return True, counts


def _start_labels(labels: Any, rows: int, slots: int) -> np.ndarray:
    if np.shape(labels) != (rows,):
        raise ValueError(f"init_labels must hold one label for each of the {rows} rows")
    codes, distinct = pd.factorize(np.asarray(labels))
    if codes.min() < 0:
        raise ValueError(f"init_labels has no label for row {codes.argmin()}")
    if len(distinct) > slots:
        raise ValueError(
            f"init_labels has {len(distinct)} clusters; components or max_clusters allows {slots}"
        )
    return codes

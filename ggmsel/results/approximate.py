"""Turn an approximation into a result, and go on from it with exact chains."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from ggmsel import driver
from ggmsel.approximation import Marginals
from ggmsel.approximation.programs import call
from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import EdgeEstimates
from ggmsel.draws.graph import EdgeDraws, GraphDraws, stored_graph
from ggmsel.draws.rows import stored_rows
from ggmsel.draws.trace import Trace
from ggmsel.errors import whole_number
from ggmsel.prior import describe
from ggmsel.results.clustering import Clustering
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.inference import GraphEstimate, Inference, Linkage, Variant, Wording
from ggmsel.results.mixture import Mixture
from ggmsel.results.runs import Chains, result_of, row_settings, with_hyperparameters
from ggmsel.rows.data import Data
from ggmsel.sampling.approximate import (
    Approximation,
    GraphApproximation,
    approximated_tables,
    exact_start,
)
from ggmsel.sampling.approximate.clusters import with_clusters
from ggmsel.sampling.approximate.edgewise import draw_edges
from ggmsel.sampling.control.placement import Hardware
from ggmsel.sampling.control.scheduling import check_room
from ggmsel.sampling.linked import LinkedJob
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.modes.curvature import transformation_gain
from ggmsel.storage import approximation as storage
from ggmsel.storage.jobs import with_tables
from ggmsel.tables.messages import listing

_COLLINEAR = 10.0  # the variance inflation at which textbooks speak of collinearity
_EXTEND = "extend() runs exact chains from here."


@dataclass(frozen=True, eq=False)
class _MarginalDraws(GraphDraws):
    """Joint draws, whose summaries of single edges come from the marginals in closed form."""

    marginals: Marginals
    precision: np.ndarray
    tied: Any  # a linked group's `edgewise` draws

    @cached_property
    def edgewise(self) -> EdgeDraws:
        return EdgeDraws(1, draw_edges(self.marginals) if self.tied is None else self.tied)

    @cached_property
    def mean_partial(self) -> np.ndarray:
        return np.asarray(self.marginals.mean, float)

    def share_beyond(self, size: float) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(call(Marginals.exceeds, self.marginals, float(size)), float)

    def quantiles(self, probabilities: tuple[float, ...]) -> np.ndarray:
        with jax.enable_x64(True):
            found = [call(Marginals.quantile, self.marginals, float(x)) for x in probabilities]
        return np.array(found, float)

    def mean_precision(self) -> np.ndarray:
        return self.precision


@dataclass(frozen=True, eq=False)
class _DrawsAtTheMean(GraphDraws):
    """Draws that all have the mean precision, which predicts better than independent edges do."""

    precision: np.ndarray

    def precisions(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in np.array_split(chosen, -(-len(chosen) * self.precision.size // 2**23)):
            if len(block):
                yield block, np.tile(self.precision, (len(block), 1, 1))


@dataclass(frozen=True, eq=False)
class Approximated:
    """The `Continuation` of expectation propagation. ``details`` are as in a saved header."""

    approximations: list[Approximation]
    details: dict[str, Any] = field(default_factory=dict)

    def extend(self, draws: int, hardware: Hardware, progress: bool) -> Fit | GroupFit | Mixture:
        for approximation in self.approximations:
            check_room(approximation.job, whole_number("draws", draws), hardware)
        starts = [exact_start(x, draws) for x in self.approximations]
        runs = driver.extend(starts, draws, hardware, progress)
        if not all(run.trace.length for run in runs):
            raise KeyboardInterrupt  # in warm-up, so there is no draw to return
        return result_of(runs, self.details | {"bic": None})

    def save(self, path: Any, exported: dict[str, Any]) -> None:
        storage.write(path, self.approximations, exported, **self.details)

    @cached_property
    def _chains(self) -> Chains:
        return Chains([self.approximations[0].job.start(())], "fit", self.details)

    def prior_probability(self, inference: Inference, marginal: bool) -> np.ndarray:
        """Without data there is nothing to approximate, so the exact sampler finds it."""
        return self._chains.prior_probability(inference, marginal)

    def refit(
        self,
        variants: Sequence[Variant],
        hardware: Hardware,
        progress: bool,
        most_draws: int | None = None,
    ) -> Iterator[Fit | GroupFit | Mixture]:
        for prior, change in variants:
            jobs = [replace(with_tables(x.job, change), prior=prior) for x in self.approximations]
            yield approximate_result(driver.approximate(jobs, hardware, progress), self.details)

    def of_groups(self, parts: Mapping[str, Any], linked: bool) -> "Approximated | None":
        if linked:
            return Approximated(self.approximations)
        if not all(isinstance(x, Approximated) and not x.details for x in parts.values()):
            return None
        return Approximated([x.approximations[0] for x in parts.values()], {"names": list(parts)})


def _wording(
    approximation: Approximation, data: Data, graphs: Sequence[GraphApproximation]
) -> Wording:
    """``data`` is the table as it was given."""
    account = [
        f"Approximate: {approximation.steps} steps of expectation propagation, and "
        f"{approximation.traces[0].length:,} draws from the result. {_EXTEND}"
    ]
    if isinstance(job := approximation.job, MixtureJob) and not job.settings.finite:
        account.append(f"The search chose {len(graphs)} clusters, and that number was held fixed.")
    if gaps := int(data.missing.sum()):
        rows = int(data.missing.any(axis=1).sum())
        account.append(f"{gaps:,} missing cells in {rows:,} rows were imputed along the way.")
    kept = (data if data.study.time else data.within_part).study.covariates
    if lost := [x.name for x in data.study.covariates if x not in kept]:
        account.append(
            f"Each person's mean absorbs {listing(lost)}, so those effects are not given."
        )
    inflation = np.max([x.precision.diagonal() * x.covariance.diagonal() for x in graphs], axis=0)
    collinear = [data.labels[x] for x in np.argsort(-inflation) if inflation[x] > _COLLINEAR]
    rough = (
        f"The approximation is rough near {listing(collinear, 5)}: other columns explain over "
        f"{1 - 1 / _COLLINEAR:.0%} of the variance of each. Where edges can stand in for each "
        f"other, it may be too sure of one. {_EXTEND}"
    )
    return Wording(
        tuple(account),
        advice=f"Do not rely on the edges that are not `settled`. {_EXTEND}",
        passed="The approximation converged",
        failed="The approximation has not converged",
        passed_means="further steps would not change it, though it need not be exact",
        failed_means="some edges were still swinging when it stopped",
        remedy="Run exact chains, with method='mcmc'",
        cautions=(rough,) if collinear else (),
    )


def _estimate(graph: GraphApproximation, draws: GraphDraws) -> GraphEstimate:
    drawn, marginals = vars(draws), graph.marginals
    return GraphEstimate(
        _MarginalDraws(
            **drawn, marginals=marginals, precision=graph.precision, tied=graph.edgewise
        ),
        EdgeEstimates(np.asarray(marginals.probability, float)[None], graph.swing),
        graph.covariance,
        predictive=_DrawsAtTheMean(**drawn, precision=graph.precision),
    )


def _inference(
    approximation: Approximation,
    job: Any,
    trace: Trace,
    graphs: Sequence[GraphEstimate],
    wording: Wording,
) -> Inference:
    """``job`` is that of one table, as it was approximated."""
    used = {
        "method": "ep",
        "draws": trace.length,
        "steps": approximation.steps,
        "loop_trips": approximation.loop_trips,
        "requested": {"warmup": job.settings.warmup, "draws": job.settings.draws},
        **approximation.remarks,
    }
    return Inference(
        data=job.data,
        prior=job.prior,
        graphs=tuple(graphs),
        rows=stored_rows(trace, job.data.rows),
        checks=approximation.checks,
        settings=asdict(job.settings) | row_settings(job.data) | used | describe(job.prior),
        wording=wording,
        sampled=False,
    )


def _fits(approximation: Approximation) -> Iterator[Inference]:
    """Of the one table, or of each linked group."""
    job = approximation.job
    given = job.groups.values() if isinstance(job, LinkedJob) else [job.data]
    for data, own, trace, graph in zip(
        given, approximated_tables(job), approximation.traces, approximation.graphs, strict=True
    ):
        estimate = _estimate(graph, stored_graph(trace.draws))
        wording = _wording(approximation, data, [graph])
        inference = _inference(approximation, own, trace, [estimate], wording)
        yield with_hyperparameters(inference, trace.draws, data.margin.graph_prior(job.prior))


def _linked(approximation: Approximation, job: LinkedJob) -> GroupFit:
    linkage, fits = Linkage(job.settings.link, tuple(job.groups)), {}
    for name, inference in zip(job.groups, _fits(approximation), strict=True):
        inference.settings.update(group=name, groups=list(job.groups), small_departures=False)
        continuation = Approximated([approximation], {"group": name})
        fits[name] = Fit(replace(inference, linkage=linkage), continuation)
    return GroupFit(fits)


def _mixture(approximation: Approximation, job: MixtureJob, bic: pd.DataFrame | None) -> Mixture:
    [trace], graphs, found = approximation.traces, approximation.graphs, approximation.findings
    job, clusters = with_clusters(job, len(graphs)), ClusterDraws(trace.draws, len(graphs), True)
    clustering = Clustering(
        clusters,
        clusters,
        concentration=job.settings.fixed_concentration,
        borrowed_rows=float(found["borrowed_rows"]),
        searched=found["modes"],
        evidence=job.survey.evidence,
        transformation_gain=partial(transformation_gain, job.survey),
    )
    slots = clusters.matching[0].T
    estimates = [_estimate(graphs[np.bincount(x).argmax()], clusters.of_slots(x)) for x in slots]
    wording = _wording(approximation, job.data, graphs)
    inference = _inference(approximation, job, trace, estimates, wording)
    inference.settings["transform"] = job.data.curvature is not None
    data = replace(job.data, latent_quantiles=found.get("latent_quantiles"))
    details = {"bic": None if bic is None else bic.reset_index().to_dict("list")}
    continuation = Approximated([approximation], details)
    return Mixture(replace(inference, data=data), clustering, bic, continuation)


def approximate_result(
    approximations: Sequence[Approximation], details: Mapping[str, Any]
) -> Fit | GroupFit | Mixture:
    """Build the result that the approximations and the ``details`` of a saved header describe."""
    first, job, bic = approximations[0], approximations[0].job, details.get("bic")
    if isinstance(job, MixtureJob):
        return _mixture(first, job, bic and pd.DataFrame(bic).set_index("components"))
    if isinstance(job, LinkedJob):
        result = _linked(first, job)
        return result.groups[details["group"]] if "group" in details else result
    fits = [Fit(next(_fits(x)), Approximated([x])) for x in approximations]
    return (
        GroupFit(dict(zip(details["names"], fits, strict=True))) if "names" in details else fits[0]
    )

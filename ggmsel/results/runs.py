"""Turn runs of Markov chains into results, and go on with them. No other summary reads a run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ggmsel import driver
from ggmsel.draws.diagnostics import counted_estimates, summed_estimates, superchains
from ggmsel.draws.graph import stored_graph
from ggmsel.draws.rows import stored_rows
from ggmsel.draws.trace import SPARSE, Thinned
from ggmsel.models import GraphPrior
from ggmsel.models.linked import DeparturePrior
from ggmsel.prior import describe, describe_lags
from ggmsel.results.assumptions import near_copies
from ggmsel.results.clustering import Clustering, all_modes, sampled_modes, unvisited_mode_check
from ggmsel.results.evidence import held_prior
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.inference import GraphEstimate, Inference, Linkage, Variant, Wording
from ggmsel.results.mixture import Mixture
from ggmsel.rows.data import Data
from ggmsel.rows.margins.ranks import latent_quantiles
from ggmsel.sampling import hyperparameters
from ggmsel.sampling.control.placement import Hardware
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.linked import LinkedJob
from ggmsel.sampling.mixture.modes.curvature import transformation_gain
from ggmsel.sampling.single import SingleJob
from ggmsel.storage import packing
from ggmsel.storage.jobs import with_tables

_FEWEST_ADVISED = 1000  # draws
_GRAPH_ADVICE = "Do not rely on the edge probabilities yet. Run longer with extend() or {longer}."
_MIXTURE_ADVICE = (
    "Do not rely on the clusters yet. Compare the rival partitions in `modes` and `mode_labels`, "
    "run longer with extend() or {longer}, or fix the number of components."
)


@dataclass(frozen=True, eq=False)
class Chains:
    """The `Continuation` of Markov chains. ``kind`` and ``details`` are as in a saved header."""

    runs: list[Run]
    kind: str
    details: dict[str, Any] = field(default_factory=dict)
    # The runs without data so far, by `marginal`. Linked groups share them.
    prior_runs: dict[bool, np.ndarray] = field(default_factory=dict)

    def extend(self, draws: int, hardware: Hardware, progress: bool) -> Fit | GroupFit | Mixture:
        runs = driver.extend(self.runs, draws, hardware, progress)
        result = result_of(runs, self.details)
        if not isinstance(result, Mixture) or result.bic is None:
            return result
        # The other numbers of components were not kept, so only this one's row can change.
        row = pd.DataFrame([result._information_criterion()]).set_index("components")
        return mixture_of(runs[0], pd.concat([result.bic.drop(row.index), row]).sort_index())

    def save(self, path: Any, exported: dict[str, Any]) -> None:
        packing.write(path, self.kind, self.runs, exported, **self.details)

    def refit(
        self,
        variants: Sequence[Variant],
        hardware: Hardware,
        progress: bool,
        most_draws: int | None = None,
    ) -> Iterator[Fit | GroupFit | Mixture]:
        def start(run: Run, prior: GraphPrior, change: Callable[[Data], Data]) -> Run:
            job = replace(with_tables(run.job, change), prior=prior)
            if most_draws is not None:
                lengths = {"warmup": run.plan.warmup, "draws": min(run.trace.length, most_draws)}
                job = replace(job, settings=replace(job.settings, chains=1, **lengths))
            return job.start()

        for batch in [variants] if hardware.batches else ([x] for x in variants):
            fits = [[start(run, *variant) for run in self.runs] for variant in batch]
            driver.complete([run for runs in fits for run in runs], hardware, progress)
            yield from (result_of(runs, self.details) for runs in fits)

    def of_groups(self, parts: Mapping[str, Any], linked: bool) -> "Chains | None":
        if not linked and not all(isinstance(x, Chains) and not x.details for x in parts.values()):
            return None
        runs = self.runs if linked else [x.runs[0] for x in parts.values()]
        return Chains(runs, "groups", {"names": list(parts)})

    def prior_probability(self, inference: Inference, marginal: bool) -> np.ndarray:
        """The estimates are pooled over the edges and groups that the prior cannot tell apart."""
        job, linkage = self.runs[0].job, inference.linkage
        exchangeable = getattr(inference.prior.inclusion, "ndim", 0) == 0
        if marginal not in self.prior_runs:
            one: Any = np.array(1.0)  # neither scale has any bearing on the prior of the graph
            prior = inference.prior if marginal else held_prior(inference)
            prior = prior._replace(precision_scale=one, noise_variance=one)
            slow = marginal or not exchangeable
            self.prior_runs[marginal] = (
                _sample_linked_prior(job, inference, prior, slow, marginal)
                if isinstance(job, LinkedJob)
                else _sample_graph_prior(inference, prior, slow)
            )
        found = self.prior_runs[marginal]
        if linkage is not None:
            place = linkage.groups.index(self.details["group"])
            found = found[place] if linkage.kind == "sequence" else found.mean(axis=0)
        return np.clip(np.full_like(found, found.mean()) if exchangeable else found, 0, 1)


def _edge_probabilities(run: Run) -> np.ndarray:
    run.trace.draws.limit = 64  # only the totals are wanted
    driver.complete([run], Hardware(), False)
    return run.trace.totals["edges"].mean(axis=0) / run.trace.length


def _sample_graph_prior(inference: Inference, prior: GraphPrior, slow: bool) -> np.ndarray:
    """Estimate each pair's prior probability. A ``slow`` prior needs more draws to settle."""
    data = Data(inference.data.labels, 0)
    draws = 16384 if data.size <= 40 else 2048 if slow else 64
    settings = SingleSettings(4, draws // 4 + 32, draws, inference.settings["seed"], "griddy")
    return _edge_probabilities(SingleJob(data, prior, settings).start())


def _sample_linked_prior(
    job: LinkedJob, inference: Inference, prior: GraphPrior, slow: bool, marginal: bool
) -> np.ndarray:
    """Estimate the prior probabilities (groups, pairs) of all the linked groups at once."""
    data, recorded = Data(inference.data.labels, 0), inference.hyperparameters
    draws = 8192 if data.size <= 10 else 2048 if slow else 256 if data.size <= 100 else 64
    settings = replace(job.settings, chains=4, warmup=draws // 4 + 32, draws=draws)
    share, rates = (np.asarray(recorded[x].mean((0, 1))) for x in ("differing_share", "link_rates"))
    sd, departure = np.asarray(recorded.get("departure_sd", 0)), None
    if sd.any():
        departure = DeparturePrior(*map(np.asarray, (np.mean(sd > 0), sd[sd > 0].mean())))
    held = job.held if marginal else (share, rates, departure)
    groups = dict.fromkeys(job.groups, data)
    return _edge_probabilities(LinkedJob(groups, prior, settings, held).start())


def row_settings(data: Data) -> dict[str, Any]:
    """The model of the rows, as `settings` reports it."""
    people_model = None if data.study.subject is None else data.study.people_model
    return data.arguments | {"people_model": people_model} | describe_lags(data.lag_choice)


def _inference(
    run: Run, graphs: Sequence[GraphEstimate], advice: str, others: str = ""
) -> Inference:
    job, data, trace = run.job, run.job.data, run.trace
    used = {
        "method": "mcmc",
        "warmup": run.plan.warmup,
        "draws": trace.length,
        **row_settings(data),
        "moves": list(run.sampler.moves),
        "requested": {"warmup": job.settings.warmup, "draws": job.settings.draws},
        **run.remarks,
    }
    account = [
        f"{len(run.chains)} chains of {trace.length:,} draws after {run.plan.warmup:,} of warm-up."
    ]
    if (starts := superchains(len(run.chains))) < len(run.chains):
        account.append(f"They form {starts} superchains, which the diagnostics compare.")
    if trace.draws.stride > 1:
        account.append(f"One draw in {trace.draws.stride} is stored.")
    if gaps := int(data.missing.sum()):
        rows = int(data.missing.any(axis=1).sum())
        account.append(f"{gaps:,} missing cells in {rows:,} rows were imputed within the chains.")
    longer = f"draws={max(4 * trace.length, _FEWEST_ADVISED)}"
    advice, remedy = advice.format(longer=longer), f"Run again with more draws, such as {longer}"
    return Inference(
        data=data,
        prior=job.prior,
        graphs=tuple(graphs),
        rows=stored_rows(trace, data.rows),
        checks=run.checks,
        settings=asdict(job.settings) | used | describe(job.prior),
        wording=Wording(tuple(account), advice, remedy=remedy, alternatives=others),
    )


def _graph_inference(run: Run, linkage: Linkage | None = None) -> Inference:
    trace, store, prior = run.trace, run.trace.draws, run.job.inputs.prior
    covariance = trace.totals["covariance"].mean(axis=0) / trace.length
    graph = GraphEstimate(stored_graph(store), summed_estimates(trace), covariance)
    others = " Groups are easier to fit with link='none'." * bool(linkage)
    others += near_copies(run.job.data)
    if getattr(run.job.settings, "sampler", "auto") != "auto":
        others += " Also try the default, sampler='auto'."
    inference = replace(_inference(run, [graph], _GRAPH_ADVICE, others), linkage=linkage)
    return with_hyperparameters(inference, store, prior)


def with_hyperparameters(inference: Inference, store: Thinned, prior: GraphPrior) -> Inference:
    learned = *hyperparameters.learned(store, prior), *hyperparameters.per_variable(store, prior)
    recorded = {name: store[name] for name in store.names if name not in SPARSE}
    return replace(inference, hyperparameters=recorded, learned=learned)


def fit_of(run: Run) -> Fit:
    return Fit(_graph_inference(run), Chains([run], "fit"))


def groups_of(names: Sequence[str], runs: Sequence[Run]) -> GroupFit:
    """Build the result of one run of linked groups, or of a run for each group."""
    job, fits = runs[0].job, {}
    if not isinstance(job, LinkedJob):
        return GroupFit(dict(zip(names, map(fit_of, runs), strict=True)))
    parts, whole = job.group_runs(runs[0]), Chains(list(runs), "fit")
    stores = [run.trace.draws for run in parts.values() if job.settings.small_departures]
    linkage = Linkage(
        job.settings.link, tuple(parts), tuple(x["differing_centres"] for x in stores)
    )
    for name, run in parts.items():
        inference = _graph_inference(run, linkage)
        inference.settings.update(group=name, groups=list(job.groups))
        fits[name] = Fit(inference, replace(whole, details={"group": name}))
    return GroupFit(fits)


def mixture_of(run: Run, bic: pd.DataFrame | None = None) -> Mixture:
    """Build a mixture's result from the chains in the best mode, or all in the paper's models."""
    job: Any = run.job
    every_chain, first = job.clusters(run), run.chains[0]
    chains = list(range(len(run.chains)))
    if job.settings.related and len(every_chain.chains_by_mode) > 1:
        chains = sampled_modes(every_chain, job.survey.evidence)[0].chains
    reported = every_chain.of_chains(chains)
    clustering = Clustering(
        every_chain,
        reported,
        concentration=job.settings.fixed_concentration,
        borrowed_rows=0.0 if first.pooled is None else float(first.pooled.borrowed.dof),
        searched=first.modes[first.modes.min(axis=1) >= 0],
        evidence=job.survey.evidence,
        transformation_gain=partial(transformation_gain, job.survey),
    )
    draws = map(reported.of_slots, reported.matching[0].T)
    inference = _inference(
        run, [GraphEstimate(x, counted_estimates(x)) for x in draws], _MIXTURE_ADVICE
    )
    if job.settings.related:  # the evidence is not that of the paper's models
        checks = [*inference.checks, unvisited_mode_check(all_modes(clustering))]
        inference = replace(inference, checks=checks)
    inference.settings["transform"] = job.data.curvature is not None
    rows, data = stored_rows(run.trace.of_chains(chains), job.data.rows), job.data
    if not data.margin.has_scale:
        cells = [run.chains[x].latent.values for x in chains]
        data = replace(data, latent_quantiles=latent_quantiles(data, cells))
    details = {"bic": None if bic is None else bic.reset_index().to_dict("list")}
    return Mixture(
        replace(inference, rows=rows, data=data), clustering, bic, Chains([run], "mixture", details)
    )


def best_by_bic(fitted: Sequence[Any], build: Callable[[list[Any], Any], Any]) -> Mixture:
    """Return the finite mixture with the lowest BIC, with the table that decided it.

    ``build`` is an engine's `result_of`, and ``fitted`` holds what it found for each number.
    """
    rows = pd.DataFrame([build([x], {})._information_criterion() for x in fitted])
    return build([fitted[int(rows["bic"].argmin())]], {"bic": rows.to_dict("list")})


def result_of(runs: list[Run], details: Mapping[str, Any]) -> Fit | GroupFit | Mixture:
    """Build the result that the runs and the ``details`` of a saved header describe."""
    model = runs[0].job.model
    if model == "linked" or "names" in details:
        result = groups_of(details.get("names", ()), runs)
        return result.groups[details["group"]] if "group" in details else result
    if model == "graph":
        return fit_of(runs[0])
    bic = details.get("bic")
    return mixture_of(runs[0], None if bic is None else pd.DataFrame(bic).set_index("components"))

"""Turn an approximation into a result, and go on from it with exact chains."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ggmsel import driver
from ggmsel.approximation import Marginals
from ggmsel.approximation.programs import call
from ggmsel.draws.diagnostics import EdgeEstimates
from ggmsel.draws.graph import GraphDraws, stored_graph
from ggmsel.draws.rows import stored_rows
from ggmsel.draws.trace import SPARSE
from ggmsel.errors import whole_number
from ggmsel.models import GraphPrior
from ggmsel.prior import describe
from ggmsel.results.fit import Fit
from ggmsel.results.inference import GraphEstimate, Inference, Wording
from ggmsel.results.runs import Chains, fit_of, row_settings
from ggmsel.rows.data import Data
from ggmsel.sampling import hyperparameters
from ggmsel.sampling.approximate import Approximation, approximated, exact_start
from ggmsel.storage import approximation as storage
from ggmsel.tables.messages import listing

_COLLINEAR = 10.0  # the variance inflation at which textbooks speak of collinearity
_EXTEND = "extend() runs exact chains from here."


@dataclass(frozen=True, eq=False)
class _MarginalDraws(GraphDraws):
    """Joint draws, whose summaries of single edges come from the marginals in closed form."""

    marginals: Marginals
    precision: np.ndarray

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
    """The `Continuation` of expectation propagation."""

    approximation: Approximation

    def extend(self, draws: int, chain_method: str, progress: bool) -> Fit:
        self.approximation.job.check_memory(whole_number("draws", draws))
        start = exact_start(self.approximation, draws)
        [run] = driver.extend([start], draws, chain_method, progress)
        if run.trace.length == 0:
            raise KeyboardInterrupt  # in warm-up, so there is no draw to return
        return fit_of(run)

    def save(self, path: Any, exported: dict[str, Any]) -> None:
        storage.write(path, self.approximation, exported)

    @cached_property
    def _chains(self) -> Chains:
        return Chains([self.approximation.job.start(())], "fit")

    def prior_probability(self, inference: Inference, marginal: bool) -> np.ndarray:
        """Without data there is nothing to approximate, so the exact sampler finds it."""
        return self._chains.prior_probability(inference, marginal)

    def refit(
        self,
        prior: GraphPrior,
        change: Callable[[Data], Data],
        progress: bool,
        most_draws: int | None = None,
    ) -> Fit:
        job = replace(self.approximation.job, prior=prior, data=change(self.approximation.job.data))
        return approximate_fit_of(driver.approximate(job, "auto", progress))

    def of_groups(self, parts: Mapping[str, Any], linked: bool) -> None:
        return None


def _wording(approximation: Approximation) -> Wording:
    data = approximation.job.data
    account = [
        f"Approximate: {approximation.steps} steps of expectation propagation, and "
        f"{approximation.trace.length:,} independent draws from the result. {_EXTEND}"
    ]
    if gaps := int(data.missing.sum()):
        rows = int(data.missing.any(axis=1).sum())
        account.append(f"{gaps:,} missing cells in {rows:,} rows were imputed along the way.")
    if lost := [
        x.name for x in data.study.covariates if x not in data.within_part.study.covariates
    ]:
        account.append(
            f"Each person's mean absorbs {listing(lost)}, so those effects are not given."
        )
    inflation = np.diagonal(approximation.precision) * np.diagonal(approximation.covariance)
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
        remedy="Go on with exact chains",
        cautions=(rough,) if collinear else (),
    )


def approximate_fit_of(approximation: Approximation) -> Fit:
    job, trace, marginals = (
        approximated(approximation.job),
        approximation.trace,
        approximation.marginals,
    )
    store, drawn = trace.draws, vars(stored_graph(trace.draws))
    prior = job.data.margin.graph_prior(job.prior)
    graph = GraphEstimate(
        _MarginalDraws(**drawn, marginals=marginals, precision=approximation.precision),
        EdgeEstimates(np.asarray(marginals.probability, float)[None], approximation.swing),
        approximation.covariance,
        predictive=_DrawsAtTheMean(**drawn, precision=approximation.precision),
    )
    used = {
        "method": "ep",
        "draws": trace.length,
        "steps": approximation.steps,
        "loop_trips": approximation.loop_trips,
        "requested": {"warmup": job.settings.warmup, "draws": job.settings.draws},
    }
    inference = Inference(
        data=job.data,
        prior=job.prior,
        graphs=(graph,),
        rows=stored_rows(trace, job.data.rows),
        checks=approximation.checks,
        settings=asdict(job.settings) | row_settings(job.data) | used | describe(job.prior),
        wording=_wording(approximation),
        hyperparameters={name: store[name] for name in store.names if name not in SPARSE},
        learned=(
            *hyperparameters.learned(store, prior),
            *hyperparameters.per_variable(store, prior),
        ),
        sampled=False,
    )
    return Fit(inference, Approximated(approximation))

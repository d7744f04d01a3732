"""The result of fitting one graph."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.models import Beta, InverseGamma
from ggmsel.results import export, prediction
from ggmsel.results.diagnostics import Check, EdgeEstimates, batch_error, edge_checks, scalar_checks
from ggmsel.results.draws import GraphDraws, flatten, with_values
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.sampled import Sampled, write_parts
from ggmsel.sampling.data import Data
from ggmsel.sampling.devices import choose_method
from ggmsel.sampling.job import Job
from ggmsel.sampling.run import Run
from ggmsel.storage.archive import PathLike

if TYPE_CHECKING:
    import xarray as xr

_EVIDENCE = 3.0  # the Bayes factor from which an edge is called present or absent


class Fit(GraphPosterior, Sampled):
    """The posterior of one graph with the chains behind it. `ggmsel.fit` returns one."""

    _advice = (
        "Do not rely on the edge probabilities yet. Run longer with extend() or more draws, keep "
        "sampler='auto', and drop or combine columns that nearly copy each other."
    )

    def __init__(self, job: Job, run: Run) -> None:
        trace = run.trace
        store = trace.draws
        draws = GraphDraws(
            chains=len(run.chains),
            partial=with_values(store["correlation"], -store["correlation"].data),
            scales=flatten(store["scales"]),
            inflation=flatten(store["inflation"]),
            means=flatten(store["mean"]) if "mean" in store.names else None,
        )
        error = batch_error(trace.batches, trace.batch_lengths())
        GraphPosterior.__init__(
            self, job.data, draws, EdgeEstimates(trace.totals["edges"] / trace.length, error)
        )
        Sampled.__init__(self, job, run)

    @cached_property
    def _covariance(self) -> np.ndarray:
        trace = self._run.trace
        return trace.totals["covariance"].mean(axis=0) / trace.length

    def _hyperparameters(self) -> dict[str, np.ndarray]:
        """The draws of those that are shared and learned."""
        prior, store = self._job.inputs.prior, self._run.trace.draws
        names = "slab_scale", "inclusion", "noise_variance"
        return {x: store[x] for x in names if isinstance(getattr(prior, x), InverseGamma | Beta)}

    def _own_checks(self) -> list[Check]:
        draws, store = self._draws, self._run.trace.draws
        scalars = {
            "number of edges": draws.by_chain(np.diff(draws.partial.indptr)),
            "total strength": draws.by_chain(abs(draws.partial).sum(axis=1)),
        }
        if self._data.rows:
            scalars["sum of log scales"] = draws.by_chain(np.log(draws.scales).sum(axis=1))
        if "log_likelihood" in store.names:
            scalars["log likelihood"] = store["log_likelihood"]
        scalars |= {name.replace("_", " "): x for name, x in self._hyperparameters().items()}
        return [*edge_checks(self._estimates, draws), *scalar_checks(scalars)]

    def _pointwise(self) -> np.ndarray:
        data, draws = self._data, self._draws
        if data.values is None or data.copula:
            raise ValueError(
                "log_likelihood=True needs Gaussian rows: not a copula or a covariance"
            )
        rng, rows, blocks = (
            np.random.default_rng(self._job.settings.seed),
            data.to_model(data.values),
            [],
        )
        for block, precisions in draws.precisions(np.arange(len(draws))):
            means = prediction.means_of(draws, block)
            if draws.means is None:  # it was integrated out, so draw it now
                means += prediction.gaussian_noise(data.rows * precisions, rng)[:, 0]
            blocks.append(prediction.log_densities(rows, means, precisions))
        return draws.by_chain(np.concatenate(blocks) + export.log_jacobians(data))

    def _groups(self, log_likelihood: bool) -> dict[str, "xr.Dataset"]:
        data, draws = self._data, self._draws
        pairs = export.exported_pairs([draws], self._probability)
        variables = export.graph_variables(data, draws, pairs)
        variables |= {name: ((), values) for name, values in self._hyperparameters().items()}
        posterior = export.dataset(variables, export.graph_coordinates(data, draws, pairs))
        posterior.attrs["edges_left_out"] = len(self._probability) - len(pairs)
        groups = {"posterior": posterior} | export.observed(data)
        if log_likelihood:
            groups["log_likelihood"] = export.dataset({"rows": (("row",), self._pointwise())}, {})
        return groups

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens."""
        write_parts(path, "fit", [(self._job, self._run)], self._groups(False))

    def _prior_probability(self, marginal: bool) -> np.ndarray:
        """From a run without data, pooled over the edges that the prior cannot tell apart."""
        job, prior = self._job, self._job.prior
        if not marginal:
            fitted: Any = {
                name: np.asarray(x.mean()) for name, x in self._hyperparameters().items()
            }
            prior = prior._replace(**fitted)
        one: Any = np.array(1.0)  # neither has any bearing on the prior of the graph
        prior = prior._replace(precision_scale=one, noise_variance=one)
        exchangeable = isinstance(prior.inclusion, tuple) or prior.inclusion.ndim == 0
        size = self._data.size
        draws = 16384 if size <= 40 else 64 if exchangeable and not marginal else 2048
        changes: Any = {"sampler": "griddy", "chains": 4, "warmup": draws // 4 + 32, "draws": draws}
        blank = Job(Data(self._data.labels, 0), prior, replace(job.settings, **changes))
        run = blank.start()
        run.trace.draws.limit = 256
        result = Fit._drive(blank, run, choose_method("auto"), False, None)
        probability = result._estimates.by_chain.mean(axis=0)
        return np.clip(
            np.full_like(probability, probability.mean()) if exchangeable else probability, 0, 1
        )

    def bayes_factors(self, *, marginal: bool = False) -> pd.DataFrame:
        """Each edge's posterior odds over its real prior odds, which a run without data finds.

        ``evidence`` is "present" above 3, "absent" below 1/3, "undecided" between, and "fixed"
        (with factor 1) where the prior forces or forbids the edge. A learned slab scale and
        inclusion are held at their posterior means, so that the factor is about the edge and
        not the graph's density; with ``marginal`` they follow their priors.
        """
        prior, spec = self._prior_probability(marginal), self._job.prior.inclusion
        fixed = np.zeros(len(prior), bool)
        if not isinstance(spec, tuple):
            fixed = np.isin(
                np.broadcast_to(spec, (self._data.size,) * 2)[self._draws.pairs], (0, 1)
            )
        # A probability of 0 or 1 only says that the run was too short to see the other value.
        least = 0.5 / (self._run.trace.length * len(self._run.chains))
        posterior, before = (
            np.clip(self._probability, least, 1 - least),
            np.clip(prior, 1e-9, 1 - 1e-9),
        )
        factor = np.where(fixed, 1, posterior / (1 - posterior) * (1 - before) / before)
        evidence = np.select(
            [fixed, factor > _EVIDENCE, factor < 1 / _EVIDENCE],
            ["fixed", "present", "absent"],
            "undecided",
        )
        table = self._pair_frame(
            probability=self._probability,
            prior_probability=prior,
            bayes_factor=factor,
            evidence=evidence,
        )
        return table.sort_values("bayes_factor", ascending=False, kind="stable", ignore_index=True)

    def _headline(self) -> str:
        data = self._data
        model = "Gaussian copula" if data.copula else "Gaussian"
        source = f"{data.rows:,} rows" if data.rows else "no data (the prior)"
        return f"{model} graph of {data.size:,} variables from {source}"

    def summary(self, edges: int = 10) -> str:
        """A few readable lines, and the ``edges`` strongest edges of the selected graph."""
        return "\n".join(
            [f"{self._headline()}.", *self._describe_run(), self._describe_edges(edges)]
        )

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Fit: {self._headline()}, {self._selected(None).sum():,} edges, {state}>"

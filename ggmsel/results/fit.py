"""The result of fitting one graph."""

from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ggmsel.draws.diagnostics import (
    summed_estimates,
)
from ggmsel.draws.graph import stored_graph
from ggmsel.results import export, prediction
from ggmsel.results.evidence import Evidence
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.sampled import Sampled
from ggmsel.sampling.hyperparameters import learned, per_variable
from ggmsel.sampling.run import Run
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike

if TYPE_CHECKING:
    import xarray as xr


class Fit(Evidence):
    """The posterior of one graph with the chains behind it. `ggmsel.fit` returns one."""

    _advice = (
        "Do not rely on the edge probabilities yet. Run longer with extend() or more draws, keep "
        "sampler='auto', and drop or combine columns that nearly copy each other."
    )

    def __init__(self, run: Run) -> None:
        draws, estimates = stored_graph(run.trace.draws), summed_estimates(run.trace)
        GraphPosterior.__init__(self, run.job.data, draws, estimates)
        Sampled.__init__(self, run)

    def _with_runs(self, runs: list[Run]) -> Self:
        return type(self)(*runs)

    @cached_property
    def _covariance(self) -> np.ndarray:
        trace = self._run.trace
        return trace.totals["covariance"].mean(axis=0) / trace.length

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
        recorded = self._run.trace.draws, self._job.inputs.prior
        variables |= {name: ((), x) for name, x in learned(*recorded).items()}
        variables |= {name: (("node",), x) for name, x in per_variable(*recorded).items()}
        posterior = export.dataset(variables, export.graph_coordinates(data, draws, pairs))
        posterior.attrs["edges_left_out"] = len(self._probability) - len(pairs)
        groups = {"posterior": posterior} | export.observed(data)
        if log_likelihood:
            groups["log_likelihood"] = export.dataset({"rows": (("row",), self._pointwise())}, {})
        return groups

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens."""
        packing.write(path, "fit", self._runs, self._groups(False))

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

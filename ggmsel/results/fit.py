"""The result of fitting one graph."""

from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ggmsel.draws.diagnostics import (
    summed_estimates,
)
from ggmsel.draws.graph import stored_graph
from ggmsel.results import export
from ggmsel.results.evidence import Evidence
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.sampled import Sampled
from ggmsel.results.structure import LearnedStructure
from ggmsel.results.study import StudyPosterior
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.hyperparameters import learned, per_variable
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike

if TYPE_CHECKING:
    import xarray as xr


class Fit(StudyPosterior, Evidence, LearnedStructure):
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
        densities = self._predictor.log_densities(np.random.default_rng(self._job.settings.seed))
        return draws.by_chain(densities + export.log_jacobians(data)[data.study.counted])

    def _groups(self, log_likelihood: bool) -> dict[str, "xr.Dataset"]:
        data, draws = self._data, self._draws
        pairs = export.exported_pairs([draws], self._probability)
        variables = export.graph_variables(data, draws, pairs)
        recorded = self._run.trace.draws, self._job.inputs.prior
        variables |= {name: ((), x) for name, x in learned(*recorded).items()}
        variables |= {name: (("node",), x) for name, x in per_variable(*recorded).items()}
        of_rows, coordinates = self._row_variables()
        coordinates |= export.graph_coordinates(data, draws, pairs)
        posterior = export.dataset(variables | of_rows, coordinates)
        posterior.attrs["edges_left_out"] = len(self._probability) - len(pairs)
        groups = {"posterior": posterior} | export.observed(data)
        if log_likelihood:
            counted = {"row": np.flatnonzero(data.study.counted)}
            groups["log_likelihood"] = export.dataset(
                {"rows": (("row",), self._pointwise())}, counted
            )
        return groups

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens."""
        packing.write(path, "fit", self._runs, self._groups(False))

    def _headline(self) -> str:
        data = self._data
        model = "Gaussian copula" if data.copula else "Student-t" if data.student else "Gaussian"
        source = f"{data.rows:,} rows" if data.rows else "no data (the prior)"
        return f"{model} graph of {data.size:,} variables from {source}"

    def summary(self, edges: int = 10) -> str:
        """A few readable lines, and the ``edges`` strongest edges of the selected graph."""
        lines = [f"{self._headline()}.", *self._describe_run(), *self._describe_rows()]
        return "\n".join([*lines, self._describe_edges(edges)])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Fit: {self._headline()}, {self._selected(None).sum():,} edges, {state}>"

"""What the result of any one run reports: its chains, its settings and its missing cells."""

from abc import abstractmethod
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.errors import ConvergenceWarning
from ggmsel.prior import describe
from ggmsel.results import export, network
from ggmsel.results.result import Notice, Result
from ggmsel.sampling.control.run import Run

if TYPE_CHECKING:
    import xarray as xr


class Sampled(Result):
    """The result of one run."""

    _advice: str

    def __init__(self, run: Run) -> None:
        self._run, self._job = run, run.job

    @abstractmethod
    def _groups(self, log_likelihood: bool) -> dict[str, "xr.Dataset"]: ...

    @property
    def _runs(self) -> list[Run]:
        return [self._run]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each check of the chains, with its value, its limit and whether it passed."""
        rows = [(x.name, x.value, x.limit, x.meets(x.limit)) for x in self._run.checks]
        return pd.DataFrame(rows, columns=["check", "value", "limit", "passed"])

    @property
    def data(self) -> pd.DataFrame | None:
        """The fitted rows, with NaN in their gaps; None if there were none."""
        data = self._job.data
        if data.values is None:
            return None
        columns = pd.Index(list(data.labels), tupleize_cols=False)
        return pd.DataFrame(data.values, list(data.row_labels), columns, copy=True)

    @property
    def settings(self) -> dict[str, Any]:
        """How the result was made, as plain values."""
        job, run = self._job, self._run
        data, study = job.data, job.data.study
        used: dict[str, Any] = {
            "warmup": run.plan.warmup,
            "draws": run.trace.length,
            "copula": data.copula,
        }
        used |= {
            "tails": "student" if data.student else "gaussian",
            "covariates": [x.name for x in study.covariates],
            "subject": study.subject,
            "time": list(study.time),
            "factors": data.factors,
        }
        return (
            asdict(job.settings) | used | {"moves": list(run.sampler.moves)} | describe(job.prior)
        )

    def _verdict(self) -> str:
        failed = [str(check) for check in self._run.checks if not check.meets(check.limit)]
        if not failed:
            return "The chains converged."
        more = f"; and {len(failed) - 4} more in `diagnostics`" if len(failed) > 4 else ""
        return (
            f"The chains have not converged: the {'; the '.join(failed[:4])}{more}. {self._advice}"
        )

    def _notices(self) -> list[Notice]:
        return [] if self.converged else [(self._verdict(), ConvergenceWarning)]

    def _describe_run(self) -> list[str]:
        data, run = self._job.data, self._run
        lines = [
            f"{len(run.chains)} chains of {run.trace.length:,} draws after "
            f"{run.plan.warmup:,} of warm-up."
        ]
        if (stride := run.trace.draws.stride) > 1:
            lines.append(f"One draw in {stride} is stored.")
        if gaps := int(data.missing.sum()):
            rows = int(data.missing.any(axis=1).sum())
            lines.append(f"{gaps:,} missing cells in {rows:,} rows were imputed within the chains.")
        return [*lines, self._verdict()]

    @property
    def imputed_draws(self) -> np.ndarray:
        """(draws, cells): draws of the missing cells in the data's units, ordered as `imputed`."""
        data, store = self._job.data, self._run.trace.imputed
        if not store.names:
            return np.zeros((1, 0))
        scores = store["cells"].reshape(-1, data.missing.sum()).astype(float)
        return data.margin.from_model(scores, np.nonzero(data.missing)[1])

    def imputed(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row for each missing cell: its row, its column, its posterior mean and interval."""
        data = self._job.data
        rows, columns = np.nonzero(data.missing)
        place = {
            "row": [data.row_labels[i] for i in rows],
            "column": [data.labels[j] for j in columns],
        }
        return pd.DataFrame(place | network.summarise("value", self.imputed_draws, level))

    def to_inference_data(self, *, log_likelihood: bool = False) -> Any:
        """The draws for ArviZ; ``log_likelihood`` adds each row's, which ``az.loo`` needs."""
        return export.inference_data(self._groups(log_likelihood))

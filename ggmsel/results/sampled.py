"""What every result of a run can do: judge its chains, go on sampling, and be saved."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ggmsel import __about__
from ggmsel.errors import ConvergenceWarning, warn
from ggmsel.prior import describe
from ggmsel.results import export, network
from ggmsel.results.diagnostics import Check
from ggmsel.sampling.choice import check_memory
from ggmsel.sampling.devices import ChainMethod, choose_method
from ggmsel.sampling.job import Job
from ggmsel.sampling.machine import release_freed_memory
from ggmsel.sampling.run import Run, complete
from ggmsel.sampling.settings import whole_number
from ggmsel.storage import archive, packing

if TYPE_CHECKING:
    import xarray as xr

Part = tuple[Job, Run]


def write_parts(
    path: archive.PathLike, kind: str, parts: Sequence[Part], groups: dict[str, Any], **extra: Any
) -> None:
    headers, arrays = packing.pack(list(parts))
    header = {"kind": kind, "written_by": __about__.VERSION, "runs": headers} | extra
    archive.write(path, header, arrays, groups)


class Sampled(ABC):
    """The result of one run. A result never changes: `extend` returns a new one."""

    _advice: str

    def __init__(self, job: Job, run: Run) -> None:
        self._job, self._run = job, run

    @abstractmethod
    def _own_checks(self) -> list[Check]: ...

    @abstractmethod
    def _groups(self, log_likelihood: bool) -> dict[str, "xr.Dataset"]: ...

    @abstractmethod
    def save(self, path: archive.PathLike) -> None: ...

    @cached_property
    def _checks(self) -> list[Check]:
        trace = self._run.trace
        undone = trace.totals["undone"].max() / trace.length
        name = "share of iterations undone because rounding lost positive definiteness"
        return [*self._own_checks(), Check(name, undone, 0.01, np.inf)]

    def _settled(self) -> bool:
        return all(check.meets(check.goal) for check in self._checks)

    @property
    def converged(self) -> bool:
        """Whether every one of the `diagnostics` passed."""
        return all(check.meets(check.limit) for check in self._checks)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each check of the chains, with its value, its limit and whether it passed."""
        rows = [(x.name, x.value, x.limit, x.meets(x.limit)) for x in self._checks]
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
        used = {"warmup": run.plan.warmup, "draws": run.trace.length, "copula": job.data.copula}
        return (
            asdict(job.settings) | used | {"moves": list(run.sampler.moves)} | describe(job.prior)
        )

    def _verdict(self) -> str:
        failed = [str(check) for check in self._checks if not check.meets(check.limit)]
        if not failed:
            return "The chains converged."
        more = f"; and {len(failed) - 4} more in `diagnostics`" if len(failed) > 4 else ""
        return (
            f"The chains have not converged: the {'; the '.join(failed[:4])}{more}. {self._advice}"
        )

    def _warn(self, where: str = "") -> None:
        if not self.converged:
            warn(where + self._verdict(), ConvergenceWarning)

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
        return data.from_model(scores, np.nonzero(data.missing)[1])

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

    def extend(
        self, draws: int, *, progress: bool = True, chain_method: ChainMethod = "auto"
    ) -> Self:
        """A new result whose chains have each gone on for ``draws`` more."""
        result = self._extended(draws, progress, chain_method)
        result._warn()
        return result

    def _extended(self, draws: int, progress: bool, chain_method: str) -> Self:
        old, method = self._run, choose_method(chain_method)
        total = old.trace.length + whole_number("draws", draws)
        plan = replace(old.plan, least=total, most=total)
        stored = min(total, old.trace.draws.limit or total)
        check_memory(
            self._job.data, stored, len(old.chains), getattr(self._job.settings, "slots", None)
        )
        run = replace(old, plan=plan, trace=copy.deepcopy(old.trace))
        return self._drive(self._job, run, method, progress, None)

    @classmethod
    def _drive(
        cls, job: Job, run: Run, method: str, progress: bool, checkpoint: Callable[[], None] | None
    ) -> Self:
        """Run to the end, or to Ctrl-C if there are draws to return by then."""
        if not complete(run, lambda: cls(job, run)._settled(), method, progress, checkpoint):
            if run.trace.length == 0:
                raise KeyboardInterrupt
            warn(
                f"Interrupted: the result holds the {run.trace.length:,} draws per chain made "
                "so far. Its extend() goes on from there.",
                UserWarning,
            )
        result = cls(job, run)
        release_freed_memory()
        return result

    @property
    def _interrupted(self) -> bool:
        return not self._run.finished(self._settled)

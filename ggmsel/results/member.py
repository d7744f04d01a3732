"""One group's graph within a linked fit."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from ggmsel import driver
from ggmsel.results.fit import Fit
from ggmsel.rows.data import Data
from ggmsel.sampling.control.devices import choose_method
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.linked import LinkedJob
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike


class Member(Fit):
    """A `Fit` whose chains are those of all the groups: `extend` and `save` take them along."""

    _advice = (
        "Do not rely on the edge probabilities yet. Run longer with extend() or more draws. If "
        "columns nearly copy each other, drop or combine them, or use link='none'."
    )

    def __init__(self, run: Run, whole: Run, name: str, prior_runs: dict[bool, np.ndarray]) -> None:
        super().__init__(run)
        self._whole, self._name, self._prior_runs = whole, name, prior_runs

    @property
    def _runs(self) -> list[Run]:
        return [self._whole]

    def _with_runs(self, runs: list[Run]) -> Self:
        extended: Any = members(*runs)[self._name]
        return extended

    @property
    def converged(self) -> bool:
        """Whether every one of the `diagnostics` passed."""
        return all(check.meets(check.limit) for check in self._run.checks)

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens.

        It holds every group's rows, since the chains cannot go on without them.
        """
        packing.write(path, "fit", self._runs, self._groups(False), group=self._name)

    def _headline(self) -> str:
        return f"{super()._headline()}, linked to the other groups"

    def _prior_probability(self, marginal: bool) -> np.ndarray:
        """From a run of all the groups without data, which the others then need not repeat."""
        job: Any = self._whole.job
        if marginal not in self._prior_runs:
            self._prior_runs[marginal] = self._run_prior(job, marginal)
        probability = self._prior_runs[marginal]
        own = probability[list(job.groups).index(self._name)]
        own = own if job.settings.link == "sequence" else probability.mean(axis=0)
        return own if self._has_matrix else np.full_like(own, own.mean())

    def _run_prior(self, job: LinkedJob, marginal: bool) -> np.ndarray:
        """(groups, pairs)"""
        store, one = self._run.trace.draws, np.array(1.0)
        prior: Any = job.prior if marginal else self._held_prior()
        means = (np.asarray(store[x].mean(axis=(0, 1))) for x in ("differing_share", "link_rates"))
        size, slow = self._data.size, marginal or self._has_matrix
        draws = 8192 if size <= 10 else 2048 if slow else 256 if size <= 100 else 64
        run = LinkedJob(
            dict.fromkeys(job.groups, Data(self._data.labels, 0)),
            prior._replace(precision_scale=one, noise_variance=one),
            replace(job.settings, chains=4, warmup=draws // 4 + 32, draws=draws),
            job.held if marginal else (next(means), next(means)),
        ).start()
        run.trace.draws.limit = 64
        driver.complete(run, choose_method("auto"), False)
        return run.trace.totals["edges"].mean(axis=0) / run.trace.length


def members(whole: Run) -> dict[str, Member]:
    assert isinstance(whole.job, LinkedJob)
    prior_runs: dict[bool, np.ndarray] = {}
    return {x: Member(run, whole, x, prior_runs) for x, run in whole.job.group_runs(whole).items()}

"""The part of a model that clusters the rows or the people, and gives each cluster a graph."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ggmsel.driver import Formerly
from ggmsel.errors import DataError, whole_number
from ggmsel.fitting.formerly import Default, with_student_tails
from ggmsel.fitting.graphs import Build, Graphs, Request, Sampling
from ggmsel.models import InverseGamma
from ggmsel.results.result import Result
from ggmsel.results.runs import best_by_bic
from ggmsel.rows.data import Data
from ggmsel.rows.parts import Draft
from ggmsel.rows.parts.people import with_own_graphs
from ggmsel.rows.pilot import has_coarse_columns
from ggmsel.sampling.control.memory import require
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.modes.curvature import with_learned_curvature
from ggmsel.sampling.mixture.settings import MixtureSettings

RELATED: Any = Default("related")

_SIMULATED_SEPARATION = 2.0  # the standard deviation of the clusters' means


@dataclass(frozen=True)
class Clusters(Graphs):
    """A mixture. It clusters the rows or, beside `People`, the people.

    Args:
        components, model, transform, concentration, max_clusters, init_labels: As in
            `ggmsel.fit_mixture`.
    """

    structure: ClassVar[str] = "uniform"

    components: int | Iterable[int] | Literal["dp"] = "dp"
    model: Literal["related", "paper"] = RELATED
    transform: bool = False
    concentration: float | None = None
    max_clusters: int = 8
    init_labels: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.model not in ("related", "paper"):
            raise ValueError(f"model must be 'related' or 'paper', not {self.model!r}")
        if not isinstance(self.transform, bool | np.bool_):
            raise ValueError(f"transform must be True or False, not {self.transform!r}")
        if isinstance(self.components, str) and self.components != "dp":
            raise ValueError(
                f"components must be a number, a range or 'dp', not {self.components!r}"
            )
        if isinstance(self.components, Iterable) and not isinstance(self.components, str):
            object.__setattr__(self, "components", tuple(self.components))

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(vars(self))

    def _data(self, request: Request) -> Data:
        """Automatic tails are Student's for related clusters, unless the answers are coarse."""
        reader = request.reader
        data = reader.with_tails("gaussian").of_table(request.table)
        if data.lacks_totals:
            raise DataError(
                "The rows are logarithms of shares, whose lost totals would blur the clusters' "
                "means. Cluster the counts behind them with counts=True, or the logarithms of the "
                "ratios to one column."
            )
        if data.study.subject is not None:
            data = with_own_graphs(data, "clustered", "A mixture with subject=")
        if reader.arguments.get("tails") == "auto" and self.model != "paper":
            data = replace(data, student=not has_coarse_columns(data))
        return data

    def _slot_counts(self, members: int, kind: str) -> list[int]:
        if self.components == "dp":  # one slot more than there are members can never fill up
            return [min(whole_number("max_clusters", self.max_clusters, 2), members + 1)]
        wanted = self.components if isinstance(self.components, tuple) else [self.components]
        counts = sorted({whole_number("components", count) for count in wanted})
        if not counts or counts[-1] > members:
            raise ValueError(f"components must hold numbers between 1 and the {members} {kind}")
        return counts

    def _start_labels(self, data: Data, slots: int) -> np.ndarray | None:
        if self.init_labels is None:
            return None
        if np.shape(self.init_labels) != (data.rows,):
            raise ValueError(f"init_labels must hold one label for each of the {data.rows} rows")
        codes, distinct = pd.factorize(np.asarray(self.init_labels))
        if codes.min() < 0:
            raise ValueError(f"init_labels has no label for row {codes.argmin()}")
        if len(distinct) > slots:
            raise ValueError(
                f"init_labels has {len(distinct)} clusters; components or max_clusters allows "
                f"{slots}"
            )
        labels = codes[np.unique(data.members, return_index=True)[1]]
        if np.any(labels[data.members] != codes):
            raise ValueError("init_labels must give all the rows of a person the same label")
        return labels

    def sampling(self, request: Request) -> Sampling:
        data, run = self._data(request), request.settings
        prior = self.resolved(request.prior, data.labels)
        if isinstance(prior.noise_variance, InverseGamma):
            raise ValueError("noise_variance must be a number in a mixture's prior")
        kind = "rows" if data.study.subject is None else "people"
        counts = self._slot_counts(int(data.members.max()) + 1, kind)
        data = replace(data, start_labels=self._start_labels(data, min(counts)))
        length = run.chains, run.warmup, run.draws, run.seed
        clusters = self.components != "dp", self.concentration, str(self.model)
        jobs = [MixtureJob(data, prior, MixtureSettings(*length, x, *clusters)) for x in counts]
        tails = request.reader.arguments.get("tails")

        def transformed(jobs: list[Any]) -> list[MixtureJob]:
            if not self.transform:
                return jobs
            for job in jobs:
                require(job.shape(run.draws))  # before the search, which takes its time
            return [replace(x, data=with_learned_curvature(x.data, x.settings)) for x in jobs]

        def as_first_released() -> list[MixtureJob]:
            rows = replace(data, student=tails == "student")
            return [MixtureJob(rows, prior, replace(x.settings, model="released")) for x in jobs]

        first = as_first_released if self.model is RELATED or self.model == "paper" else list
        formerly = Formerly(first, lambda: [transformed(with_student_tails(jobs, tails))])
        return Sampling(transformed(jobs), formerly)

    def result(self, fitted: list[Any], build: Build) -> Result:
        return (
            best_by_bic(fitted, build) if isinstance(self.components, tuple) else build(fitted, {})
        )

    @property
    def simulated_count(self) -> int:
        return int(self.components) if isinstance(self.components, Integral) else 2

    def simulate(self, draft: Draft) -> None:
        means = draft.rng.normal(0, _SIMULATED_SEPARATION, draft.precisions.shape[:2])
        draft.levels += means[draft.graph]

    def __str__(self) -> str:
        if self.components == "dp":
            count = f"up to {self.max_clusters} clusters, under a Dirichlet process"
        elif isinstance(self.components, tuple):
            count = f"{', '.join(map(str, self.components))} clusters, as BIC chose"
        else:
            count = f"{self.components} clusters"
        return f"The table was a mixture of {count}. Each cluster had its own sparse graph."

"""The part of a model that says which rows have which graph: one for all, or one for each group."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self, get_args

import numpy as np

from ggmsel.driver import Formerly
from ggmsel.fitting.formerly import Default, formerly
from ggmsel.models import GraphPrior
from ggmsel.prior import Prior, resolve
from ggmsel.results.result import Result
from ggmsel.rows.data import Data
from ggmsel.rows.parts import Draft
from ggmsel.rows.reader import Reader
from ggmsel.sampling.control.run import Job
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.linked import LinkedJob, LinkedSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.tables.groups import in_sequence, split_covariances

Link = Literal["shared", "sequence", "none"]
Build = Callable[[list[Any], Mapping[str, Any]], Result]  # given the details of a saved header
SHARED: Any = Default("shared")

_SIMULATED_DIFFERING = 0.3  # the share of the pairs in which linked groups may differ


class Request(NamedTuple):
    """What is to be fitted, and how."""

    reader: Reader
    prior: Prior | None
    settings: SingleSettings
    table: Any
    covariance: Any = None
    n: Any = None


class Sampling(NamedTuple):
    """The jobs that answer a request, and those that it gave in earlier releases."""

    jobs: Sequence[Job]
    formerly: Formerly


class Graphs(ABC):
    """It turns a request into jobs for the engine, and their outcomes into a result."""

    structure: ClassVar[str] = "hubs"  # the prior on edges, unless the user names one

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `fit_groups` or `fit_mixture` that ask for these graphs."""
        return {}

    def beside(self, arguments: dict[str, Any]) -> Self:
        """Settle any default that depends on the ``arguments`` of the model's other parts."""
        return self

    def resolved(self, prior: Prior | None, labels: Sequence[Hashable]) -> GraphPrior:
        return resolve(prior, labels, self.structure)

    @abstractmethod
    def sampling(self, request: Request) -> Sampling: ...

    def result(self, fitted: list[Any], build: Build) -> Result:
        """``fitted`` holds an engine's outcome of each job, and ``build`` makes results of them."""
        return build(fitted, {})

    @property
    def simulated_count(self) -> int:
        """How many graphs a simulated table has."""
        return 1

    def simulate(self, draft: Draft) -> None:  # noqa: B027
        """Relate the draft's graphs, which begin as independent draws from the prior."""


@dataclass(frozen=True)
class OneGraph(Graphs):
    """All rows have the same graph."""

    def sampling(self, request: Request) -> Sampling:
        reader, prior, settings, table, covariance, n = request
        if (table is None) == (covariance is None) or (covariance is None) != (n is None):
            raise ValueError("pass either data, or both covariance= and n=")
        is_paper = settings.sampler == "paper"
        reader = reader.with_tails("gaussian") if is_paper else reader
        data = reader.of_table(table) if covariance is None else reader.of_covariance(covariance, n)
        structure = "uniform" if is_paper else self.structure
        jobs = [SingleJob(data, resolve(prior, data.labels, structure), settings)]
        return Sampling(jobs, formerly(jobs, jobs, prior, reader.arguments.get("tails")))

    def __str__(self) -> str:
        return "All rows had one sparse graph."


@dataclass(frozen=True)
class Linked(Graphs):
    """Each known group of rows has a graph.

    Attributes:
        groups: The name of a column, or one label for each row.
        link: "shared" learns which edges are equal in all groups and which differ. "sequence" is
            for ordered groups, where an edge tends to keep its value from one to the next. "none"
            fits each group by itself, and is the default under random effects.
    """

    groups: Any = None
    link: Link = SHARED

    def __post_init__(self) -> None:
        if self.link not in get_args(Link):
            raise ValueError(f"link must be 'shared', 'sequence' or 'none', not {self.link!r}")

    @property
    def arguments(self) -> dict[str, Any]:
        return {"groups": self.groups, "link": self.link}

    def beside(self, arguments: dict[str, Any]) -> Self:
        apart = self.link is SHARED and arguments.get("random_effects")
        return replace(self, link="none") if apart else self

    def _tables(self, request: Request) -> dict[str, Data]:
        reader, _, _, table, covariance, n = request
        given = [x is not None for x in (table, self.groups, covariance, n)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("pass either data and groups, or both covariance= and n=")
        if covariance is None:
            tables = reader.of_groups(table, self.groups)
        else:
            tables = {
                name: replace(reader.of_covariance(*own), group=name)
                for name, own in split_covariances(covariance, n).items()
            }
        names = in_sequence(list(tables)) if self.link == "sequence" else tables
        return {name: tables[name] for name in names}

    def sampling(self, request: Request) -> Sampling:
        tables, settings = self._tables(request), request.settings
        prior = self.resolved(request.prior, next(iter(tables.values())).labels)
        seeds = np.random.SeedSequence(settings.seed).generate_state(len(tables))
        apart = [
            SingleJob(table, prior, replace(settings, seed=seed))
            for table, seed in zip(tables.values(), seeds, strict=True)
        ]
        jobs: Sequence[Job] = apart
        if self.link != "none":
            jobs = [LinkedJob(tables, prior, LinkedSettings(**vars(settings), link=str(self.link)))]
        first = apart if self.link is SHARED or self.link == "none" else []
        tails = request.reader.arguments.get("tails")
        return Sampling(jobs, formerly(jobs, first, request.prior, tails))

    def result(self, fitted: list[Any], build: Build) -> Result:
        return build(fitted, {"names": [str(x.job.data.group) for x in fitted]})

    @property
    def simulated_count(self) -> int:
        return 3 if self.link == "sequence" else 2

    def simulate(self, draft: Draft) -> None:
        """A linked group keeps its own draw in only some pairs, and takes the rest from another."""
        if not isinstance(self.groups, str):
            raise ValueError("To simulate groups, name their column, as in Linked('group').")
        draft.columns[self.groups], precisions = draft.graph, draft.precisions
        if self.link == "none":
            return
        for number in range(1, len(precisions)):
            own, other = precisions[number], precisions[number - 1]
            while True:
                kept = np.triu(draft.rng.random(own.shape) < _SIMULATED_DIFFERING, 1)
                mixed = np.where(kept | kept.T, own, other)
                if np.linalg.eigvalsh(mixed)[0] > np.linalg.eigvalsh(other)[0] / 2:
                    break
            precisions[number] = mixed

    def __str__(self) -> str:
        how = {
            "none": "fitted independently",
            "shared": "whose edges could be equal in all groups or differ",
            "sequence": "whose edges could keep their values from each group to the next",
        }
        return f"Each group had its own sparse graph, {how[self.link]}."

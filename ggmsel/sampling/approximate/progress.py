"""Expectation propagation under way: its tables, its precision, its devices and its verdict."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggmsel.approximation import Info, Means, State, init, linked, posterior_means, step
from ggmsel.approximation.hyperparameters import check_prior
from ggmsel.approximation.programs import call
from ggmsel.approximation.propagation import MOST_STEPS, TOLERANCE, find_cavities, move_sites
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.trace import Record
from ggmsel.errors import DataError
from ggmsel.sampling.approximate.clusters import ExpectedClusters
from ggmsel.sampling.approximate.memory import WIDE, memory_guard
from ggmsel.sampling.approximate.rows import Expectation, ExpectedRows
from ggmsel.sampling.control.placement import Placement
from ggmsel.sampling.control.run import Job, chain_seeds
from ggmsel.sampling.linked import LinkedJob
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.single import SingleJob

# A score's rounding error is about the machine's precision times a variable's inflation times the
# root of the degrees of freedom. Single precision is given up before that reaches 0.004.
_ROUNDING_LIMIT = 3e4
_FIRST_LOG_ODDS = -2.0  # of the share of linked groups' edges that differ

Table = ExpectedRows | ExpectedClusters


def approximated_tables(job: Any) -> list[SingleJob]:
    """The table, or each linked group's, as it is approximated.

    Without lags, people's rows are centred, and their means have no graph.
    """
    tables = job.groups.values() if isinstance(job, LinkedJob) else [job.data]
    return [
        SingleJob(x if x.study.time else x.within_part, job.prior, job.settings) for x in tables
    ]


def is_ordered(job: Job) -> bool | None:
    """Whether linked groups form a sequence, or None if the graphs are not linked."""
    return job.settings.link == "sequence" if isinstance(job, LinkedJob) else None


def check_job(job: Any, placement: Placement, double: bool = False) -> None:
    """Refuse a prior that has no approximation, and a job that memory cannot hold."""
    tables, patterns = list(getattr(job, "groups", {"": job.data}).values()), 0
    check_prior(tables[0].margin.graph_prior(job.prior))
    if (ordered := is_ordered(job)) is not None:
        if len(tables) > linked.MOST_GROUPS:
            raise ValueError(
                f"The approximation links at most {linked.MOST_GROUPS} groups, because it sums "
                f"over every pattern of their ties, and there are {len(tables)}. Use link='none' "
                "or method='mcmc'."
            )
        patterns = len(linked.patterns_of(len(tables), ordered).uses)
    clusters = getattr(job.settings, "slots", 0)
    latent = bool(clusters) or not all(x.is_plain for x in tables)
    rows = sum(x.rows for x in tables if x.values is not None)  # a covariance has none in memory
    guard = memory_guard(job.settings.draws, latent, placement, clusters or len(tables), patterns)
    guard(rows, job.data.size, double)


class Propagation:
    """Create and use it with 64-bit types enabled. Its start is cut short without ``patience``.

    It has a state for each graph. ``tables`` give their expected statistics, in the same order.
    """

    def __init__(
        self, job: Job, placement: Placement, patience: Callable[[], bool] = lambda: True
    ) -> None:
        self.job, self.ordered, self.placement = job, is_ordered(job), placement
        self.mesh = Mesh(placement.devices, ("rows",)) if placement.method == "sharded" else None
        [self._key], [self.rng] = chain_seeds(job.settings.seed, 1)
        self.steps, self.loop_trips, self._refreshes = 0, 0, 0
        self.tables: Sequence[Table]
        if isinstance(job, MixtureJob):
            self.tables = [ExpectedClusters(job)]
        else:
            jobs = approximated_tables(job)
            self.tables = [ExpectedRows(x, self.next_key(), self.rng, patience) for x in jobs]
        self.priors = [table.prior for table in self.tables for _ in table.expectations]
        self.states = self._start(np.float32 if job.data.size > WIDE else np.float64)
        self.share = linked.Share(*np.array([_FIRST_LOG_ODDS, 0.0]))  # used only by linked groups
        self.edges: Any = None  # likewise: each group's, after the last step
        self.infos: list[Info] = []

    def next_key(self) -> Any:
        self._refreshes += 1
        return self._key + np.array([0, self._refreshes], np.uint32)

    def local(self, tree: Any) -> Any:
        """Arrays that may be spread over devices and hosts, as every host's own whole copy."""
        if self.mesh is None:
            return tree
        whole = NamedSharding(self.mesh, PartitionSpec())
        return jax.device_get(jax.jit(_same, out_shardings=whole)(tree))

    @property
    def expectations(self) -> list[Expectation]:
        each = [x for table in self.tables for x in table.expectations]
        return each if self.mesh is None else jax.device_get(each)

    def _start(self, dtype: type) -> list[State]:
        each: Any = (x.statistics for x in self.expectations)
        each = (x._replace(scatter=np.asarray(x.scatter, dtype)) for x in each)
        return [call(init, *x, mesh=self.mesh) for x in zip(each, self.priors, strict=True)]

    def means(self) -> list[Means]:
        given = zip(
            self.states, (x.statistics for x in self.expectations), self.priors, strict=True
        )
        return [self.local(call(posterior_means, *x)) for x in given]

    def sweep_rows(self, tables: Sequence[Table], iteration: float) -> list[Record]:
        """Refresh the expectations of these tables, and return what their sweeps record."""
        means, records = iter(self.means() if tables else ()), []
        for table in self.tables if tables else ():
            own = [next(means) for _ in table.expectations]
            records += [table.sweep(self.next_key(), own, iteration)] if table in tables else []
        return records

    def _step(self) -> tuple[Any, linked.Share, Any]:
        """Each graph's new state and report, and what linked groups find besides."""
        given = zip(self.states, self.expectations, self.priors, strict=True)
        if self.ordered is None:
            moved = [
                call(step, x, y.statistics, z, y.observed, mesh=self.mesh) for x, y, z in given
            ]
            return moved, self.share, None
        found = [
            call(find_cavities, x, y.statistics, y.observed, mesh=self.mesh) for x, y, _ in given
        ]
        states, moves = map(list, zip(*found, strict=True))
        edges, hyper, share = call(
            linked.weigh_edges, states, moves, self.share, self.priors[0], ordered=self.ordered
        )
        each = zip(states, moves, edges, strict=True)
        return [call(move_sites, *x, hyper, mesh=self.mesh) for x in each], share, edges

    def advance(self) -> None:
        """Take one step, in double precision from the moment that single precision is unsafe."""
        self.sweep_rows([x for x in self.tables if x.varies and self.steps], self.steps)
        moved, share, edges = self._step()
        infos = jax.device_get([info for _, info in moved])
        self.loop_trips += sum(1 + int(x.gradient_steps + x.halvings) for x in infos)
        sound = all(np.isfinite(x.swing + x.drift) for x in infos)
        if infos[0].swing.dtype == np.float32:
            each = zip(infos, self.expectations, strict=True)
            rounding = max(x.inflation * np.sqrt(y.statistics.dof) for x, y in each)
            if not sound or rounding > _ROUNDING_LIMIT:
                del moved, edges  # so that their memory is free for the wider states
                check_job(self.job, self.placement, double=True)
                self.states = _doubled(self.states) if self.steps else self._start(np.float64)
                return self.advance()
        elif not sound:
            raise DataError(
                "Expectation propagation broke down, as it can when columns are almost exact "
                "combinations of others, or when a wide table of counts is mostly zeros. Drop or "
                "combine such columns, or use method='mcmc'."
            )
        self.states, self.infos, self.steps = [x for x, _ in moved], infos, self.steps + 1
        self.share, self.edges = self.local(share), edges

    @property
    def checks(self) -> list[Check]:
        """The worst graph's."""
        drifts = [abs(self.share.remaining), *(x.drift for x in self.infos)]
        values = {
            "remaining swing of the edges": max(x.swing for x in self.infos),
            "remaining step of the prior's learned quantities": max(drifts),
        }
        if changes := [
            x.change for table in self.tables if table.varies for x in table.expectations
        ]:
            values["last change in the expected correlations"] = max(changes)
        return [Check(name, float(x), TOLERANCE, TOLERANCE) for name, x in values.items()]

    @property
    def finished(self) -> bool:
        converged = self.steps > 0 and all(x.meets(x.limit) for x in self.checks)
        return converged or self.steps >= MOST_STEPS


def _same(tree: Any) -> Any:
    return tree


@jax.jit
def _doubled(states: list[State]) -> list[State]:
    return jax.tree.map(lambda x: x.astype(float) if x.dtype == np.float32 else x, states)

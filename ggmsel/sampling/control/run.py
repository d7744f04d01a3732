"""Advance chains in compiled stretches, which leaves room for progress, stopping and saving."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import jax
import numpy as np

from ggmsel.draws.climb import Climb
from ggmsel.draws.diagnostics import Check, superchains
from ggmsel.draws.trace import Trace
from ggmsel.models import GraphPrior
from ggmsel.rows.data import Data
from ggmsel.sampling.control.devices import Patience, map_chains
from ggmsel.sampling.control.memory import Shape
from ggmsel.sampling.control.placement import Placement
from ggmsel.sampling.control.plan import Plan
from ggmsel.sampling.control.settings import Settings
from ggmsel.sampling.control.stretch import Sampler, Span, Stretch, Tuned

# What one chain may record in a stretch. It also keeps the stretches of a large problem short.
_BUFFER_BYTES = 2**26


class Job(Protocol):
    """A request to sample, complete enough to start its run or to rebuild it from a file."""

    model: ClassVar[str]  # its name in a saved file

    @property
    def data(self) -> Data: ...

    @property
    def prior(self) -> GraphPrior: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def inputs(self) -> Any:
        """The arrays that all chains share."""

    def start(self, moves: tuple[str, ...] | None = None) -> "Run":
        """A run at its first iteration, with the given moves or those that suit the data."""

    def checks(self, run: "Run") -> list[Check]:
        """How far the run's chains agree."""

    def shape(self, stored: int | None) -> Shape:
        """What decides the memory of a run that stores this many draws per chain."""


@dataclass
class Run:
    """Chains part of the way through a plan. Each iteration's key depends on its number alone."""

    job: Job
    sampler: Sampler
    plan: Plan
    keys: np.ndarray  # (chains, 2) uint32
    chains: list[Any]
    trace: Trace
    iteration: int = 0
    climb: Climb = field(default_factory=Climb)
    # For `settings`: where its last stretch ran, and what stopped it if not its plan.
    remarks: dict[str, str] = field(default_factory=dict)
    _judged: tuple[int, list[Check]] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        """Given only a start for each superchain, its chains all get that one."""
        if (copies := len(self.keys) // len(self.chains)) > 1:
            self.chains = [deepcopy(chain) for chain in self.chains for _ in range(copies)]

    def next_stretch(self) -> tuple[Stretch, list[Any], Span]:
        """The arguments of `map_chains`.

        A stretch's ends depend on the plan alone, so a resumed run repeats them.
        """
        recorded = sum(leaf.nbytes for leaf in jax.tree.leaves(self.chains[0][:2]))
        capacity = int(np.clip(_BUFFER_BYTES // recorded, 2, self.sampler.stretch))
        longest = min(capacity, 8 + self.iteration)  # early in warm-up, tuning changes fast
        if self.iteration < self.plan.warmup:
            count = min(longest, self.plan.warmup - self.iteration)
        else:
            count = min(longest, self.trace.room(), self.plan.most - self.trace.length)
        span = Span(self.job.inputs, *map(np.int32, (self.iteration, count, self.plan.warmup)))
        return Stretch(self.sampler, capacity), list(zip(self.keys, self.chains, strict=True)), span

    def advance(self, placement: Placement | None = None, patience: Patience = lambda: True) -> int:
        """Run one stretch, by default on the CPU, and return its length."""
        placement, (stretch, owned, span) = placement or Placement.host(), self.next_stretch()
        self.take(map_chains(stretch, owned, span, placement, patience), span, placement)
        return int(span.length)

    def take(self, results: Sequence[Any], span: Span, placement: Placement) -> None:
        """Take in each chain's new state and record."""
        warming, count = self.iteration < self.plan.warmup, int(span.length)
        self.remarks = placement.described
        self.chains = [chain for chain, _ in results]
        if warming and isinstance(self.sampler, Tuned):
            self.chains = self.sampler.retune(self.chains, self.job.inputs)
        if not warming:
            records = [record for _, record in results]
            if records[0].imputed is not None:
                cells = self.job.data.missing.sum()  # the rest is padding
                records = [x._replace(imputed=x.imputed[:, :cells]) for x in records]
            self.trace.add(records, count)
        self.iteration += count
        if warming and self.plan.warmup < self.plan.longest_warmup:
            self.climb.add([record for _, record in results], count)
            if self.iteration == self.plan.warmup and self.climb.goes_on():
                longer = min(self.plan.warmup * 3 // 2, self.plan.longest_warmup)
                self.plan = replace(self.plan, warmup=longer)

    @property
    def checks(self) -> list[Check]:
        if self._judged is None or self._judged[0] != self.iteration:
            undone = self.trace.totals["undone"].max() / self.trace.length
            name = "share of iterations undone because rounding lost positive definiteness"
            try:
                checks = self.job.checks(self)
            except Exception as error:  # the draws must outlast their diagnostics
                cause = f"{type(error).__name__}: {error}"
                checks = [Check(f"number of errors in the diagnostics ({cause})", 1, 0, np.inf)]
            checks = [*checks, Check(name, undone, 0.01, np.inf)]
            self._judged = self.iteration, checks
        return self._judged[1]

    def prolong(self) -> None:
        """Allow twice the draws made so far, unless their number was given or was enough."""
        if self.plan.least < self.plan.most and not all(x.meets(x.limit) for x in self.checks):
            self.plan = replace(self.plan, most=2 * self.trace.length, gives_up=False)

    @property
    def finished(self) -> bool:
        trace = self.trace
        if trace.length >= self.plan.most:
            return True
        if trace.length < self.plan.least or trace.room() != trace.batch_size:
            return False
        progress = self.checks, trace.length
        return self.plan.is_met(*progress) or self.plan.is_hopeless(*progress)


def chain_seeds(seed: int, chains: int) -> tuple[np.ndarray, list[np.random.Generator]]:
    """A JAX key's words for each chain, and a generator for the start of each superchain."""
    pairs = [child.spawn(2) for child in np.random.SeedSequence(seed).spawn(chains)]
    keys = np.stack([first.generate_state(2) for first, _ in pairs])
    return keys, [np.random.default_rng(second) for _, second in pairs[: superchains(chains)]]

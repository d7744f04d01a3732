"""Advance chains in compiled stretches, which leaves room for progress, stopping and saving."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.draws.climb import Climb
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.trace import Record, Trace
from ggmsel.kernels.tools.loops import put
from ggmsel.kernels.tools.randomness import fold_in
from ggmsel.sampling.control.devices import Patience, map_chains
from ggmsel.sampling.control.job import Job, Sampler, Tuned

_BUFFER_BYTES = 2**26
_STRETCH_WORK = 3e9  # under two seconds on two cores
_PATIENT_WORK, _MOST_WEARY = (3e10, 9e10), 0.75


@dataclass(frozen=True)
class Stretch:
    """Up to ``capacity`` iterations of one chain, as a function for `map_chains`."""

    sampler: Sampler
    capacity: int

    def __call__(self, owned: tuple[Array, Any], shared: tuple[Any, ...]) -> tuple[Any, Record]:
        (key_words, chain), (inputs, start, count, warmup) = owned, shared
        key = jax.random.wrap_key_data(key_words, impl="threefry2x32")

        @jax.jit  # so that asking for its shapes does not trace it a second time
        def step(state: Any, iteration: Array) -> tuple[Any, Record]:
            return self.sampler.step(fold_in(key, iteration), state, inputs, iteration, warmup)

        def advance(index: Array, carry: tuple[Any, Record]) -> tuple[Any, Record]:
            state, kept = carry
            state, new = step(state, start + index)
            draw, imputed = jax.tree.map(lambda rows, row: put(rows, index, row), kept[:2], new[:2])
            return state, Record(draw, imputed, jax.tree.map(jnp.add, kept.totals, new.totals))

        state = self.sampler.open(chain)
        shapes = step.eval_shape(state, start)[1]
        rows = jax.tree.map(lambda x: jnp.zeros((self.capacity, *x.shape), x.dtype), shapes[:2])
        kept = Record(rows[0], rows[1], jax.tree.map(jnp.zeros_like, shapes.totals))
        state, kept = lax.fori_loop(jnp.zeros_like(count), count, advance, (state, kept))
        return self.sampler.close(state), kept


@dataclass(frozen=True)
class Plan:
    """How long to run: ``least`` draws, then on until the chains settle or ``most`` is reached."""

    warmup: int
    least: int
    most: int
    longest_warmup: int = 0  # warm-up goes on towards this while the chains still climb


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
    _judged: tuple[int, list[Check]] | None = field(default=None, init=False)

    def advance(self, method: str, patience: Patience = lambda: True) -> int:
        """Run one stretch; its ends depend on the plan alone, so a resumed run repeats them."""
        recorded = sum(leaf.nbytes for leaf in jax.tree.leaves(self.chains[0][:2]))
        capacity = int(np.clip(_BUFFER_BYTES // recorded, 2, self.sampler.stretch))
        longest = int(np.clip(_STRETCH_WORK / self._work(), 2, min(capacity, 8 + self.iteration)))
        warming = self.iteration < self.plan.warmup
        if warming:
            count = min(longest, self.plan.warmup - self.iteration)
        else:
            count = min(longest, self.trace.room(), self.plan.most - self.trace.length)
        shared = self.job.inputs, *map(np.int32, (self.iteration, count, self.plan.warmup))
        owned = list(zip(self.keys, self.chains, strict=True))
        results = map_chains(Stretch(self.sampler, capacity), owned, shared, method, patience)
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
        return count

    @property
    def checks(self) -> list[Check]:
        if self._judged is None or self._judged[0] != self.iteration:
            undone = self.trace.totals["undone"].max() / self.trace.length
            name = "share of iterations undone because rounding lost positive definiteness"
            checks = [*self.job.checks(self), Check(name, undone, 0.01, np.inf)]
            self._judged = self.iteration, checks
        return self._judged[1]

    @property
    def finished(self) -> bool:
        trace = self.trace
        if trace.length >= self.plan.most:
            return True
        if trace.length < self.plan.least or trace.room() != trace.batch_size:
            return False
        # The last of the precision costs the most, so a long run settles for less of it.
        weariness = float(np.interp(trace.length * self._work(), _PATIENT_WORK, (0, _MOST_WEARY)))
        return all(check.meets(check.aim(weariness)) for check in self.checks)

    def _work(self) -> float:
        """That of an iteration of all the chains."""
        return len(self.chains) * self.sampler.work(self.chains)


def chain_seeds(seed: int, chains: int) -> tuple[np.ndarray, list[np.random.Generator]]:
    """A JAX key's words and a generator for its start, for each chain."""
    pairs = [child.spawn(2) for child in np.random.SeedSequence(seed).spawn(chains)]
    keys = np.stack([first.generate_state(2) for first, _ in pairs])
    return keys, [np.random.default_rng(second) for _, second in pairs]

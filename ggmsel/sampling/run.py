"""Advance chains in compiled stretches, which leaves room for progress, stopping and saving."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from tqdm.auto import tqdm

from ggmsel.kernels.tools.loops import put
from ggmsel.kernels.tools.randomness import fold_in
from ggmsel.sampling.devices import map_chains
from ggmsel.sampling.machine import one_blas_thread, release_freed_memory
from ggmsel.sampling.trace import Record, Trace

Chain = dict[str, Any]  # all that a chain needs to go on, under the names it is saved by

_BUFFER_BYTES = 2**26
_CHECKPOINT_SECONDS = 30.0
_RELEASE_SECONDS = 1.0


class Sampler(Protocol):
    """The static description of a kind of chain. Equal samplers share compiled code."""

    @property
    def moves(self) -> tuple[str, ...]:
        """The extra moves of its graph kernel."""

    @property
    def stretch(self) -> int:
        """The most iterations worth running between two looks at the chains."""

    def open(self, chain: Chain, inputs: Any) -> Any:
        """Build the kernels' state."""

    def step(
        self, rng_key: Array, state: Any, inputs: Any, iteration: Array, warmup: Array
    ) -> tuple[Any, Record]: ...

    def close(self, state: Any) -> Chain:
        """The inverse of `open`."""


@dataclass(frozen=True)
class Stretch:
    """Up to ``capacity`` iterations of one chain, as a function for `map_chains`."""

    sampler: Sampler
    capacity: int

    def __call__(self, owned: tuple[Array, Chain], shared: tuple[Any, ...]) -> tuple[Chain, Record]:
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

        state = self.sampler.open(chain, inputs)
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


@dataclass
class Run:
    """Chains part of the way through a plan. Each iteration's key depends on its number alone."""

    sampler: Sampler
    inputs: Any
    plan: Plan
    keys: np.ndarray  # (chains, 2) uint32
    chains: list[Chain]
    trace: Trace
    iteration: int = 0

    def advance(self, method: str) -> int:
        """Run one stretch; its ends depend on the plan alone, so a resumed run repeats them."""
        recorded = sum(self.chains[0][name].nbytes for name in ("correlation", "latent"))
        capacity = int(np.clip(_BUFFER_BYTES // recorded, 2, self.sampler.stretch))
        warming = self.iteration < self.plan.warmup
        if warming:
            count = min(capacity, self.plan.warmup - self.iteration)
        else:
            count = min(capacity, self.trace.room(), self.plan.most - self.trace.length)
        shared = self.inputs, *map(np.int32, (self.iteration, count, self.plan.warmup))
        owned = list(zip(self.keys, self.chains, strict=True))
        results = map_chains(Stretch(self.sampler, capacity), owned, shared, method)
        self.chains = [chain for chain, _ in results]
        if not warming:
            self.trace.add([record for _, record in results], count)
        self.iteration += count
        return count

    def finished(self, settled: Callable[[], bool]) -> bool:
        trace = self.trace
        if trace.length >= self.plan.most:
            return True
        return trace.length >= self.plan.least and trace.room() == trace.batch_size and settled()


def chain_seeds(seed: int, chains: int) -> tuple[np.ndarray, list[np.random.Generator]]:
    """A JAX key's words and a generator for its start, for each chain."""
    pairs = [child.spawn(2) for child in np.random.SeedSequence(seed).spawn(chains)]
    keys = np.stack([first.generate_state(2) for first, _ in pairs])
    return keys, [np.random.default_rng(second) for _, second in pairs]


def complete(
    run: Run,
    settled: Callable[[], bool],
    method: str,
    progress: bool,
    checkpoint: Callable[[], None] | None = None,
) -> bool:
    """Run to the end of the plan. Returns False if Ctrl-C stopped it between two stretches."""
    plan = run.plan
    saved = released = time.monotonic()
    bar = tqdm(
        total=plan.warmup + plan.least, initial=run.iteration, desc="Sampling", disable=not progress
    )
    with _deferred_interrupt() as interrupted, one_blas_thread(), bar:
        while not (done := run.finished(settled)) and not interrupted.is_set():
            count = run.advance(method)
            if run.iteration > bar.total:
                bar.total = plan.warmup + plan.most
                bar.set_description("Sampling until the chains agree")
            bar.update(count)
            if time.monotonic() - released > _RELEASE_SECONDS:
                release_freed_memory()
                released = time.monotonic()
            if checkpoint and time.monotonic() - saved > _CHECKPOINT_SECONDS:
                checkpoint()
                saved = time.monotonic()
        bar.total = run.iteration if done else bar.total
        if checkpoint:
            checkpoint()
    return done


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that no half-recorded stretch is left behind."""
    flag = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        or jax.process_count() > 1  # one process stopping alone would leave the others waiting
    ):
        yield flag
        return

    def handle(*_: object) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)

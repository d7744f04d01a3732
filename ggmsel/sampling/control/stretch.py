"""A stretch: the iterations that one chain makes in one call of compiled code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.draws.trace import Record
from ggmsel.hardware import full_precision
from ggmsel.kernels.tools.loops import put
from ggmsel.kernels.tools.randomness import fold_in


class Sampler(Protocol):
    """How one kind of chain makes an iteration. Equal samplers share compiled code.

    A chain is a named tuple of all that it needs to go on. Its field names are saved with it.
    """

    @property
    def moves(self) -> tuple[str, ...]:
        """The extra moves of its graph kernel."""

    @property
    def stretch(self) -> int:
        """The most iterations worth running between two looks at the chains."""

    def open(self, chain: Any) -> Any:
        """Add what the kernels carry but a file need not hold, such as a matrix's inverse."""

    def step(
        self, rng_key: Array, state: Any, inputs: Any, iteration: Array, warmup: Array
    ) -> tuple[Any, Record]: ...

    def close(self, state: Any) -> Any:
        """The inverse of `open`."""

    def log_density(self, chain: Any, inputs: Any) -> Array:
        """The joint log density of the chain's position and the table, up to a constant."""


@runtime_checkable
class Tuned(Protocol):
    """A sampler that learns from all chains between stretches of warm-up."""

    def retune(self, chains: list[Any], inputs: Any) -> list[Any]: ...


class Span(NamedTuple):
    """What the chains of a stretch share."""

    inputs: Any
    start: Any  # the number of the first iteration
    length: Any
    warmup: Any


@dataclass(frozen=True)
class Stretch:
    """Up to ``capacity`` iterations of one chain, as a function for `map_chains`.

    A chain owns the words of its key, and its state. While it is under way it also owns its record.
    """

    sampler: Sampler
    capacity: int

    def _step(self, key_words: Array, span: Span) -> Callable[..., tuple[Any, Record]]:
        def step(state: Any, index: Array) -> tuple[Any, Record]:
            key = jax.random.wrap_key_data(key_words, impl="threefry2x32")
            iteration = span.start + index
            key = fold_in(key, iteration)
            return self.sampler.step(key, state, span.inputs, iteration, span.warmup)

        return step

    def _blank(self, step: Callable[..., Any], state: Any) -> Record:
        shapes = jax.eval_shape(step, state, jnp.int32(0))[1]
        rows = jax.tree.map(lambda x: jnp.zeros((self.capacity, *x.shape), x.dtype), shapes[:2])
        return Record(rows[0], rows[1], jax.tree.map(jnp.zeros_like, shapes.totals))

    @full_precision
    def __call__(self, owned: tuple[Array, Any], span: Span) -> tuple[Any, Record]:
        step = jax.jit(self._step(owned[0], span))  # so that its shapes cost no second tracing
        state = self.sampler.open(owned[1])
        start = state, self._blank(step, state)
        state, kept = lax.fori_loop(jnp.int32(0), span.length, partial(_advance, step), start)
        return self.sampler.close(state), kept

    # The same work in three parts, for a loop that runs in Python.
    def begin(self, owned: tuple[Array, Any], span: Span) -> tuple[Array, Any, Record]:
        state = self.sampler.open(owned[1])
        return owned[0], state, self._blank(self._step(owned[0], span), state)

    @full_precision
    def iterate(self, owned: tuple[Array, Any, Record], shared: tuple[Span, Array]) -> Any:
        return owned[0], *_advance(self._step(owned[0], shared[0]), shared[1], owned[1:])

    def end(self, owned: tuple[Array, Any, Record], _: None) -> tuple[Any, Record]:
        return self.sampler.close(owned[1]), owned[2]


def _advance(
    step: Callable[..., Any], index: Array, carry: tuple[Any, Record]
) -> tuple[Any, Record]:
    (state, new), kept = step(carry[0], index), carry[1]
    draw, imputed = jax.tree.map(lambda rows, row: put(rows, index, row), kept[:2], new[:2])
    return state, Record(draw, imputed, jax.tree.map(jnp.add, kept.totals, new.totals))

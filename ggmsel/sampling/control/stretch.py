"""A stretch: the iterations that one chain makes in one call of compiled code."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.draws.trace import Record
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

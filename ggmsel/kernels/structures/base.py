"""What a prior on edges needs in order to be sampled, and the updates of the paper's two."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from ggmsel.kernels.tools.metropolis import draw_share


@dataclass(frozen=True, eq=False)
class StructureKernel:
    """The updates of a `Structure`'s state. The defaults suit one that learns nothing."""

    prior: Any  # the structure

    def gamma_shapes(self) -> list[Array]:
        """The gamma variates that `draw` needs. They compile slowly, so one call draws all."""
        return []

    def draw(self, rng_key: Array, size: int, gammas: Array) -> Any:
        """A state from the prior without its positive-definite restriction."""
        return self.prior.initial(size)

    def update_share(self, state: Any, present: Array, values: Array, noise: Array) -> Any:
        """Reversibly redraw a probability whose conditional is a `Beta`."""
        return state

    def update(self, rng_key: Array, state: Any, present: Array) -> Any:
        """Move the rest of the state, given the matrix of edges. Its diagonal is true."""
        return state


class SharedKernel(StructureKernel):
    """For one inclusion probability that all pairs share."""

    def gamma_shapes(self) -> list[Array]:
        return list(self.prior.prior)

    def draw(self, rng_key: Array, size: int, gammas: Array) -> Array:
        return gammas[0] / (gammas[0] + gammas[1])

    def update_share(self, state: Array, present: Array, values: Array, noise: Array) -> Array:
        return draw_share(self.prior.conditional(present), state, noise)

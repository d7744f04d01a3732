"""What a model must offer to be run, stopped, saved and extended."""

from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

from jax import Array

from ggmsel.draws.diagnostics import Check
from ggmsel.draws.trace import Record
from ggmsel.models import GraphPrior
from ggmsel.rows.data import Data
from ggmsel.sampling.control.settings import Settings

if TYPE_CHECKING:
    from ggmsel.sampling.control.run import Run


class Sampler(Protocol):
    """The static description of a kind of chain. Equal samplers share compiled code.

    A chain is a named tuple of all that it needs to go on. Its field names are saved with it.
    """

    @property
    def moves(self) -> tuple[str, ...]:
        """The extra moves of its graph kernel."""

    @property
    def stretch(self) -> int:
        """The most iterations worth running between two looks at the chains."""

    def work(self, chains: list[Any]) -> float:
        """That of one chain's iteration, in the units of `effort`."""

    def open(self, chain: Any) -> Any:
        """Build the kernels' state."""

    def step(
        self, rng_key: Array, state: Any, inputs: Any, iteration: Array, warmup: Array
    ) -> tuple[Any, Record]: ...

    def close(self, state: Any) -> Any:
        """The inverse of `open`."""


@runtime_checkable
class Tuned(Protocol):
    """A sampler that learns from all chains between stretches of warm-up."""

    def retune(self, chains: list[Any], inputs: Any) -> list[Any]: ...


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

    def check_memory(self, stored: int | None) -> None:
        """Refuse to store this many draws per chain if they cannot fit."""

"""What every result offers, whether it holds one run or several."""

from abc import ABC, abstractmethod
from typing import Self

from ggmsel import driver
from ggmsel.errors import warn
from ggmsel.sampling.control.devices import ChainMethod
from ggmsel.sampling.control.run import Run

Notice = tuple[str, type[Warning]]


class Result(ABC):
    """A result never changes: `extend` returns a new one."""

    @property
    @abstractmethod
    def _runs(self) -> list[Run]: ...

    @abstractmethod
    def _with_runs(self, runs: list[Run]) -> Self: ...

    @abstractmethod
    def _notices(self) -> list[Notice]:
        """What the user must be warned of."""

    @property
    def converged(self) -> bool:
        """Whether every one of the `diagnostics` passed."""
        return all(check.meets(check.limit) for run in self._runs for check in run.checks)

    def _repr_html_(self) -> str:
        from ggmsel.results.notebook import as_html  # which imports every kind of result

        return as_html(self)

    def extend(
        self, draws: int, *, progress: bool = True, chain_method: ChainMethod = "auto"
    ) -> Self:
        """A new result whose chains have each gone on for ``draws`` more."""
        result = self._with_runs(driver.extend(self._runs, draws, chain_method, progress))
        announce(result)
        return result


def announce(result: Result) -> None:
    """Give the result's warnings."""
    for message, category in result._notices():
        warn(message, category)


def was_interrupted(result: Result) -> bool:
    return not all(run.finished for run in result._runs)

"""The checked arguments that determine a mixture's draws."""

from dataclasses import dataclass

from ggmsel.sampling.control.settings import Settings


@dataclass
class MixtureSettings(Settings):
    slots: int
    finite: bool
    concentration: float | None
    model: str = "released"  # the paper's, as the first release ran it without being asked

    def __post_init__(self) -> None:
        super().__post_init__()
        value = self.concentration
        if value is not None and not (isinstance(value, int | float) and 0 < value < float("inf")):
            raise ValueError(f"concentration must be a positive number or None, not {value!r}")

    @property
    def related(self) -> bool:
        return self.model == "related"

    @property
    def fixed_concentration(self) -> float | None:
        """None where the process learns it. Related clusters that were asked for rarely empty."""
        if self.concentration is not None or not self.finite:
            return self.concentration
        return 4.0 if self.related else 1.0

"""The checked arguments that determine a mixture's draws."""

from dataclasses import dataclass

from ggmsel.sampling.settings import Settings


@dataclass
class MixtureSettings(Settings):
    slots: int
    finite: bool
    concentration: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        value = self.concentration
        if value is not None and not (isinstance(value, int | float) and 0 < value < float("inf")):
            raise ValueError(f"concentration must be a positive number or None, not {value!r}")

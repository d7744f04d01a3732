"""The checked arguments that determine a run's draws."""

from dataclasses import dataclass

from ggmsel.errors import whole_number
from ggmsel.kernels.griddy import GRID_SIZE


@dataclass
class Settings:
    chains: int
    warmup: int | None
    draws: int | None
    seed: int

    def __post_init__(self) -> None:
        self.chains = whole_number("chains", self.chains)
        self.warmup = None if self.warmup is None else whole_number("warmup", self.warmup, 0)
        self.draws = None if self.draws is None else whole_number("draws", self.draws)
        self.seed = whole_number("seed", self.seed, 0)


@dataclass
class SingleSettings(Settings):
    sampler: str = "auto"
    grid_size: int = GRID_SIZE

    def __post_init__(self) -> None:
        super().__post_init__()
        self.grid_size = whole_number("grid_size", self.grid_size, 4)
        if self.sampler not in ("auto", "griddy", "paper"):
            raise ValueError(f"sampler must be 'auto', 'griddy' or 'paper', not {self.sampler!r}")

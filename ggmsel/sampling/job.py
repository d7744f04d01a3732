"""A request to sample, complete enough to start its run or to rebuild it from a file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ggmsel.models import GraphPrior
from ggmsel.sampling import mixture, single
from ggmsel.sampling.data import Data
from ggmsel.sampling.run import Run
from ggmsel.sampling.settings import MixtureSettings, SingleSettings


@dataclass(frozen=True, eq=False)
class Job:
    data: Data
    prior: GraphPrior
    settings: SingleSettings | MixtureSettings
    start_labels: np.ndarray | None = None

    @cached_property
    def inputs(self) -> Any:
        if isinstance(self.settings, SingleSettings):
            return single.inputs_for(self.data, self.prior)
        return mixture.inputs_for(self.data, self.prior, self.settings)

    def start(self) -> Run:
        if isinstance(self.settings, SingleSettings):
            return single.start(self.data, self.inputs, self.settings)
        return mixture.start(self.data, self.inputs, self.settings, self.start_labels)

    def sampler(self, moves: tuple[str, ...]) -> single.SingleSampler | mixture.MixtureSampler:
        if isinstance(self.settings, MixtureSettings):
            return mixture.MixtureSampler(moves)
        return single.SingleSampler(
            moves, self.settings.sampler == "paper", self.settings.grid_size
        )

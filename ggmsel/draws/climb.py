"""Whether chains in warm-up are still on their way to the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ggmsel.draws.trace import Record

_DRIFT = 1.5  # a steady trend gives 3.5, and four chains at rest rarely give 1


@dataclass
class Climb:
    """(chains, iterations, 2): each chain's number of edges and the sum of its log scales."""

    history: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 2)))

    def add(self, records: Sequence[Record], count: int) -> None:
        def summaries(draw: dict[str, np.ndarray]) -> np.ndarray:
            edges = [np.count_nonzero(x) for x in draw["correlation"][:count]]
            return np.column_stack(
                [edges, np.log(draw["scales"][:count]).reshape(count, -1).sum(1)]
            )

        new = np.array([summaries(record.draw) for record in records])
        self.history = np.concatenate([self.history, new], axis=1) if self.history.size else new

    def goes_on(self) -> bool:
        """Whether the last two quarters of warm-up differ by more than the chains fluctuate."""
        quarter = self.history.shape[1] // 4
        before, last = self.history[:, -2 * quarter : -quarter], self.history[:, -quarter:]
        shift = np.abs(last.mean(axis=(0, 1)) - before.mean(axis=(0, 1)))
        return bool(np.any(shift > _DRIFT * np.sqrt(last.var(axis=1).mean(axis=0)) + 1e-9))

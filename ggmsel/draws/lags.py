"""Stored draws of a temporal network, and which of their lags count as edges."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ggmsel.draws.diagnostics import Check, EdgeEstimates, counted_estimates, edge_checks
from ggmsel.draws.graph import GraphDraws, flatten
from ggmsel.draws.trace import Thinned

NEGLIGIBLE_LAG = 0.02  # the size below which a lag is no edge, where every lag is present
PARTS = "small_lag_scale", "large_lags"  # their names in a store, unless no lag can be small


@dataclass(frozen=True, eq=False)
class LagDraws(GraphDraws):
    """``partial`` has a column for each ordered pair of variables."""

    small_scale: np.ndarray | None = None  # (draws,): where it is above 0, every lag is present
    large_count: np.ndarray | None = None  # (draws,): the cross lags that have a large part

    @property
    def is_own(self) -> np.ndarray:
        return np.eye(self.size, dtype=bool).ravel()

    def least_sizes(self, min_size: float | None) -> np.ndarray:
        """For each draw, the size that a lag must exceed to count. At 0, presence is enough."""
        if min_size is not None:
            return np.full(len(self), max(min_size, np.finfo(float).tiny))
        dense = np.zeros(len(self), bool) if self.small_scale is None else self.small_scale > 0
        return NEGLIGIBLE_LAG * dense

    def counted(self, min_size: float | None = None, signed: bool = True) -> GraphDraws:
        """The draws without the lags that are too small or, if ``signed``, oppose their mean."""
        if not (least := self.least_sizes(min_size)).any():
            return self
        values, exempt = self.partial.data, np.repeat(least == 0, np.diff(self.partial.indptr))
        signs = np.sign(self.mean_partial).astype(np.int8)  # dense draws make these arrays large
        sizes = signs[self.partial.indices] * values if signed else np.abs(values)
        kept = self.with_values(values * (exempt | (sizes > least.max()))).copy()
        kept.eliminate_zeros()
        return replace(self, partial=kept)

    @cached_property
    def _counted(self) -> tuple[EdgeEstimates, np.ndarray]:
        counted = self.counted()
        return counted_estimates(counted), np.diff(counted.partial.indptr)

    def estimates(self, min_size: float | None = None) -> EdgeEstimates:
        """The probability that each lag counts as an edge."""
        return self._counted[0] if min_size is None else counted_estimates(self.counted(min_size))

    @property
    def edge_counts(self) -> np.ndarray:
        """(chains, draws): how many lags count as edges."""
        return self.by_chain(self._counted[1])

    def checks(self, where: str = "") -> list[Check]:
        return edge_checks(self.estimates(), self, f" in the temporal network{where}")


def stored_lags(store: Thinned) -> LagDraws:
    """The temporal network of a run that has one graph."""
    scales, parts = flatten(store["scales"]), (flatten(store[x]) for x in PARTS if x in store.names)
    return LagDraws(len(store["scales"]), store["lags"], scales, scales, None, *parts)

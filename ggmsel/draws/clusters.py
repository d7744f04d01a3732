"""Stored draws of a mixture, with its slots matched to clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ggmsel.draws import partitions
from ggmsel.draws.diagnostics import Check, counted_estimates, edge_checks, scalar_checks
from ggmsel.draws.graph import GraphDraws, flatten
from ggmsel.draws.trace import Thinned

_CHECKED_ROWS = 5  # the graph of a smaller cluster is its prior, and says nothing of the chains


@dataclass(frozen=True, eq=False)
class ClusterDraws:
    """A ``finite`` mixture has a cluster for each slot, even an empty one."""

    store: Thinned
    slots: int
    finite: bool

    @property
    def labels(self) -> np.ndarray:
        """(draws, rows): each row's slot."""
        return flatten(self.store["labels"])

    @cached_property
    def point(self) -> np.ndarray:
        return partitions.central_partition(self.labels, self.slots)

    @cached_property
    def matching(self) -> tuple[np.ndarray, np.ndarray]:
        count = self.slots if self.finite else self.point.max() + 1
        return partitions.match(self.labels, self.point, self.slots, count)

    @cached_property
    def sizes(self) -> np.ndarray:
        """(draws, slots)"""
        return np.array([np.bincount(labels, minlength=self.slots) for labels in self.labels])

    def of_slots(self, slots: np.ndarray) -> GraphDraws:
        """The draws of one slot per draw."""
        everything, draws = self.store["correlation"].tocoo(), np.arange(len(slots))
        pairs = everything.shape[1] // self.slots
        kept = everything.col // pairs == slots[everything.row]
        cells = everything.row[kept], everything.col[kept] % pairs
        partial = sparse.csr_array((-everything.data[kept], cells), (len(slots), pairs))
        rest = (flatten(self.store[x])[draws, slots] for x in ("scales", "inflation", "mean"))
        return GraphDraws(len(self.store["labels"]), partial, *rest)

    def checks(self) -> list[Check]:
        mean_gap, row_gap = partitions.disagreement(self.store["labels"])
        checks = [
            Check("mean gap between chains in co-clustering", mean_gap, 0.05, 0.025),
            Check("largest gap between chains in one row's co-clustering", row_gap, 0.4, 0.25),
            *scalar_checks({"log likelihood": self.store["log_likelihood"]}),
        ]
        for cluster in np.flatnonzero(np.bincount(self.point) >= _CHECKED_ROWS):
            draws = self.of_slots(self.matching[0][:, cluster])
            checks += edge_checks(counted_estimates(draws), draws, f" in cluster {cluster}")
        return checks

"""Stored draws of a mixture, with its slots matched to clusters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ggmsel.draws import partitions
from ggmsel.draws.diagnostics import (
    Check,
    by_superchain,
    counted_estimates,
    edge_checks,
    scalar_checks,
)
from ggmsel.draws.graph import GraphDraws, flatten
from ggmsel.draws.lags import PARTS, LagDraws
from ggmsel.draws.trace import Thinned

_MEAN_GAP = 0.05  # in co-clustering, beyond which two chains disagree
_CHECKED_ROWS = 5  # the graph of a smaller cluster is its prior, and says nothing of the chains


@dataclass(frozen=True, eq=False)
class ClusterDraws:
    """The sampler keeps its clusters in numbered slots, whose numbers change between draws.

    A ``finite`` mixture has a cluster for each slot, even an empty one.
    """

    store: Thinned
    slots: int
    finite: bool

    @property
    def labels(self) -> np.ndarray:
        """(draws, members): the slot of each row or, in a mixture of people, of each person."""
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
        """The number of rows in each slot, as (draws, slots)."""
        return np.array([np.bincount(labels, minlength=self.slots) for labels in self.labels])

    def of_chains(self, chains: list[int]) -> "ClusterDraws":
        if len(chains) == (count := len(self.store["labels"])):
            return self
        return replace(self, store=self.store.of_chains(chains, count))

    @property
    def _by_start(self) -> np.ndarray:
        """The labels of each chain, or of each superchain's chains laid end to end."""
        labels = by_superchain(self.store["labels"])
        return labels.reshape(len(labels), -1, labels.shape[-1])

    @cached_property
    def chains_by_mode(self) -> list[list[int]]:
        """Group the chains that agree on co-clustering, or have the same central partition."""
        labels, modes = self._by_start, [[0]]

        def agree(pair: list[int]) -> bool:
            if partitions.disagreement(labels[pair])[0] <= _MEAN_GAP:
                return True
            centres = (partitions.central_partition(labels[x], self.slots) for x in pair)
            return partitions.moved_share(*centres) <= partitions.SAME_MODE

        for chain in range(1, len(labels)):
            if mode := next((x for x in modes if agree([x[0], chain])), None):
                mode.append(chain)
            else:
                modes.append([chain])
        chains = by_superchain(np.arange(len(self.store["labels"])))
        return [chains[mode].ravel().tolist() for mode in modes]

    def _entries(self, name: str, slots: np.ndarray) -> sparse.csr_array:
        everything = self.store[name].tocoo()
        width = everything.shape[1] // self.slots
        kept = everything.col // width == slots[everything.row]
        cells = everything.row[kept], everything.col[kept] % width
        return sparse.csr_array((everything.data[kept], cells), (len(slots), width))

    def of_slots(self, slots: np.ndarray) -> GraphDraws:
        """Follow a graph through the draws, given the slot that holds it in each."""
        draws = np.arange(len(slots))
        rest = (flatten(self.store[x])[draws, slots] for x in ("scales", "inflation", "mean"))
        return GraphDraws(len(self.store["labels"]), -self._entries("correlation", slots), *rest)

    def lags_of_slots(self, slots: np.ndarray) -> LagDraws | None:
        """Likewise follow a cluster's lags, if it has any."""
        if "lags" not in self.store.names:
            return None
        chains, names = len(self.store["labels"]), ("scales", *PARTS)
        stored = (flatten(self.store[x]) for x in names if x in self.store.names)
        scales, *parts = (x[np.arange(len(slots)), slots] for x in stored)
        return LagDraws(chains, self._entries("lags", slots), scales, scales, None, *parts)

    def checks(self) -> list[Check]:
        mean_gap, row_gap = partitions.disagreement(self._by_start)
        checks = [
            Check("mean gap between chains in co-clustering", mean_gap, _MEAN_GAP, 0.025),
            Check("largest gap between chains in one row's co-clustering", row_gap, 0.4, 0.25),
            *scalar_checks({"log likelihood": self.store["log_likelihood"]}),
        ]
        if "degrees" in self.store.names:
            checks += scalar_checks({"degrees of freedom": self.store["degrees"]})
        for cluster in np.flatnonzero(np.bincount(self.point) >= _CHECKED_ROWS):
            draws = self.of_slots(self.matching[0][:, cluster])
            checks += edge_checks(counted_estimates(draws), draws, f" in cluster {cluster}")
            if (lags := self.lags_of_slots(self.matching[0][:, cluster])) is not None:
                checks += lags.checks(f" of cluster {cluster}")
        return checks

"""Stored draws of one graph, in standardised units, and the arithmetic on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ggmsel.draws.trace import Thinned

_BLOCK_BYTES = 2**26


def symmetric(entries: np.ndarray, size: int, diagonal: np.ndarray | float) -> np.ndarray:
    """The matrices whose upper triangles lie along the last axis."""
    upper = np.triu_indices(size, 1)
    matrices = np.zeros((*entries.shape[:-1], size, size), entries.dtype)
    matrices[..., upper[0], upper[1]] = matrices[..., upper[1], upper[0]] = entries
    matrices[..., np.arange(size), np.arange(size)] = diagonal
    return matrices


def evenly(count: int, most: int) -> np.ndarray:
    """At most ``most`` evenly spaced numbers below ``count``."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


def flatten(values: np.ndarray) -> np.ndarray:
    """Merge the axes of chains and draws."""
    return values.reshape(-1, *values.shape[2:])


def with_values(matrix: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """Other values in the same places; the two matrices share their indices."""
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


@dataclass(frozen=True, eq=False)
class EdgeDraws:
    """Draws of the values on a network's edges, with the first chain's draws first."""

    chains: int
    partial: sparse.csr_array  # (draws, pairs): partial correlations, or lag coefficients

    def __len__(self) -> int:
        return self.partial.shape[0]

    @property
    def edgewise(self) -> "EdgeDraws":
        """The draws by which to compare edges between graphs. An approximation has better ones."""
        return self

    @cached_property
    def mean_partial(self) -> np.ndarray:
        """The posterior mean for each pair, in which an absent edge counts as 0."""
        return self.group_means(self.partial.data, 1)[0]

    def share_beyond(self, size: float) -> np.ndarray:
        """For each pair, the share of draws in which its absolute value exceeds ``size``."""
        return self.group_means(np.abs(self.partial.data) > size, 1)[0]

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, -1, *values.shape[1:])

    def with_values(self, values: np.ndarray) -> sparse.csr_array:
        """A matrix like `partial` with other values on the present edges."""
        return with_values(self.partial, values)

    def dense_partial(self, pairs: np.ndarray) -> np.ndarray:
        """(draws, pairs), filled in blocks so that no second copy of the draws is made."""
        dense = np.empty((len(self), len(pairs)))
        step = max(1, _BLOCK_BYTES // (64 * len(pairs)))
        for start in range(0, len(self), step):
            self.partial[start : start + step][:, pairs].toarray(out=dense[start : start + step])
        return dense

    def group_means(self, values: np.ndarray, groups: int) -> np.ndarray:
        """Per pair, the mean of `with_values` over each of ``groups`` equal runs of draws."""
        length, (_, pairs) = len(self) // groups, self.partial.shape
        ends = self.partial.indptr[::length][: groups + 1]
        parts = map(slice, ends[:-1], ends[1:])
        return (
            np.array([np.bincount(self.partial.indices[x], values[x], pairs) for x in parts])
            / length
        )

    def total_strength(self) -> np.ndarray:
        """The sum of the absolute values in each draw."""
        return np.array([np.abs(self.edges_of(draw)[1]).sum() for draw in range(len(self))])

    def edges_of(self, draw: int) -> tuple[np.ndarray, np.ndarray]:
        part = slice(*self.partial.indptr[draw : draw + 2])
        return self.partial.indices[part], self.partial.data[part]

    @cached_property
    def _quantiles(self) -> dict[tuple[float, ...], np.ndarray]:
        return {}

    def quantiles(self, probabilities: tuple[float, ...]) -> np.ndarray:
        """Per pair, counting the zeros of the draws that lack the edge. The array is read-only."""
        if probabilities not in self._quantiles:
            ranks = np.array([round(x * (len(self) - 1)) for x in probabilities])
            self._quantiles[probabilities] = self._order_statistics(ranks)
            self._quantiles[probabilities].flags.writeable = False
        return self._quantiles[probabilities]

    def _order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        """Sort a block of pairs at a time, and only those present often enough to reach a rank."""
        results = np.zeros((len(ranks), self.partial.shape[1]))
        present = np.bincount(self.partial.indices, minlength=self.partial.shape[1])
        wanted = np.flatnonzero(present > min(ranks.min(), len(self) - 1 - ranks.max()))
        step = max(1, _BLOCK_BYTES // (8 * len(self)))
        for start in range(0, len(wanted), step):
            pairs = wanted[start : start + step]
            block = self.partial[:, pairs[0] : pairs[-1] + 1].T.tocsr()[pairs - pairs[0]]
            results[:, pairs] = np.sort(block.toarray())[:, ranks].T
        return results


@dataclass(frozen=True, eq=False)
class GraphDraws(EdgeDraws):
    """Draws of a whole precision matrix. Each array has one row per draw."""

    scales: np.ndarray  # roots of the precision's diagonal
    inflation: np.ndarray  # each variable's variance over its variance given the others
    means: np.ndarray | None  # None where the mean was integrated out

    @property
    def size(self) -> int:
        return self.scales.shape[1]

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.size, 1)

    def mean_precision(self) -> np.ndarray:
        total = np.zeros(self.partial.shape[1])
        for draw, scales in enumerate(self.scales):
            edges, values = self.edges_of(draw)
            total[edges] -= values * scales[self.pairs[0][edges]] * scales[self.pairs[1][edges]]
        return symmetric(total / len(self), self.size, np.mean(self.scales**2, axis=0))

    def precisions(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The chosen draws' numbers and dense precisions, a few at a time."""
        step = max(1, _BLOCK_BYTES // (8 * self.size**2))
        for start in range(0, len(chosen), step):
            block = chosen[start : start + step]
            correlation = symmetric(-self.partial[block].toarray(), self.size, 1.0)
            yield block, correlation * self.scales[block, :, None] * self.scales[block, None, :]

    def by_graph(self) -> list[list[int]]:
        """The draws that visited each graph, the most visited graph first."""
        visits: dict[bytes, list[int]] = {}
        for draw in range(len(self)):
            visits.setdefault(self.edges_of(draw)[0].tobytes(), []).append(draw)
        return sorted(visits.values(), key=len, reverse=True)


def stored_graph(store: Thinned) -> GraphDraws:
    """The draws of a run that has one graph."""
    return GraphDraws(
        chains=len(store["scales"]),
        partial=with_values(store["correlation"], -store["correlation"].data),
        scales=flatten(store["scales"]),
        inflation=flatten(store["inflation"]),
        means=flatten(store["mean"]) if "mean" in store.names else None,
    )

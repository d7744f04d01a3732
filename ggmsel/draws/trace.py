"""What a run keeps of its iterations. Memory follows edges x draws, never p^2 x draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# The matrices that are mostly zeros.
SPARSE = "correlation", "between_correlation", "lags", "differing_centres"
_PER_PERSON = "person_"  # the prefix of the draws that are thinned like the imputed cells
_MAX_BATCHES = 8
_MOST_BYTES, _LEAST_LIMIT = 400 * 2**20, 128  # a store is thinned to fit, but only so far


class Record(NamedTuple):
    """What an iteration reports or, with a leading axis or summed, a stretch of them."""

    draw: dict[str, Any]  # stored
    imputed: Any  # stored, but thinned harder
    totals: dict[str, Any]  # summed; "edges" also by batch


def upper_entries(matrices: np.ndarray) -> np.ndarray:
    """Each pair of variables once, in row-major order, from the last two axes."""
    size = matrices.shape[-1]
    return matrices[..., np.tri(size, k=-1, dtype=bool).T]


@dataclass
class Thinned:
    """Every ``stride``-th draw of each chain; the stride doubles to stay within ``limit``.

    A limit comes down if the draws would take much memory, as those of dense graphs do.

    Reading a name gives an array (chains, draws, ...), or for one in `SPARSE` a sparse
    (chains * draws, entries). It is the store's only copy, and read-only.
    """

    limit: int | None
    stride: int = 1
    joined: dict[str, Any] = field(default_factory=dict)
    recent: dict[str, list[list[Any]]] = field(default_factory=dict)  # pieces, by chain

    @property
    def names(self) -> list[str]:
        return list(self.joined | self.recent)

    def add(self, chains: Sequence[dict[str, Any]], start: int, count: int) -> None:
        """Take in the iterations from ``start`` on, counted from the end of warm-up."""
        kept = slice(-start % self.stride, count, self.stride)
        for name in chains[0]:
            if name not in self.recent:
                self._reopen(name, len(chains), 1)
            for pieces, draws in zip(self.recent[name], chains, strict=True):
                pieces.append(_compact(name, draws[name][kept]))
        if self.limit is not None and self._bytes() > _MOST_BYTES:
            self.limit = min(self.limit, max((start + count - 1) // self.stride, _LEAST_LIMIT))
        while self.limit is not None and start + count > self.limit * self.stride:
            self.stride *= 2
            for name in self.names:
                self._join(name)
                self._reopen(name, len(chains), 2)

    def of_chains(self, chosen: list[int], chains: int) -> "Thinned":
        """The draws of some of the ``chains``."""
        kept = {}
        for name in self.names:
            draws = self[name]
            rows = np.arange(draws.shape[0]).reshape(chains, -1)[chosen].ravel()
            kept[name] = draws[rows]
        return Thinned(self.limit, self.stride, kept)

    def _bytes(self) -> int:
        pieces = (piece for chains in self.recent.values() for chain in chains for piece in chain)
        return sum(
            x.data.nbytes + x.indices.nbytes if sparse.issparse(x) else x.nbytes for x in pieces
        )

    def __getitem__(self, name: str) -> Any:
        self._join(name)
        if name not in SPARSE:
            self.joined[name].flags.writeable = False
        return self.joined[name]

    def _join(self, name: str) -> None:
        if chains := self.recent.get(name):
            pieces = [piece for chain in chains for piece in chain]
            if name in SPARSE:
                self.joined[name] = sparse.vstack(pieces, format="csr")
            else:
                whole = np.concatenate(pieces)
                shape = len(chains), len(whole) // len(chains), *whole.shape[1:]
                self.joined[name] = whole.reshape(shape)
            del self.recent[name]

    def _reopen(self, name: str, chains: int, step: int) -> None:
        """Take every ``step``-th joined draw as the first piece of its chain."""
        whole = self.joined.pop(name, None)
        if whole is None:
            self.recent[name] = [[] for _ in range(chains)]
        elif name in SPARSE:
            length = whole.shape[0] // chains
            starts = range(0, whole.shape[0], length)
            self.recent[name] = [[whole[x : x + length : step]] for x in starts]
        else:
            self.recent[name] = [[draws[::step]] for draws in whole]


def _by_store(record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a record's draws into the ordinary ones and those that are thinned harder."""
    large = {name: x for name, x in record.draw.items() if name.startswith(_PER_PERSON)}
    ordinary = {name: x for name, x in record.draw.items() if name not in large}
    return ordinary, large if record.imputed is None else large | {"cells": record.imputed}


def _compact(name: str, draws: np.ndarray) -> Any:
    """A copy that lets go of the stretch's buffer."""
    if name not in SPARSE:
        return draws.copy()
    if name == "lags":
        return sparse.csr_array(draws.reshape(len(draws), math.prod(draws.shape[1:])))
    size, graphs = draws.shape[-1], math.prod(draws.shape[1:-2])
    pairs, places = size * (size - 1) // 2, np.flatnonzero(draws != 0)
    places = places[places // size % size < places % size]
    draw, graph, i, j = np.unravel_index(places, (len(draws), graphs, size, size))
    columns = graph * pairs + i * (2 * size - i - 3) // 2 + j - 1
    starts = np.searchsorted(draw, np.arange(len(draws) + 1))
    parts = draws.flat[places], columns.astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array(parts, (len(draws), graphs * pairs))


@dataclass
class Trace:
    """Stored draws, running totals, and batch sums of the edge estimates for their errors."""

    draws: Thinned
    imputed: Thinned
    length: int = 0  # iterations per chain since warm-up
    totals: dict[str, np.ndarray] = field(default_factory=dict)  # each (chains, ...)
    batch_size: int = 8
    batches: list[np.ndarray] = field(default_factory=list)  # each (chains, pairs)

    def of_chains(self, chosen: list[int]) -> "Trace":
        if len(chosen) == (chains := len(self.totals["undone"])):
            return self
        draws, imputed = (x.of_chains(chosen, chains) for x in (self.draws, self.imputed))
        totals = {name: x[chosen] for name, x in self.totals.items()}
        batches = [x[chosen] for x in self.batches]
        return Trace(draws, imputed, self.length, totals, self.batch_size, batches)

    def room(self) -> int:
        """How many iterations the current batch can still take."""
        return self.batch_size - self.length % self.batch_size

    def batch_lengths(self) -> np.ndarray:
        starts = self.batch_size * np.arange(len(self.batches))
        return np.minimum(self.batch_size, self.length - starts)

    def add(self, records: Sequence[Record], count: int) -> None:
        """Take in ``count`` iterations of every chain; they must fit in `room`."""
        ordinary, large = zip(*map(_by_store, records), strict=True)
        self.draws.add(ordinary, self.length, count)
        if large[0]:
            self.imputed.add(large, self.length, count)
        for chain, record in enumerate(records):
            self._add_totals(record.totals, chain, len(records))
        self.length += count
        if self.length == _MAX_BATCHES * self.batch_size:
            self.batch_size *= 2
            self.batches = [
                a + b for a, b in zip(self.batches[::2], self.batches[1::2], strict=True)
            ]

    def _add_totals(self, totals: dict[str, Any], chain: int, chains: int) -> None:
        for name, total in totals.items():
            if name == "edges":
                total = upper_entries(total)
                if len(self.batches) * self.batch_size == self.length:
                    self.batches.append(np.zeros((chains, *total.shape), np.float32))
                self.batches[-1][chain] += total
            if name not in self.totals:
                self.totals[name] = np.zeros((chains, *total.shape), total.dtype)
            self.totals[name][chain] += total

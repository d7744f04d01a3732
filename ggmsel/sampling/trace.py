"""What a run keeps of its iterations. Memory follows edges x draws, never p^2 x draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

_MAX_BATCHES = 8


class Record(NamedTuple):
    """What an iteration reports or, with a leading axis or summed, a stretch of them."""

    draw: dict[str, Any]  # stored; "correlation" sparsely
    imputed: Any  # stored, but thinned harder
    totals: dict[str, Any]  # summed; "edges" also by batch


def upper_entries(matrices: np.ndarray) -> np.ndarray:
    """Each pair of variables once, in row-major order, from the last two axes."""
    size = matrices.shape[-1]
    return matrices[..., np.tri(size, k=-1, dtype=bool).T]


def join(pieces: Sequence[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    return (
        sparse.vstack(pieces, format="csr")
        if sparse.issparse(pieces[0])
        else np.concatenate(pieces)
    )


@dataclass
class Thinned:
    """Every ``stride``-th draw of each chain; the stride doubles to stay within ``limit``."""

    limit: int | None
    stride: int = 1
    pieces: dict[str, list[list[Any]]] = field(default_factory=dict)  # by name, then by chain

    def add(self, chains: Sequence[dict[str, Any]], start: int, count: int) -> None:
        """Take in the iterations from ``start`` on, counted from the end of warm-up."""
        kept = slice(-start % self.stride, count, self.stride)
        for chain, draws in enumerate(chains):
            for name, values in draws.items():
                piece = values[kept].copy()
                if name == "correlation":
                    entries = upper_entries(piece)
                    piece = sparse.csr_array(
                        entries.reshape(len(piece), np.prod(entries.shape[1:]))
                    )
                self.pieces.setdefault(name, [[] for _ in chains])[chain].append(piece)
        while self.limit is not None and start + count > self.limit * self.stride:
            self.stride *= 2
            for name in self.pieces:
                self.pieces[name] = [[draws[::2].copy()] for draws in self.by_chain(name)]

    def by_chain(self, name: str) -> list[Any]:
        for pieces in self.pieces[name]:
            pieces[:] = [join(pieces)]
        return [pieces[0] for pieces in self.pieces[name]]

    def __getitem__(self, name: str) -> Any:
        """An array (chains, draws, ...), or for "correlation" a sparse (chains * draws, pairs)."""
        chains = self.by_chain(name)
        return join(chains) if name == "correlation" else np.stack(chains)


@dataclass
class Trace:
    """Stored draws, running totals, and batch sums of the edge estimates for their errors."""

    draws: Thinned
    imputed: Thinned
    length: int = 0  # iterations per chain since warm-up
    totals: dict[str, np.ndarray] = field(default_factory=dict)  # each (chains, ...)
    batch_size: int = 8
    batches: list[np.ndarray] = field(default_factory=list)  # each (chains, pairs)

    def room(self) -> int:
        """How many iterations the current batch can still take."""
        return self.batch_size - self.length % self.batch_size

    def batch_lengths(self) -> np.ndarray:
        starts = self.batch_size * np.arange(len(self.batches))
        return np.minimum(self.batch_size, self.length - starts)

    def add(self, records: Sequence[Record], count: int) -> None:
        """Take in ``count`` iterations of every chain; they must fit in `room`."""
        self.draws.add([record.draw for record in records], self.length, count)
        if records[0].imputed is not None:
            self.imputed.add([{"cells": record.imputed} for record in records], self.length, count)
        for name in records[0].totals:
            total = np.stack([record.totals[name] for record in records])
            if name == "edges":
                total = upper_entries(total)
                if self.length % self.batch_size == 0:
                    self.batches.append(np.zeros(total.shape, np.float32))
                self.batches[-1] += total
            self.totals[name] = self.totals.get(name, 0) + total
        self.length += count
        if self.length == _MAX_BATCHES * self.batch_size:
            self.batch_size *= 2
            self.batches = [
                a + b for a, b in zip(self.batches[::2], self.batches[1::2], strict=True)
            ]

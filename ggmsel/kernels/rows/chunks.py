"""Products of each person's rows, in time linear in the rows however unequal the series are."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_LENGTH = 16  # longer chunks waste more padding on short series


class Chunks(NamedTuple):
    """The rows cut into chunks of equal length, each of which belongs to one person."""

    rows: Any  # (chunks, length), padded with a number beyond the last row
    person: Any  # of each chunk
    place: Any  # of each row, among all the chunks' entries; beyond them for a padding row

    @classmethod
    def of(cls, sizes: np.ndarray, width: int) -> "Chunks":
        """For people with these numbers of rows, who lie in order among ``width`` padded rows."""
        ends, pieces = np.cumsum(sizes), -(-sizes // _LENGTH)
        person = np.repeat(np.arange(len(sizes)), pieces)
        piece = np.arange(len(person)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        rows = ((ends - sizes)[person] + _LENGTH * piece)[:, None] + np.arange(_LENGTH)
        real = rows < ends[person, None]
        place = np.pad(np.flatnonzero(real), (0, width - ends[-1]), constant_values=real.size)
        return cls(*(x.astype(np.int32) for x in (np.where(real, rows, width), person, place)))

    def _pieces(self, columns: Array) -> Array:
        return jnp.take(columns.T, self.rows, axis=0, fill_value=0)

    def products(self, columns: Array, people: int) -> Array:
        """Each person's sums of products of (columns, rows), as (people, columns, columns)."""
        pieces = self._pieces(columns)
        return jax.ops.segment_sum(pieces.mT @ pieces, self.person, people)

    def times(self, columns: Array, matrices: Array) -> Array:
        """Multiply each row by its person's matrix from the right, and return (columns, rows)."""
        products = self._pieces(columns) @ matrices[self.person]
        return jnp.take(products.reshape(-1, len(columns)), self.place, axis=0, fill_value=0).T

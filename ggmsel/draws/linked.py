"""The stored draws of linked groups: each group's own, and what they have in common."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ggmsel.draws.graph import EdgeDraws
from ggmsel.draws.trace import SPARSE, Thinned, Trace

_BLOCK_CELLS = 2**22


def _own_draws(store: Thinned, name: str, number: int, count: int) -> Any:
    """Read one group's draws, without the NaN that pads what only other groups have."""
    draws = store[name]
    if name in SPARSE:
        width = draws.shape[1] // count
        return draws[:, number * width : (number + 1) * width]
    draws = draws[:, :, number]
    filling = np.isnan(draws[0, 0])
    if filling.all():
        return None
    return draws[:, :, ~filling.all(axis=1)] if filling.ndim == 2 and filling.any() else draws


def group_trace(trace: Trace, number: int, cells: slice) -> Trace:
    """One group's part, as if it had been run alone. ``cells`` are its missing ones."""
    count = trace.totals["edges"].shape[1]
    draws = {name: _own_draws(trace.draws, name, number, count) for name in trace.draws.names}
    draws = {name: x for name, x in draws.items() if x is not None}
    names = set(trace.imputed.names) - {"cells"}
    imputed = {
        x: y for x in names if (y := _own_draws(trace.imputed, x, number, count)) is not None
    }
    if cells.stop > cells.start:
        imputed["cells"] = trace.imputed["cells"][..., cells]
    return replace(
        trace,
        draws=Thinned(trace.draws.limit, trace.draws.stride, draws),
        imputed=Thinned(trace.imputed.limit, trace.imputed.stride, imputed),
        totals={name: x if x.ndim == 1 else x[:, number] for name, x in trace.totals.items()},
        batches=[x[:, number] for x in trace.batches],
    )


class Ties(NamedTuple):
    """How linked groups share each edge. All but ``median`` are probabilities, one per pair.

    Values count as equal if they have the same centre, whatever their small departures.
    """

    common: np.ndarray  # that most groups have the edge
    median: np.ndarray  # of the groups' partial correlations
    equal: np.ndarray  # that the edge is in all groups, with one value
    unequal: np.ndarray
    departs: np.ndarray  # (groups, pairs): that its value is not one that most groups have
    changes: np.ndarray  # (groups - 1, pairs): that the next group has another value


def _blocks(*stacks: Sequence[sparse.csr_array]) -> Iterator[tuple[np.ndarray, ...]]:
    """A few pairs that were ever an edge, with each stack's values (groups, draws, pairs)."""
    seen = np.unique(np.concatenate([np.unique(x.indices) for x in stacks[0]]))
    columns = [[x.tocsc() for x in stack] for stack in stacks]
    step = max(1, _BLOCK_CELLS // (len(stacks[0]) * stacks[0][0].shape[0]))
    for start in range(0, len(seen), step):
        pairs = seen[start : start + step]
        yield pairs, *(np.array([x[:, pairs].toarray() for x in stack]) for stack in columns)


def ties_of(groups: Sequence[EdgeDraws], centres: Sequence[sparse.csr_array] = ()) -> Ties:
    """``centres`` are each group's in the pairs where they differ; by default, its values."""
    count, size, partials = len(groups), groups[0].partial.shape[1], [x.partial for x in groups]
    ties = Ties(*(np.zeros((*x, size)) for x in [(), (), (), (), (count,), (count - 1,)]))
    for pairs, values, tied in _blocks(partials, centres or partials):
        median, changes = np.median(values, axis=0), tied[1:] != tied[:-1]
        usual, unequal = tied == np.median(tied, axis=0), changes.any(axis=0)
        departs = ~usual | (2 * usual.sum(axis=0) <= count)
        common, equal = 2 * np.count_nonzero(values, axis=0) > count, ~unequal & (median != 0)
        for total, own in zip(
            ties, (common, median, equal, unequal, departs, changes), strict=True
        ):
            total[..., pairs] = own.mean(axis=-2)
    return ties

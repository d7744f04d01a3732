"""The search for a good partition that opens a mixture's warm-up. None of it is exact.

With many variables a cluster's parameters fit its own rows so closely that no row leaves.
The search first tempers the likelihood, which melts the clusters that only such a fit holds
together. It holds one fold of rows at a time out of the parameter updates, so that those rows
are relabelled on their merits, and tries whole-cluster moves often. It ends with each row in
the slot where it has spent the most time since one. The exact kernel goes on from there, and
aims its single-row moves at the rows whose votes were split.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels.mixture.gibbs import Schedule
from ggmsel.kernels.mixture.split_merge import ROW_SHARE

_JUMP_EVERY, _SEARCH_JUMP_EVERY, _SETTLING_JUMP_EVERY = 32, 8, 4
_LEAST_WAIT, _ROWS_PER_WAIT = 3, 100  # between screened moves, most of whose work is on the rows
_SETTLING_ROW_SHARE = 0.9
_LOWEST_POWER, _AMPLE_ROWS = 0.2, 7  # with this many rows per variable, nothing is tempered
_FOLDS, _FOLD_LENGTH = 6, 8


def _tempered(warmup: Array) -> Array:
    """How many iterations temper the likelihood."""
    return warmup // 4


def _left(iteration: Array, warmup: Array) -> Array:
    """How many iterations of the search remain."""
    return 3 * warmup // 4 - iteration


def schedule(iteration: Array, warmup: Array, votes: Array, size: int) -> Schedule:
    """A quarter of warm-up tempers, two search with whole clusters, and the last settles rows."""
    rows, searching = len(votes), _left(iteration, warmup) > 0
    progress = jnp.minimum((iteration + 1) / (_tempered(warmup) + 1), 1)
    phases = [searching, iteration < warmup]
    every = jnp.select(phases, [_SEARCH_JUMP_EVERY, _SETTLING_JUMP_EVERY], _JUMP_EVERY)
    dissent = (1 - (votes.max(axis=1) + 1) / (votes.sum(axis=1) + 1)).astype(float) + 0.1 / rows
    return Schedule(
        attempts=((iteration % every == every - 1) & (progress == 1)).astype(jnp.int32),
        doubt=jnp.select(phases, [0, _SETTLING_ROW_SHARE], ROW_SHARE) * dissent / dissent.sum(),
        search=searching,
        held_out=searching & (jnp.arange(rows) % _FOLDS == iteration // _FOLD_LENGTH % _FOLDS),
        power=min(max(rows / (_AMPLE_ROWS * size), _LOWEST_POWER), 1)
        ** (1 - progress.astype(float)),
    )


def vote(
    labels: Array, votes: Array, jumps: Array, iteration: Array, warmup: Array
) -> tuple[Array, Array]:
    """Tally (rows, slots) since the last jump; the search's last step adopts and freezes that."""
    left, chosen = _left(iteration, warmup), labels[:, None] == jnp.arange(votes.shape[1])[None, :]
    stale = (jumps > 0) | (iteration < _tempered(warmup))
    votes = jnp.where(left > 0, jnp.where(stale, 0, votes) + chosen, votes)
    return jnp.where(left == 1, jnp.argmax(votes, axis=1).astype(labels.dtype), labels), votes


def holds(iteration: Array, warmup: Array) -> Array:
    """Whether a chain that starts in a mode still keeps its labels, while its graphs form."""
    return iteration < warmup // 3


def settled_schedule(iteration: Array, warmup: Array, rows: int) -> Schedule:
    """That of a chain that starts in a mode. It is exact, and moves whole clusters only."""
    every = int(np.clip(rows // _ROWS_PER_WAIT, _LEAST_WAIT, _JUMP_EVERY))
    due = (iteration % every == every - 1) & ~holds(iteration, warmup)
    return Schedule(attempts=due.astype(jnp.int32), doubt=jnp.zeros(rows))

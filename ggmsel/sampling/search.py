"""The search for a good partition that opens a mixture's warm-up. None of it is exact.

With many variables a cluster's parameters fit its own rows so closely that no row leaves.
The search holds one fold of rows at a time out of the parameter updates, so that those rows
are relabelled on their merits, and tries whole-cluster moves often. It ends with each row
in the slot where it has lately spent the most time; the exact kernel goes on from there.
"""

import jax.numpy as jnp
from jax import Array

_JUMP_EVERY, _SEARCH_JUMP_EVERY = 32, 8
_FOLDS, _FOLD_LENGTH = 6, 8
_MEMORY = 200  # iterations


def schedule(iteration: Array, searching: Array, rows: int) -> tuple[Array, Array, Array]:
    """The mixture kernel's ``attempts``, ``search`` and ``held_out``."""
    every = jnp.where(searching, _SEARCH_JUMP_EVERY, _JUMP_EVERY)
    held_out = searching & (jnp.arange(rows) % _FOLDS == iteration // _FOLD_LENGTH % _FOLDS)
    return (iteration % every == every - 1).astype(jnp.int32), searching, held_out


def vote(labels: Array, votes: Array, jumps: Array, left: Array) -> tuple[Array, Array]:
    """Update the fading tally (rows, slots); with one iteration ``left``, adopt its winners."""
    chosen = labels[:, None] == jnp.arange(votes.shape[1])[None, :]
    votes = jnp.where(jumps > 0, 0, votes * (1 - 1 / _MEMORY)) + chosen
    return jnp.where(left == 1, jnp.argmax(votes, axis=1).astype(labels.dtype), labels), votes

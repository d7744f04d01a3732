"""The extra moves for collinear tables: which of them a table gets, and how often they run.

The sweep changes one entry at a time, and so it slows down where the other variables nearly
determine a variable. That variable's variance inflation factor measures this, and the policy
follows from it. No choice looks at the chain's current state, so every choice is exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels import joint, pairs, regression
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.kernels.tuning import Tuning
from ggmsel.models import GraphPrior, InverseGamma, Statistics

_LEAST_INFLATION = 1.5  # up to here, the sweep alone mixes well
_INFLATION_PER_VISIT = 6.0  # beyond that, each such step earns a variable one regression visit
_MOST_RUNS, _MOST_VISITS = 8, 256  # in an iteration, so that the sweep still gets its turn


class Collinearity(NamedTuple):
    """The variance inflation factors of a table, by which its moves are chosen."""

    pairwise: np.ndarray  # of each variable, given the one that is most correlated with it
    joint: np.ndarray | None  # given all the others; unknown if there are too few rows


class Move(NamedTuple):
    """A kernel that runs before the sweep, with its policy.

    ``kernel(rng_key, state, statistics, prior, tuning)`` returns the new state and a report with
    the field ``positive_definite``. ``rate(tuning)`` is its mean number of runs in an iteration.
    It may instead give a rate for each variable, if the kernel also takes a mask of those to visit.
    """

    kernel: Callable[..., tuple[GraphState, Any]]
    is_useful: Callable[[Collinearity], bool]
    rate: Callable[[Tuning], Array | float]


def _regression_rates(tuning: Tuning) -> Array:
    """Among few variables a column is much of the matrix, and fewer visits are enough."""
    most = min(_MOST_RUNS, len(tuning.scales) / 4)
    rates = jnp.clip((tuning.inflation() - _LEAST_INFLATION) / _INFLATION_PER_VISIT, 0, most)
    return rates / jnp.maximum(rates.sum() / _MOST_VISITS, 1)


def _has_near_copies(table: Collinearity) -> bool:
    """Among few variables, more runs of the regression move cost less than compiling this one."""
    return bool(table.pairwise.max() > 5 + 1e4 / len(table.pairwise) ** 3)


def _is_nearly_singular(table: Collinearity) -> bool:
    """The joint move's cost, over that of the regression move, grows as its size squared."""
    size = min(len(table.pairwise), joint.block.MOST_MEMBERS)
    return table.joint is not None and bool(np.sort(table.joint)[-3] > 150 + 1.5 * size**2)


MOVES = {
    "regression": Move(regression.build_kernel(), lambda _: True, _regression_rates),
    "pairs": Move(pairs.build_kernel(), _has_near_copies, lambda _: 1 / 3),
    "joint": Move(joint.build_kernel(), _is_nearly_singular, lambda _: 1 / 2),
}


def choose_moves(
    statistics: Statistics, prior: GraphPrior, least_inflation: float = _LEAST_INFLATION
) -> tuple[str, ...]:
    """The moves that are worth compiling for a table. All of them need the scales to be free."""
    (scatter, dof), size = map(np.asarray, statistics), len(statistics.scatter)
    if dof == 0 or size < 3 or not isinstance(prior.precision_scale, InverseGamma):
        return ()
    roots = np.sqrt(np.diagonal(scatter))
    correlation = scatter / np.outer(roots, roots)
    closest = np.abs(correlation - np.eye(size)).max(axis=1)
    inflation = 1 / np.maximum(1 - closest**2, 1e-12)
    table = Collinearity(inflation, None)
    if (spare := dof - size) > 2:  # the last factor removes what chance alone would give
        inflation = np.diagonal(np.linalg.inv(correlation + 1e-12 * np.eye(size))) * spare / dof
        table = table._replace(joint=inflation)
    if inflation.max() <= least_inflation:
        return ()
    return tuple(name for name, move in MOVES.items() if move.is_useful(table))


def run_move(
    move: Move,
    rng_key: Array,
    state: GraphState,
    statistics: Statistics,
    prior: GraphPrior,
    tuning: Tuning,
    iteration: Array | None,
) -> tuple[GraphState, Array]:
    """Run the move as often as its rate gives this iteration, or once if none is named.

    Also returns whether every run kept the matrix positive definite.
    """
    if iteration is None:
        state, info = move.kernel(rng_key, state, statistics, prior, tuning)
        return state, info.positive_definite
    rates = jnp.asarray(move.rate(tuning), tuning.scales.dtype)
    runs = rates.max()

    def run(turn: Array, carry: tuple[GraphState, Array]) -> tuple[GraphState, Array]:
        (state, valid), (mask_key, move_key) = carry, split(fold_in(rng_key, turn), 2)
        mask = [uniforms(mask_key, rates.shape, rates.dtype) < rates / runs] if rates.ndim else []
        state, info = move.kernel(move_key, state, statistics, prior, tuning, *mask)
        return state, valid & info.positive_definite

    # Fractions of a run are evenly spaced, so that chains running side by side finish together.
    count = (runs + (iteration.astype(runs.dtype) * runs) % 1).astype(jnp.int32)
    return lax.fori_loop(jnp.int32(0), count, run, (state, jnp.array(True)))

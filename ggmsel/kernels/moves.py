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
from ggmsel.kernels.regression.kernel import most_repeats
from ggmsel.kernels.tools.loops import only_if
from ggmsel.kernels.tools.randomness import fold_in
from ggmsel.kernels.tuning import Tuning
from ggmsel.models import GraphPrior, InverseGamma, Statistics

_LEAST_INFLATION = 1.5  # up to here, the sweep alone mixes well
COLLINEAR = 10.0  # from here on, the moves repay their cost even in a slot or on many cells
_INFLATION_PER_VISIT = 6.0  # beyond that, each such step earns a variable one regression visit
_MOST_VISITS = 8  # to one variable in an iteration, so that the sweep still gets its turn
_CHEAP_DEGREE = 32  # beyond this many edges, a visit's cost grows with the square of their number
_NEARLY_SINGULAR = 250.0  # from this inflation on, the regression move leaves some edges stuck
_JOINT_SIZE = 14  # at which a run of the joint move costs about as much as the rest of an iteration
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples fill the unit interval most evenly


class Move(NamedTuple):
    """A kernel that runs before the sweep, and how often it does.

    ``kernel(rng_key, state, statistics, prior, tuning)`` returns the new state and a report with
    the field ``positive_definite``. ``rate(tuning)`` is its mean number of runs in an iteration.
    It may instead give a rate for each variable, if the kernel also takes their numbers of visits.
    """

    kernel: Callable[..., tuple[GraphState, Any]]
    rate: Callable[[Tuning], Array | float]


def _regression_rates(tuning: Tuning) -> Array:
    """Among few variables a column is much of the matrix, and fewer visits are enough."""
    size = len(tuning.scales)
    most = min(_MOST_VISITS, size / 4)
    rates = jnp.clip((tuning.inflation() - _LEAST_INFLATION) / _INFLATION_PER_VISIT, 0, most)
    costs = jnp.maximum(tuning.edge_probability.sum(axis=1) / _CHEAP_DEGREE, 1) ** 2
    return rates / jnp.maximum(jnp.sum(rates * costs) / most_repeats(size), 1)


def _joint_rate(tuning: Tuning) -> float:
    """The move's cost rises steeply with its size. At this rate it takes about half the time."""
    size = min(len(tuning.scales), joint.block.MOST_MEMBERS)
    return min(1 / 2, (_JOINT_SIZE / size) ** 3)


MOVES = {
    "regression": Move(regression.build_kernel(), _regression_rates),
    "pairs": Move(pairs.build_kernel(), lambda _: 1 / 3),  # for saved runs, and on request
    "joint": Move(joint.build_kernel(), _joint_rate),
}


def inflation_factors(statistics: Statistics) -> np.ndarray:
    """Each variable's, given all the others or, with too few rows, given the closest one."""
    (scatter, dof), size = map(np.asarray, statistics), len(statistics.scatter)
    roots = np.sqrt(np.diagonal(scatter))
    correlation = scatter / np.outer(roots, roots)
    if (spare := dof - size) > 2:  # the last factor removes what chance alone would give
        return np.diagonal(np.linalg.inv(correlation + 1e-12 * np.eye(size))) * spare / dof
    closest = np.abs(correlation - np.eye(size)).max(axis=1)
    return 1 / np.maximum(1 - closest**2, 1e-12)


def choose_moves(
    statistics: Statistics, prior: GraphPrior, least_inflation: float = _LEAST_INFLATION
) -> tuple[str, ...]:
    """The moves that are worth compiling for a table. All of them need the scales to be free."""
    if statistics.dof == 0 or len(statistics.scatter) < 3:
        return ()
    third, _, largest = np.sort(inflation_factors(statistics))[-3:]
    if largest <= least_inflation or not isinstance(prior.precision_scale, InverseGamma):
        return ()
    # An edge is pinned only if both its ends are, and one pair of copies has just one such edge.
    return ("regression", "joint") if third > _NEARLY_SINGULAR else ("regression",)


def spread_evenly(rates: Array, iteration: Array) -> Array:
    """This iteration's whole numbers of runs, at these mean rates.

    Fractions of a run are spread evenly over the iterations, and alike in all chains, so that
    chains running side by side finish together.
    """
    return (rates + iteration.astype(rates.dtype) * _GOLDEN_RATIO % 1).astype(jnp.int32)


def runs_of(move: Move, tuning: Tuning, iteration: Array) -> Array:
    """How often the move runs, or visits each variable, in this iteration."""
    return spread_evenly(jnp.asarray(move.rate(tuning), tuning.scales.dtype), iteration)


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

    def run(
        key: Array, carry: tuple[GraphState, Array], *visits: Array
    ) -> tuple[GraphState, Array]:
        state, info = move.kernel(key, carry[0], statistics, prior, tuning, *visits)
        return state, carry[1] & info.positive_definite

    start = state, jnp.array(True)
    if iteration is None:
        return run(rng_key, start)
    counts = runs_of(move, tuning, iteration)
    if counts.ndim:
        return only_if(counts.any(), lambda carry: run(rng_key, carry, counts), start)
    return lax.fori_loop(
        jnp.int32(0), counts, lambda turn, carry: run(fold_in(rng_key, turn), carry), start
    )

"""Choose a run's moves and length from the problem's size and conditioning."""

import numpy as np

from ggmsel.draws.trace import Thinned, Trace
from ggmsel.kernels.joint.block import MOST_MEMBERS
from ggmsel.models import GraphPrior, InverseGamma, Statistics
from ggmsel.rows.data import Data
from ggmsel.sampling.control.memory import STORED_DRAWS, imputed_limit
from ggmsel.sampling.control.run import Plan
from ggmsel.sampling.effort import move_work

WARMUP, _LONGEST_WARMUP = 250, 2000


def choose_moves(
    statistics: Statistics, prior: GraphPrior, least_inflation: float = 1.5
) -> tuple[str, ...]:
    """The extra moves that may repay compiling them; `effort` learns how much each is used.

    All of them move the scales.
    """
    (scatter, dof), size = map(np.asarray, statistics), len(statistics.scatter)
    if dof == 0 or size < 3 or not isinstance(prior.precision_scale, InverseGamma):
        return ()
    roots = np.sqrt(np.diagonal(scatter))
    correlation = scatter / np.outer(roots, roots)
    closest = np.abs(correlation - np.eye(size)).max(axis=1)
    # A variable's variance inflation factor, less what chance alone would give it.
    inflation = 1 / np.maximum(1 - closest**2, 1e-12)
    if (spare := dof - size) > 2:
        inflation = np.diagonal(np.linalg.inv(correlation + 1e-12 * np.eye(size))) * spare / dof
    # The joint move must save enough runs of the regression move to cover its own work.
    degrees = np.full(min(size, MOST_MEMBERS), min(size, MOST_MEMBERS) / 2)
    (joint, _), (fixed, visits) = (move_work(x, degrees) for x in ("joint", "regression"))
    dearer = 1 + joint / (fixed + visits.sum())
    wanted = {
        "regression": True,
        # Among few variables, more runs of the regression move cost less than compiling this.
        "pairs": 1 / (1 - closest.max() ** 2 + 1e-12) > 5 + 1e4 / size**3,
        "joint": spare > 2 and np.sort(inflation)[-3] > 100 * dearer,
    }
    return tuple(x for x, useful in wanted.items() if useful and inflation.max() > least_inflation)


def choose_mixture_moves(data: Data, prior: GraphPrior) -> tuple[str, ...]:
    """For the paper's mixtures, by size alone: nothing shows the correlations within clusters."""
    learned = isinstance(prior.precision_scale, InverseGamma)
    return ("regression",) if learned and 3 <= data.size <= 40 else ()


def choose_plan(size: int, warmup: int | None, draws: int | None) -> Plan:
    """Run exactly ``draws``, or else between a floor and a budget that shrink as cost grows."""
    shortest, longest = (WARMUP, _LONGEST_WARMUP) if warmup is None else (warmup, 0)
    if draws is not None:
        return Plan(shortest, draws, draws, longest)
    least = int(np.clip(1024 * 40 / size, 256, 1024))
    most = int(np.clip(16384 * (150 / size) ** 1.3, 1024, 16384))
    return Plan(shortest, least, most, longest)


def new_trace(data: Data, plan: Plan, chains: int) -> Trace:
    return Trace(
        Thinned(None if plan.least == plan.most else STORED_DRAWS),
        Thinned(imputed_limit(data, chains)),
    )

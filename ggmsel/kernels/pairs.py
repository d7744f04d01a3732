"""Another name for the `regression` move, which also changes edges while their scales follow."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from ggmsel.kernels import regression
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init
from ggmsel.kernels.tuning import Tuning, initial_tuning
from ggmsel.models.graph import GraphPrior, Statistics

__all__ = ["GraphState", "PairsInfo", "as_top_level_api", "build_kernel", "init"]


class PairsInfo(NamedTuple):
    """What happened in the move.

    Attributes:
        accepted: The number of edges that were added or deleted.
        positive_definite: False if rounding lost positive definiteness, so that the step was
            undone.
    """

    accepted: Array
    positive_definite: Array


def build_kernel() -> Callable[..., tuple[GraphState, PairsInfo]]:
    """Build ``kernel(rng_key, state, statistics, prior, tuning)``."""
    move = regression.build_kernel()

    def kernel(
        rng_key: Array, state: GraphState, statistics: Statistics, prior: GraphPrior, tuning: Tuning
    ) -> tuple[GraphState, PairsInfo]:
        state, info = move(rng_key, state, statistics, prior, tuning)
        return state, PairsInfo(*info)

    return kernel


def as_top_level_api(
    statistics: Statistics, prior: GraphPrior, tuning: Tuning | None = None
) -> SamplingAlgorithm:
    """The move alone as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.
        tuning: Rough posterior means, which shape the proposals. By default they come from the
            statistics.

    Returns:
        An algorithm whose ``step`` returns the new state and a `PairsInfo`.

    Example:
        >>> sampler = kernels.pairs.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> bool(info.positive_definite)
        True
    """
    tuning = initial_tuning(statistics) if tuning is None else tuning
    return as_algorithm(init, build_kernel(), statistics, prior, tuning)

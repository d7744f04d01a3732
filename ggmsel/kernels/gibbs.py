"""One full iteration for a graph: the extra moves, the sweep, the scales and the hyperparameters.

The target is `models.log_posterior`, which each of these blocks leaves invariant. Single graphs,
the clusters of a mixture and the NumPyro block are all updated by this kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from ggmsel.hardware import full_precision
from ggmsel.kernels import griddy, hyper, scales
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, init
from ggmsel.kernels.moves import MOVES, run_move
from ggmsel.kernels.tools.randomness import split
from ggmsel.kernels.tuning import Tuning, initial_tuning
from ggmsel.models.graph import GraphPrior, Statistics

__all__ = ["GibbsInfo", "as_top_level_api", "build_kernel", "init"]


class GibbsInfo(NamedTuple):
    """What happened in an iteration.

    Attributes:
        edge_estimate, visits, acceptance_rate: As in `griddy.GriddyInfo`.
        positive_definite: False if any block had to be undone.
    """

    edge_estimate: Array
    visits: Array
    acceptance_rate: Array
    positive_definite: Array


def build_kernel(
    moves: tuple[str, ...] = (), grid_size: int = griddy.GRID_SIZE
) -> Callable[..., tuple[GraphState, GibbsInfo]]:
    """Build the whole iteration.

    Args:
        moves: The extra moves to run before each sweep, among "regression", "pairs" and "joint".
            Each runs once or, given the number of the ``iteration``, at the rate that suits the
            tuning.
        grid_size: The number of points in each edge's grid.

    Returns:
        ``kernel(rng_key, state, statistics, prior, tuning=None, iteration=None)``.
    """
    if unknown := set(moves) - set(MOVES):
        raise ValueError(f"moves must be among {sorted(MOVES)}, not {sorted(unknown)}")
    sweep = griddy.build_kernel(grid_size)
    update_scales, update_hyper = scales.build_kernel(), hyper.build_kernel()

    @full_precision
    def kernel(
        rng_key: Array,
        state: GraphState,
        statistics: Statistics,
        prior: GraphPrior,
        tuning: Tuning | None = None,
        iteration: Array | None = None,
    ) -> tuple[GraphState, GibbsInfo]:
        sweep_key, scales_key, hyper_key, *keys = split(rng_key, 3 + len(moves))
        valid: Array | bool = True
        for key, name in zip(keys, moves, strict=True):
            tuning = initial_tuning(statistics) if tuning is None else tuning
            state, kept = run_move(MOVES[name], key, state, statistics, prior, tuning, iteration)
            valid &= kept
        state, swept = sweep(sweep_key, state, statistics, prior)
        state, _ = update_scales(scales_key, state, statistics, prior)
        state, _ = update_hyper(hyper_key, state, statistics, prior)
        return state, GibbsInfo(*swept._replace(positive_definite=valid & swept.positive_definite))

    return kernel


def as_top_level_api(
    statistics: Statistics,
    prior: GraphPrior,
    moves: tuple[str, ...] = (),
    tuning: Tuning | None = None,
    grid_size: int = griddy.GRID_SIZE,
) -> SamplingAlgorithm:
    """The whole sampler for one graph as a BlackJAX algorithm.

    Args:
        statistics: The rows' `models.Statistics`.
        prior: A `models.GraphPrior`.
        moves: The extra moves to run before each sweep, among "regression", "pairs" and "joint".
        tuning: Rough posterior means, which shape the proposals. By default they come from the
            statistics.
        grid_size: The number of points in each edge's grid.

    Returns:
        An algorithm whose ``step`` returns the new state and a `GibbsInfo`.

    Example:
        >>> sampler = kernels.gibbs.as_top_level_api(statistics, prior)
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> info.edge_estimate.shape
        (3, 3)
    """
    return as_algorithm(init, build_kernel(moves, grid_size), statistics, prior, tuning)

"""Every subset of the extra moves, by the processor time that it needs for a given error.

The linked groups' Hamiltonian move takes part by treating the table as a single group. All subsets
go on from the same warmed-up chains for the same time. The variance between the chains' edge
probabilities, times that time, is shown as a multiple of the best subset's.
"""

import time
from argparse import Namespace
from itertools import compress, product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import ggmsel
from benchmarks import peers
from benchmarks.common import main, show, upper, user_table
from benchmarks.speed import statistics_of
from ggmsel import models
from ggmsel.kernels import gibbs
from ggmsel.kernels.base import select
from ggmsel.kernels.linked import hmc
from ggmsel.kernels.moves import MOVES as EVERY_MOVE
from ggmsel.kernels.moves import run_move
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.kernels.tuning import adapt, initial_tuning, learning_rate
from ggmsel.models.linked import Linked, LinkedPrior

MOVES = {name: EVERY_MOVE[name] for name in ("regression", "joint")}
NAMES = *MOVES, "hmc"
SUBSETS = np.array([*product((False, True), repeat=len(NAMES))])
CHAINS, WARMUP, STRETCH = 6, 600, 20


def hamiltonian(key: Any, state: Any, statistics: Any, prior: Any, tuning: Any) -> tuple:
    graph, (path_key, chance_key) = state.position, split(key, 2)
    own = {x: getattr(graph, x)[None] for x in ("correlation", "scales", "noise_variance")}
    start = Linked(graph._replace(**own), graph.correlation, None, None)
    stacked = jax.tree.map(lambda x: x[None], statistics)
    end, acceptance = hmc.propose(path_key, start, stacked, LinkedPrior(prior, None, None), tuning)
    moved = graph._replace(correlation=end.graphs.correlation[0], scales=end.graphs.scales[0])
    accepted = uniforms(chance_key, (), acceptance.dtype) < acceptance
    return select(accepted, gibbs.init(moved), state), acceptance


@jax.jit
def stretch(key: Any, chain: tuple, statistics: Any, prior: Any, used: Any) -> tuple:
    """Go on with the moves that are ``used``. Also return the mean of the edges' estimates."""

    def iterate(chain: tuple, _: None) -> tuple:
        iteration, state, tuning, path = chain
        *keys, path_key, sweep_key = split(fold_in(key, iteration), len(NAMES) + 1)
        for move, own_key, wanted in zip(MOVES.values(), keys, used, strict=False):
            arguments = move, own_key, state, statistics, prior, tuning, iteration
            state = lax.cond(wanted, lambda x=arguments: run_move(*x)[0], lambda x=state: x)
        state, acceptance = lax.cond(
            used[-1],
            lambda: hamiltonian(path_key, state, statistics, prior, path),
            lambda: (state, jnp.ones(())),
        )
        state, info = gibbs.build_kernel()(sweep_key, state, statistics, prior)
        rate = learning_rate(iteration, WARMUP, acceptance.dtype)
        tuning = adapt(tuning, state, info.edge_estimate, prior, rate)
        path = hmc.adapt(path, state.inverse[None], acceptance, rate)
        return (iteration + 1, state, tuning, path), info.edge_estimate

    chain, estimates = lax.scan(iterate, chain, length=STRETCH)
    return chain, estimates.mean(axis=0)


def costs(rows: np.ndarray, seconds: float) -> np.ndarray:
    """Each subset's mean squared error times its seconds, over the best."""
    statistics, size = statistics_of(peers.scaled(rows)), rows.shape[1]
    prior, warm = ggmsel.Prior().for_kernels(size), []
    path = hmc.initial_tuning(1, size, hmc.largest_inflation(statistics))
    for key in jax.random.split(jax.random.key(0), CHAINS):
        state = gibbs.init(models.initial_graph(size, prior))
        chain = np.int32(0), state, initial_tuning(statistics), path
        for _ in range(WARMUP // STRETCH):
            chain, _ = stretch(key, chain, statistics, prior, np.ones(len(NAMES), bool))
        warm.append((key, jax.block_until_ready(chain)))

    def probabilities(key: Any, chain: tuple, used: np.ndarray) -> np.ndarray:
        estimates, end = [], time.process_time() + seconds
        while time.process_time() < end:
            chain, estimate = stretch(key, chain, statistics, prior, used)
            estimates.append(upper(estimate))
        return np.mean(estimates, axis=0)

    found = []
    for used in SUBSETS:
        start = time.process_time()
        variance = np.var([probabilities(*x, used) for x in warm], axis=0).mean()
        found.append(variance * (time.process_time() - start))
    return np.array(found) / min(found)


def subsets(options: Namespace) -> None:
    """three collinear tables, and the paper's block case at p = 20"""
    block = ggmsel.simulate.precision("block", 20, seed=0)
    tables = {"block": ggmsel.simulate.rows(block, 25, seed=1)}
    if not options.quick:
        tables["wdbc"] = peers.cached("wdbc")["rows"]
        tables["Sonar"] = peers.cached("mlbench", name="Sonar")["rows"]
        if (table := user_table(options, "satellite.csv")) is not None:
            tables["satellite"] = table.to_numpy(float)
    names = [", ".join(compress(NAMES, used)) or "none" for used in SUBSETS]
    with jax.enable_x64(True):
        seconds = 0.2 if options.quick else 1.5
        show({"moves": names} | {name: costs(rows, seconds) for name, rows in tables.items()})


if __name__ == "__main__":
    main(__doc__, subsets, one_core=True)

"""The chains of one graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.diagnostics import (
    Check,
    counted_estimates,
    edge_checks,
    scalar_checks,
    summed_estimates,
)
from ggmsel.draws.graph import stored_graph, stored_lags
from ggmsel.draws.trace import Record
from ggmsel.kernels import gibbs
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import Graph, GraphPrior
from ggmsel.rows.data import Data
from ggmsel.rows.observations import Latent, Observations
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling import choice, hyperparameters
from ggmsel.sampling.control.memory import check_memory
from ggmsel.sampling.control.run import Run, chain_seeds
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.units import Units, working_prior
from ggmsel.sampling.updates import Exact, Published


class Inputs(NamedTuple):
    observations: Observations
    prior: GraphPrior


class Chain(NamedTuple):
    graph: Graph
    latent: Latent
    memory: Any  # of the update


State = tuple[GraphState, Any, Any]  # a chain with its graph factorised


@dataclass(frozen=True)
class SingleSampler:
    update: Exact | Published
    units: Units

    @property
    def moves(self) -> tuple[str, ...]:
        return self.update.moves

    @property
    def stretch(self) -> int:
        return 64

    def work(self, chains: list[Chain]) -> float:
        return self.update.work([x.graph for x in chains], chains[0].memory)

    def retune(self, chains: list[Chain], inputs: Inputs) -> list[Chain]:
        graphs, _, memories = zip(*chains, strict=True)
        memories = self.update.retune(graphs, memories, float(inputs.observations.dof))
        return [x._replace(memory=memory) for x, memory in zip(chains, memories, strict=True)]

    def open(self, chain: Chain) -> State:
        return gibbs.init(chain.graph), chain.latent, chain.memory

    def close(self, state: State) -> Chain:
        return Chain(state[0].position, *state[1:])

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        condense_key, graph_key, refresh_key = split(rng_key, 3)
        (current, latent, memory), (observations, prior) = state, inputs
        statistics, latent, sums = observations.condense(
            condense_key, latent, current.position, prior
        )
        clock = iteration, warmup
        current, memory, info = self.update(graph_key, current, memory, statistics, prior, clock)
        latent, graph, report = observations.refresh(
            refresh_key, latent, sums, current.position, prior
        )
        record = self.units.record(current, graph, prior, statistics, report)
        undone = (~info.positive_definite).astype(jnp.int32)
        record.totals.update(edges=info.edge_estimate, undone=undone)
        return (current._replace(position=graph), latent, memory), record


@dataclass(frozen=True, eq=False)
class SingleJob:
    model: ClassVar[str] = "graph"

    data: Data
    prior: GraphPrior
    settings: SingleSettings

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(Observations.of(self.data), working_prior(self.data, self.prior))

    def check_memory(self, stored: int | None) -> None:
        check_memory(self.data, stored, self.settings.chains)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """The first chain starts with no edges, and the last with the most."""
        data, settings, (observations, prior) = self.data, self.settings, self.inputs
        guess, statistics = rough_look(data)
        if moves is None:
            moves = choice.choose_moves(statistics, prior) if settings.sampler == "auto" else ()
        update = (Published if settings.sampler == "paper" else Exact)(moves, settings.grid_size)
        plan = choice.choose_plan(data.size, settings.warmup, settings.draws)
        keys, generators = chain_seeds(settings.seed, settings.chains)
        chains = []
        for index, rng in enumerate(generators):
            density = index / max(settings.chains - 1, 1)
            graph = Graph(**random_graph(np.asarray(statistics.scatter), prior, density, rng))
            latent = observations.start(data, guess, rng)
            chains.append(Chain(graph, latent, update.start(graph, statistics)))
        trace = choice.new_trace(data, plan, settings.chains)
        return Run(self, SingleSampler(update, Units.of(data)), plan, keys, chains, trace)

    def checks(self, run: Run) -> list[Check]:
        store, draws = run.trace.draws, stored_graph(run.trace.draws)
        scalars = {
            "number of edges": draws.by_chain(np.diff(draws.partial.indptr)),
            "total strength": draws.by_chain(draws.total_strength()),
        }
        if self.data.rows:
            scalars["sum of log scales"] = draws.by_chain(np.log(draws.scales).sum(axis=1))
        if "log_likelihood" in store.names:
            scalars["log likelihood"] = store["log_likelihood"]
        learned = hyperparameters.learned(store, self.inputs.prior)
        scalars |= {name.replace("_", " "): x for name, x in learned.items()}
        checks = edge_checks(summed_estimates(run.trace), draws)
        if "degrees" in store.names:
            scalars["degrees of freedom"] = store["degrees"]
        if "lags" in store.names:
            lags = stored_lags(store)
            scalars["number of temporal edges"] = lags.by_chain(np.diff(lags.partial.indptr))
            checks += edge_checks(counted_estimates(lags), lags, " in the temporal network")
        return [*checks, *scalar_checks(scalars)]

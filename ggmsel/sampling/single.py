"""The chains of one graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.diagnostics import Check, edge_checks, scalar_checks, summed_estimates
from ggmsel.draws.graph import stored_graph
from ggmsel.draws.trace import Record
from ggmsel.kernels import gibbs
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tools.randomness import split
from ggmsel.kernels.tuning import covariance_of
from ggmsel.models import Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models.graph import effective_scales, log_likelihood, precision_of
from ggmsel.sampling import choice, hyperparameters
from ggmsel.sampling.data import Data
from ggmsel.sampling.observations import Observations, observe
from ggmsel.sampling.run import Run, chain_seeds
from ggmsel.sampling.settings import SingleSettings
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.updates import Exact, Published


class Inputs(NamedTuple):
    observations: Observations
    prior: GraphPrior


class Chain(NamedTuple):
    graph: Graph
    latent: Any  # whatever is unobserved about the rows
    memory: Any  # of the update


State = tuple[GraphState, Any, Any]  # a chain with its graph factorised


@dataclass(frozen=True)
class SingleSampler:
    update: Exact | Published

    @property
    def moves(self) -> tuple[str, ...]:
        return self.update.moves

    @property
    def stretch(self) -> int:
        return 16 if "joint" in self.moves else 64

    def open(self, chain: Chain) -> State:
        return gibbs.init(chain.graph), chain.latent, chain.memory

    def close(self, state: State) -> Chain:
        return Chain(state[0].position, *state[1:])

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        data_key, graph_key = split(rng_key, 2)
        (current, latent, memory), (observations, prior) = state, inputs
        seen = observations.refresh(data_key, latent, current.position, prior)
        current, clock = current._replace(position=seen.graph), (iteration, warmup)
        current, memory, info = self.update(
            graph_key, current, memory, seen.statistics, prior, clock
        )

        graph, inflation = current.position, jnp.diagonal(current.inverse)
        scales, covariance = effective_scales(graph, prior), covariance_of(current, prior)
        draw, totals = hyperparameters.recorded(graph, prior)
        draw |= {"correlation": graph.correlation, "inflation": inflation}
        if observations.has_units:
            log_det = current.log_det + 2 * jnp.sum(jnp.log(scales))
            draw["log_likelihood"] = log_likelihood(
                precision_of(graph, prior), seen.statistics, log_det
            )
        else:  # report the latent normals with unit variance
            scales = jnp.sqrt(inflation)
            covariance = current.inverse / jnp.outer(scales, scales)
        draw |= {"scales": scales} | ({} if seen.mean is None else {"mean": seen.mean})
        undone = (~info.positive_definite).astype(jnp.int32)
        totals |= {"edges": info.edge_estimate, "covariance": covariance, "undone": undone}
        imputed = jax.tree.map(lambda cells: cells.astype(jnp.float32), seen.imputed)
        return (current, seen.latent, memory), Record(draw, imputed, totals)


@dataclass(frozen=True, eq=False)
class SingleJob:
    model: ClassVar[str] = "graph"

    data: Data
    prior: GraphPrior
    settings: SingleSettings

    @cached_property
    def inputs(self) -> Inputs:
        observations, prior = observe(self.data), self.prior
        if not observations.has_units:  # the scales' prior is then free to help mixing
            working: Any = np.array(4.0)
            prior = prior._replace(
                precision_scale=InverseGamma(working, working), noise_variance=working / 4
            )
        return Inputs(observations, prior)

    def check_memory(self, stored: int | None) -> None:
        choice.check_memory(self.data, stored, self.settings.chains)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """The first chain starts with no edges, and the last with the most."""
        data, settings, (observations, prior) = self.data, self.settings, self.inputs
        if moves is None:
            moves = choice.choose_moves(data, prior) if settings.sampler == "auto" else ()
        update = (Published if settings.sampler == "paper" else Exact)(moves, settings.grid_size)
        plan = choice.choose_plan(data.size, "joint" in moves, settings.warmup, settings.draws)
        keys, generators = chain_seeds(settings.seed, settings.chains)
        statistics, chains = Statistics(*data.statistics), []
        for index, rng in enumerate(generators):
            density = index / max(settings.chains - 1, 1)
            graph = Graph(**random_graph(data.statistics[0], prior, density, rng))
            latent = observations.start(data, rng)
            chains.append(Chain(graph, latent, update.start(graph, statistics)))
        trace = choice.new_trace(data, plan, settings.chains)
        return Run(self, SingleSampler(update), plan, keys, chains, trace)

    def checks(self, run: Run) -> list[Check]:
        store, draws = run.trace.draws, stored_graph(run.trace.draws)
        scalars = {
            "number of edges": draws.by_chain(np.diff(draws.partial.indptr)),
            "total strength": draws.by_chain(abs(draws.partial).sum(axis=1)),
        }
        if self.data.rows:
            scalars["sum of log scales"] = draws.by_chain(np.log(draws.scales).sum(axis=1))
        if "log_likelihood" in store.names:
            scalars["log likelihood"] = store["log_likelihood"]
        learned = hyperparameters.learned(store, self.inputs.prior)
        scalars |= {name.replace("_", " "): x for name, x in learned.items()}
        return [*edge_checks(summed_estimates(run.trace), draws), *scalar_checks(scalars)]

"""One iteration of a single graph's chain: the graph, then what is unobserved about the rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.hardware import on_host
from ggmsel.kernels import gibbs, paper
from ggmsel.kernels.moves import MOVES, runs_of
from ggmsel.kernels.personal import PersonalModel
from ggmsel.kernels.rows import Latent
from ggmsel.kernels.rows.counts import Counts
from ggmsel.kernels.rows.interleaved import interleave
from ggmsel.kernels.tools.randomness import fold_in, split
from ggmsel.kernels.tuning import Tuning, adapt, learning_rate
from ggmsel.models import EdgeLatents, GraphPrior, Statistics, log_prior
from ggmsel.sampling.units import Units

INTERLEAVED = "interleaved"  # among the moves, it takes the place of "regression" for counts


class Inputs(NamedTuple):
    rows: Any  # a `RowModel`, or under random effects a `PersonalModel`
    prior: GraphPrior


class Chain(NamedTuple):
    graph: Any  # a `Graph`, or in an open chain a `GraphState`
    latent: Latent
    tuning: Tuning | None = None  # if there are extra moves
    edges: EdgeLatents | None = None  # if the sampler is the paper's


@dataclass(frozen=True)
class SingleSampler:
    moves: tuple[str, ...]
    grid_size: int
    units: Units
    stretch: int = 64

    def retune(self, chains: list[Chain], inputs: Inputs) -> list[Chain]:
        """Average the chains' tunings, which aims the moves at the edges where they differ."""
        tunings = [chain.tuning for chain in chains]
        pooled = jax.tree.map(lambda *leaves: np.asarray(sum(leaves) / len(leaves)), *tunings)
        return [chain._replace(tuning=pooled) for chain in chains]

    def open(self, chain: Chain) -> Chain:
        return chain._replace(graph=gibbs.init(chain.graph))

    def close(self, state: Chain) -> Chain:
        return state._replace(graph=state.graph.position)

    def log_density(self, chain: Chain, inputs: Inputs) -> Array:
        rows, prior = inputs
        return log_prior(chain.graph, prior) + rows.log_density(chain.latent, chain.graph, prior)

    def update_graph(
        self,
        rng_key: Array,
        state: Chain,
        statistics: Statistics,
        prior: GraphPrior,
        iteration: Array,
        warmup: Array,
    ) -> tuple[Chain, Any]:
        """Run the paper's kernel or the exact one, whose tuning adapts during warm-up."""
        if state.edges is not None:
            start = paper.PaperState(state.graph, state.edges)
            moved, report = paper.build_kernel(self.grid_size)(rng_key, start, statistics, prior)
            return state._replace(graph=moved.graph, edges=moved.latents), report
        moves = tuple(name for name in self.moves if name != INTERLEAVED)
        kernel, tuning = gibbs.build_kernel(moves, self.grid_size), state.tuning
        graph, info = kernel(rng_key, state.graph, statistics, prior, tuning, iteration)
        if tuning is not None:
            rate = learning_rate(iteration, warmup, graph.log_det.dtype)
            tuning = adapt(tuning, graph, info.edge_estimate, prior, rate)
        return state._replace(graph=graph, tuning=tuning), info

    def step(
        self, rng_key: Array, state: Chain, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[Chain, Record]:
        rows, prior = inputs
        if isinstance(rows, PersonalModel):  # whose people tell the graph more than statistics can
            with on_host():
                moved, latent, report, valid = rows.step(rng_key, state.graph, state.latent, prior)
            record = self.units.record(moved, moved.position, prior, None, report)
            edges = (moved.position.correlation != 0).astype(moved.log_det.dtype)
            record.totals.update(edges=edges, undone=(~valid).astype(jnp.int32))
            return Chain(moved, latent), record
        summarise_key, graph_key, redraw_key = split(rng_key, 3)
        statistics, latent, sums = rows.summarise(
            summarise_key, state.latent, state.graph.position, prior
        )
        with on_host():
            state, info = self.update_graph(graph_key, state, statistics, prior, iteration, warmup)
        latent, graph, report, carried = rows.redraw_with_state(
            redraw_key, latent, sums, state.graph.position, prior
        )
        record = self.units.record(state.graph, graph, prior, statistics, report)
        moved, valid = state.graph._replace(position=graph), info.positive_definite
        if INTERLEAVED in self.moves:
            assert state.tuning is not None
            [counts] = (update for update in rows.updates if isinstance(update, Counts))
            with on_host():
                visits = runs_of(MOVES["regression"], state.tuning, iteration)
                latent, moved, kept = interleave(
                    fold_in(rng_key, 0), counts, carried, moved, state.tuning, visits
                )
            valid &= kept
        record.totals.update(edges=info.edge_estimate, undone=(~valid).astype(jnp.int32))
        return state._replace(graph=moved, latent=latent), record

"""The two ways to update a graph from its statistics, and what each remembers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels import gibbs, paper
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.kernels.tuning import Tuning, adapt
from ggmsel.models import EdgeLatents, Graph, GraphPrior, Statistics
from ggmsel.sampling import effort

Outcome = tuple[GraphState, Any, gibbs.GibbsInfo]  # the middle one is what is remembered


class Learned(NamedTuple):
    """What the extra moves learn during warm-up."""

    tuning: Tuning
    effort: effort.Effort
    ledger: effort.Ledger


def _jumps(before: GraphState, after: GraphState) -> Array:
    return jnp.sum((after.position.correlation - before.position.correlation) ** 2, axis=1)


@dataclass(frozen=True)
class Exact:
    """The exact kernel, after as many runs of its extra ``moves`` as repay their work."""

    moves: tuple[str, ...]
    grid_size: int

    def start(self, graph: Graph, statistics: Statistics) -> Learned | None:
        (scatter, dof), size = statistics, len(graph.scales)
        parts = (scatter + np.eye(size)) / (dof + 1), np.ones(size), np.full((size, size), 0.5)
        if not self.moves:
            return None
        return Learned(Tuning._make(parts), *effort.first_effort(self.moves, size))

    def work(self, graphs: Sequence[Graph], learned: Learned | None) -> float:
        spent = effort.Effort((), ()) if learned is None else learned.effort
        return effort.iteration_work(
            self.moves, spent, effort.mean_degrees([x.correlation for x in graphs])
        )

    def retune(self, graphs: Sequence[Graph], memories: Sequence[Any], dof: float) -> list[Any]:
        """Pool what the chains have learned, which aims the moves at edges where they differ."""
        if not self.moves:
            return list(memories)
        pooled = jax.tree.map(lambda *leaves: np.asarray(sum(leaves) / len(leaves)), *memories)
        degrees = effort.mean_degrees([x.correlation for x in graphs])
        apart = [np.sum((a.correlation - b.correlation) ** 2, 1) for a, b in pairwise(graphs)]
        spreads = np.mean([(degrees + 1) / (dof + 1), *apart], axis=0)
        chosen = effort.choose_effort(self.moves, pooled.ledger, degrees, spreads)
        return [Learned(pooled.tuning, chosen, pooled.ledger.faded())] * len(graphs)

    def __call__(
        self,
        rng_key: Array,
        state: GraphState,
        learned: Learned | None,
        statistics: Statistics,
        prior: GraphPrior,
        clock: tuple[Array, Array],
    ) -> Outcome:
        sweep, (iteration, warmup) = gibbs.build_kernel((), self.grid_size), clock
        if learned is None:
            state, info = sweep(rng_key, state, statistics, prior)
            return state, None, info
        sweep_key, *keys = split(rng_key, 1 + len(self.moves))
        dtype, size = state.log_det.dtype, len(state.inverse)
        jumps: list[Array] = []
        turns: list[Array] = []
        valid = jnp.array(True)
        for name, key, repeats, shares in zip(self.moves, keys, *learned.effort, strict=True):

            def run(
                turn: Array, carry: Any, name: str = name, key: Array = key, shares: Array = shares
            ) -> Any:
                (before, jumps, turns, valid), (choice_key, move_key) = (
                    carry,
                    split(fold_in(key, turn), 2),
                )
                chosen = uniforms(choice_key, (size,), dtype) < shares
                aim = [chosen] if name == "regression" else []
                kernel = gibbs.MOVES[name].build_kernel()
                after, info = kernel(move_key, before, statistics, prior, learned.tuning, *aim)
                jumps += chosen * _jumps(before, after)
                return after, jumps, turns + chosen, valid & info.positive_definite

            # Evenly spaced, so that the chains of a stretch finish together.
            count = (repeats + (iteration * repeats) % 1).astype(jnp.int32)
            start = state, jnp.zeros(size, dtype), jnp.zeros(size, dtype), valid
            state, moved, visited, valid = lax.fori_loop(jnp.int32(0), count, run, start)
            jumps, turns = [*jumps, moved], [*turns, visited]
        swept, info = sweep(sweep_key, state, statistics, prior)
        news = jnp.stack([*jumps, _jumps(state, swept)]), jnp.stack([*turns, jnp.ones(size, dtype)])
        ledger = effort.Ledger(*map(jnp.add, learned.ledger, (*news, info.visits)))
        # Follow the chain through the first half of warm-up, then average the second.
        rate = 1 / jnp.maximum(5.0, (iteration - warmup // 2).astype(dtype))
        rate = jnp.where(iteration < warmup, rate, 0)
        tuning = adapt(learned.tuning, swept, info.edge_estimate, prior, rate)
        info = info._replace(positive_definite=valid & info.positive_definite)
        return swept, Learned(tuning, learned.effort, ledger), info


@dataclass(frozen=True)
class Published:
    """The paper's scheme, which carries each edge's own quantities."""

    moves: tuple[str, ...]
    grid_size: int

    def start(self, graph: Graph, statistics: Statistics) -> EdgeLatents:
        paper.check_uniform(graph)
        ones = np.ones_like(graph.correlation)
        return EdgeLatents(graph.correlation, graph.slab_scale * ones, graph.inclusion * ones)

    def work(self, graphs: Sequence[Graph], latents: EdgeLatents) -> float:
        size = len(graphs[0].scales)
        return effort.sweep_work(size, size * (size - 1) / 2)

    def retune(self, graphs: Sequence[Graph], memories: Sequence[Any], dof: float) -> list[Any]:
        return list(memories)

    def __call__(
        self,
        rng_key: Array,
        state: GraphState,
        latents: Any,
        statistics: Statistics,
        prior: GraphPrior,
        clock: tuple[Array, Array],
    ) -> Outcome:
        kernel = paper.build_kernel(self.grid_size)
        (state, latents), info = kernel(
            rng_key, paper.PaperState(state, latents), statistics, prior
        )
        return state, latents, gibbs.GibbsInfo(*info)

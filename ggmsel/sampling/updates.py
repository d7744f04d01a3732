"""The two ways to update a graph from its statistics, and what each remembers."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import gibbs, paper
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.tuning import Tuning, adapt
from ggmsel.models import EdgeLatents, Graph, GraphPrior, Statistics

Outcome = tuple[GraphState, Any, gibbs.GibbsInfo]  # the middle one is what is remembered


@dataclass(frozen=True)
class Exact:
    """The exact kernel with its extra ``moves``, which are tuned during warm-up."""

    moves: tuple[str, ...]
    grid_size: int

    def start(self, graph: Graph, statistics: Statistics) -> Tuning | None:
        (scatter, dof), size = statistics, len(graph.scales)
        parts = (scatter + np.eye(size)) / (dof + 1), np.ones(size), np.full((size, size), 0.5)
        return Tuning._make(parts) if self.moves else None

    def __call__(
        self,
        rng_key: Array,
        state: GraphState,
        tuning: Tuning | None,
        statistics: Statistics,
        prior: GraphPrior,
        clock: tuple[Array, Array],
    ) -> Outcome:
        kernel, (iteration, warmup) = gibbs.build_kernel(self.moves, self.grid_size), clock
        state, info = kernel(rng_key, state, statistics, prior, tuning)
        if tuning is not None:
            # Follow the chain through the first half of warm-up, then average the second.
            rate = 1 / jnp.maximum(5.0, (iteration - warmup // 2).astype(state.log_det.dtype))
            rate = jnp.where(iteration < warmup, rate, 0)
            tuning = adapt(tuning, state, info.edge_estimate, prior, rate)
        return state, tuning, info


@dataclass(frozen=True)
class Published:
    """The paper's scheme, which carries each edge's own quantities."""

    moves: tuple[str, ...]
    grid_size: int

    def start(self, graph: Graph, statistics: Statistics) -> EdgeLatents:
        ones = np.ones_like(graph.correlation)
        return EdgeLatents(graph.correlation, graph.slab_scale * ones, graph.inclusion * ones)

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

"""The chain of one graph."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import gibbs, paper
from ggmsel.kernels.tools.randomness import split
from ggmsel.kernels.tuning import Tuning, adapt, covariance_of
from ggmsel.models import EdgeLatents, Graph, GraphPrior, InverseGamma
from ggmsel.models.graph import effective_scales, log_likelihood, precision_of
from ggmsel.sampling.choice import check_memory, choose_moves, choose_plan, new_trace
from ggmsel.sampling.data import Data
from ggmsel.sampling.observations import Observations, Ranks, initial_latent, observe
from ggmsel.sampling.run import Chain, Run, chain_seeds
from ggmsel.sampling.settings import SingleSettings
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.trace import Record


class Inputs(NamedTuple):
    observations: Observations
    prior: GraphPrior


class State(NamedTuple):
    kernel: Any  # a GraphState or a PaperState
    tuning: Tuning | None
    latent: Array


def prefixed(prefix: str, fields: Any) -> Chain:
    return {prefix + name: value for name, value in fields._asdict().items()}


def unprefixed(prefix: str, kind: Any, chain: Chain) -> Any:
    return kind(*(chain[prefix + name] for name in kind._fields))


@dataclass(frozen=True)
class SingleSampler:
    """The exact kernel with its extra ``moves``, or the published one."""

    moves: tuple[str, ...]
    published: bool
    grid_size: int

    @property
    def stretch(self) -> int:
        return 16 if "joint" in self.moves else 64

    def open(self, chain: Chain, inputs: Inputs) -> State:
        graph = unprefixed("", Graph, chain)
        if self.published:
            return State(
                paper.init(graph, unprefixed("edge_", EdgeLatents, chain)), None, chain["latent"]
            )
        tuning = unprefixed("tuned_", Tuning, chain) if self.moves else None
        return State(gibbs.init(graph), tuning, chain["latent"])

    def close(self, state: State) -> Chain:
        chain = prefixed("", state.kernel.position) | {"latent": state.latent}
        if self.published:
            return chain | prefixed("edge_", state.kernel.latents)
        return chain | (prefixed("tuned_", state.tuning) if self.moves else {})

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        data_key, graph_key = split(rng_key, 2)
        (kernel_state, tuning, latent), (observations, prior) = state, inputs
        seen = observations.refresh(data_key, latent, kernel_state.position, prior)
        if self.published:
            before = kernel_state._replace(graph=kernel_state.graph._replace(position=seen.graph))
            kernel = paper.build_kernel(self.grid_size)
            kernel_state, info = kernel(graph_key, before, seen.statistics, prior)
            current, estimate, valid = (
                kernel_state.graph,
                info.edge_estimate,
                info.positive_definite,
            )
        else:
            before = kernel_state._replace(position=seen.graph)
            kernel_state, (estimate, _, _, valid) = gibbs.build_kernel(self.moves, self.grid_size)(
                graph_key, before, seen.statistics, prior, tuning
            )
            current = kernel_state
        if tuning is not None:
            # Follow the chain through the first half of warm-up, then average the second.
            rate = 1 / jnp.maximum(5.0, (iteration - warmup // 2).astype(estimate.dtype))
            tuning = adapt(tuning, current, estimate, prior, jnp.where(iteration < warmup, rate, 0))

        graph, inflation = current.position, jnp.diagonal(current.inverse)
        scales, covariance = effective_scales(graph, prior), covariance_of(current, prior)
        draw = {
            "correlation": graph.correlation,
            "inflation": inflation,
            "slab_scale": graph.slab_scale,
            "inclusion": graph.inclusion,
            "noise_variance": graph.noise_variance,
        }
        if isinstance(observations, Ranks):  # report the latent normals with unit variance
            scales = jnp.sqrt(inflation)
            covariance = current.inverse / jnp.outer(scales, scales)
        else:
            log_det = current.log_det + 2 * jnp.sum(jnp.log(scales))
            draw["log_likelihood"] = log_likelihood(
                precision_of(graph, prior), seen.statistics, log_det
            )
        draw |= {"scales": scales} | ({} if seen.mean is None else {"mean": seen.mean})
        totals = {"edges": estimate, "covariance": covariance, "undone": (~valid).astype(jnp.int32)}
        imputed = jax.tree.map(lambda cells: cells.astype(jnp.float32), seen.imputed)
        return State(kernel_state, tuning, seen.latent), Record(draw, imputed, totals)


def inputs_for(data: Data, prior: GraphPrior) -> Inputs:
    if data.copula:  # ranks say nothing about scales, so their prior is free to help mixing
        working: Any = np.array(4.0)
        prior = prior._replace(
            precision_scale=InverseGamma(working, working), noise_variance=working / 4
        )
    return Inputs(observe(data), prior)


def start(data: Data, inputs: Inputs, settings: SingleSettings) -> Run:
    """A run at its first iteration: the first chain has no edges, the last the most."""
    chains, sampler = settings.chains, settings.sampler
    check_memory(data, settings.draws, chains)
    moves = choose_moves(data, inputs.prior) if sampler == "auto" else ()
    plan = choose_plan(data.size, "joint" in moves, settings.warmup, settings.draws)
    (scatter, dof), (keys, generators) = data.statistics, chain_seeds(settings.seed, chains)
    starts = []
    for index, rng in enumerate(generators):
        chain = random_graph(scatter, inputs.prior, index / max(chains - 1, 1), rng)
        chain["latent"] = initial_latent(data, rng)
        if moves:
            chain["tuned_covariance"] = (scatter + np.eye(data.size)) / (dof + 1)
            chain["tuned_scales"] = np.ones(data.size)
            chain["tuned_edge_probability"] = np.full_like(scatter, 0.5)
        if sampler == "paper":
            chain["edge_shrinkage"] = chain["correlation"]
            chain["edge_slab_scales"] = np.full_like(scatter, chain["slab_scale"])
            chain["edge_inclusions"] = np.full_like(scatter, chain["inclusion"])
        starts.append(chain)
    kind = SingleSampler(moves, sampler == "paper", settings.grid_size)
    return Run(kind, inputs, plan, keys, starts, new_trace(data, plan, chains))

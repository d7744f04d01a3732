"""One iteration of a mixture's chain: the clusters, then what is unobserved about the rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.kernels import mixture
from ggmsel.kernels.mixture.gibbs import BRIDGE_SWEEPS
from ggmsel.kernels.mixture.rows import adjusted_rows, redraw_rows
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import effective_scales
from ggmsel.models.mixture import MixturePrior, PooledPrior
from ggmsel.sampling.mixture import warmup as search

JUMPS = "jumps"  # among the moves of related clusters; the paper's always make them


class Inputs(NamedTuple):
    rows: RowModel
    prior: MixturePrior  # without its pooled prior, which a chain carries so that a file holds it


class Chain(NamedTuple):
    """The paper's clusters have only the first three."""

    mixture: Any  # a `Mixture`, or in an open chain a `MixtureState`
    latent: Latent
    votes: Array
    effects: Any = None  # (terms, p)
    pooled: PooledPrior | None = None
    modes: Any = None  # (modes, rows): the partitions that the survey found, then copies


@dataclass(frozen=True)
class MixtureSampler:
    moves: tuple[str, ...]
    searches: bool = True  # for a partition, during warm-up; otherwise it starts in a mode
    bridge_sweeps: int = BRIDGE_SWEEPS
    stretch: int = 32

    def open(self, chain: Chain) -> Chain:
        return chain._replace(mixture=mixture.init(chain.mixture))

    def close(self, state: Chain) -> Chain:
        return state._replace(mixture=state.mixture.position)

    def step(
        self, rng_key: Array, state: Chain, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[Chain, Record]:
        mixture_key, rows_key = split(rng_key, 2)
        prior, votes = inputs.prior._replace(kinship=state.pooled), state.votes
        rows = adjusted_rows(inputs.rows, state.latent, state.effects)
        kernel = mixture.build_kernel(
            tuple(x for x in self.moves if x != JUMPS),
            self.bridge_sweeps if self.searches or JUMPS in self.moves else None,
        )
        schedule = (
            search.schedule(iteration, warmup, votes, rows.shape[1])
            if self.searches
            else search.settled_schedule(iteration, warmup, len(rows))
        )
        tails = state.latent.weights, state.latent.student_dof
        moved, info = kernel(mixture_key, state.mixture, rows, prior, schedule, *tails)
        labels = moved.position.labels
        if self.searches:
            labels, votes = search.vote(labels, votes, info.jumps, iteration, warmup)
        else:
            labels = jnp.where(search.holds(iteration, warmup), state.mixture[0].labels, labels)
        position = moved.position._replace(labels=labels)
        latent, effects, report = redraw_rows(
            rows_key, inputs.rows, state.latent, state.effects, position, prior
        )
        state = Chain(moved._replace(position=position), latent, votes, effects, *state[4:])
        scales = jax.vmap(effective_scales, (0, None))(position.graphs, prior.graph)
        draw = report.draw | {
            "labels": labels.astype(jnp.int16),
            "correlation": position.graphs.correlation,
            "scales": scales / report.spread,
            "inflation": jnp.diagonal(moved.inverses, axis1=1, axis2=2),
            "mean": position.means,
            "concentration": position.concentration,
            "log_likelihood": info.log_likelihood,
        }
        totals = {"jumps": info.jumps, "undone": (~info.positive_definite).astype(jnp.int32)}
        imputed = jax.tree.map(lambda cells: cells.astype(jnp.float32), report.imputed)
        return state, Record(draw, imputed, report.totals | totals)

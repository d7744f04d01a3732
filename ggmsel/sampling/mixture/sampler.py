"""One iteration of a mixture's chain: the clusters, then what is unobserved about the rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.kernels import mixture
from ggmsel.kernels.mixture.gibbs import BRIDGE_SWEEPS, Schedule
from ggmsel.kernels.mixture.rows import adjusted_rows, redraw_rows
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import effective_scales
from ggmsel.models.mixture import MixturePrior, PooledPrior

JUMPS = "jumps"  # among the moves, it stands for splits, merges and the like
_LEAST_WAIT, _LONGEST_WAIT = 3, 32  # iterations between two jumps
_ROWS_PER_WAIT = 100  # most of a screened jump's work is on the rows
_EMPTY_WAIT = 4  # iterations between two updates of an empty slot's graph, for related clusters


class Inputs(NamedTuple):
    rows: RowModel
    prior: MixturePrior  # without its pooled prior, which a chain carries so that a file holds it


class Chain(NamedTuple):
    mixture: Any  # a `Mixture`, or in an open chain a `MixtureState`
    latent: Latent
    effects: Any = None  # (terms, p)
    pooled: PooledPrior | None = None  # the paper's clusters have none
    modes: Any = None  # (modes, rows): the partitions that the survey found, then copies; or -1


def _schedule(iteration: Array, held: Array, rows: int, related: bool) -> Schedule:
    """The paper's jumps have no screen and always build their bridge, so they run less often."""
    wait = int(np.clip(rows // _ROWS_PER_WAIT, _LEAST_WAIT, _LONGEST_WAIT))
    wait = wait if related else _LONGEST_WAIT
    due = (iteration % wait == wait - 1) & ~held
    if not related:
        return Schedule(due.astype(jnp.int32), None, iteration)
    return Schedule(due.astype(jnp.int32), jnp.zeros(rows), iteration, iteration % _EMPTY_WAIT == 0)


@dataclass(frozen=True)
class MixtureSampler:
    moves: tuple[str, ...]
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
        prior = inputs.prior._replace(kinship=state.pooled)
        rows = adjusted_rows(inputs.rows, state.latent, state.effects)
        kernel = mixture.build_kernel(
            tuple(x for x in self.moves if x != JUMPS),
            self.bridge_sweeps if JUMPS in self.moves else None,
        )
        held = iteration < warmup // 3  # the rows keep their labels while the graphs form
        schedule = _schedule(iteration, held, len(rows), related=state.pooled is not None)
        tails = state.latent.weights, state.latent.student_dof
        moved, info = kernel(mixture_key, state.mixture, rows, prior, schedule, *tails)
        labels = jnp.where(held, state.mixture.position.labels, moved.position.labels)
        position = moved.position._replace(labels=labels)
        latent, effects, report = redraw_rows(
            rows_key, inputs.rows, state.latent, state.effects, position, prior
        )
        state = state._replace(
            mixture=moved._replace(position=position), latent=latent, effects=effects
        )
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

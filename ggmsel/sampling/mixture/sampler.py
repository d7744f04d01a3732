"""One iteration of a mixture's chain: the clusters, then what is unobserved about the rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.hardware import on_host
from ggmsel.kernels import mixture
from ggmsel.kernels.mixture import people, rows
from ggmsel.kernels.mixture.gibbs import BRIDGE_SWEEPS, MixtureInfo, Schedule
from ggmsel.kernels.personal import PersonalModel
from ggmsel.kernels.rows import Latent, RowInfo
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import effective_scales
from ggmsel.models.mixture import MixturePrior, PooledPrior, log_mixture_prior
from ggmsel.sampling.units import Units, standardised

JUMPS = "jumps"  # among the moves, it stands for splits, merges and the like
_LEAST_WAIT, _LONGEST_WAIT = 3, 32  # iterations between two jumps
_ROWS_PER_WAIT = 100  # most of a screened jump's work is on the rows
_EMPTY_WAIT = 4  # iterations between two updates of an empty slot's graph, for related clusters


class Inputs(NamedTuple):
    rows: Any  # a `RowModel`, or for a mixture of people a `PersonalModel`
    prior: MixturePrior  # without its pooled prior, which a chain carries so that a file holds it


class Chain(NamedTuple):
    mixture: Any  # a `Mixture`, or in an open chain a `MixtureState`
    latent: Latent
    effects: Any = None  # (terms, p)
    pooled: PooledPrior | None = None  # the paper's clusters have none
    modes: Any = None  # (modes, rows): the partitions that the survey found, then copies; or -1


def _schedule(iteration: Array, held: Array, count: int, related: bool) -> Schedule:
    """The paper's jumps have no screen and always build their bridge, so they run less often."""
    wait = int(np.clip(count // _ROWS_PER_WAIT, _LEAST_WAIT, _LONGEST_WAIT))
    wait = wait if related else _LONGEST_WAIT
    due = (iteration % wait == wait - 1) & ~held
    if not related:
        return Schedule(due.astype(jnp.int32), None, iteration)
    return Schedule(
        due.astype(jnp.int32), jnp.zeros(count), iteration, iteration % _EMPTY_WAIT == 0
    )


@dataclass(frozen=True)
class MixtureSampler:
    moves: tuple[str, ...]
    bridge_sweeps: int = BRIDGE_SWEEPS
    units: Units = Units.COLUMNS
    stretch: int = 32
    hold_graphs: bool = False  # as the approximation does, which moves them itself

    def open(self, chain: Chain) -> Chain:
        return chain._replace(mixture=mixture.init(chain.mixture))

    def close(self, state: Chain) -> Chain:
        return state._replace(mixture=state.mixture.position)

    def log_density(self, chain: Chain, inputs: Inputs) -> Array:
        position, prior = chain.mixture, inputs.prior._replace(kinship=chain.pooled)
        if isinstance(inputs.rows, PersonalModel):
            given = people.log_density(inputs.rows, chain.latent, position, prior)
        else:
            given = rows.log_density(inputs.rows, chain.latent, chain.effects, position, prior)
        return log_mixture_prior(position, prior) + given

    def _iterate(
        self, rng_key: Array, state: Chain, inputs: Inputs, iteration: Array, held: Array
    ) -> tuple[Chain, MixtureInfo, RowInfo]:
        model, prior, latent = (
            inputs.rows,
            inputs.prior._replace(kinship=state.pooled),
            state.latent,
        )
        moves = tuple(x for x in self.moves if x != JUMPS)
        if isinstance(model, PersonalModel):
            with on_host():
                moved, latent, info, report = people.step(
                    rng_key, model, state.mixture, latent, prior, moves, iteration, held
                )
            return state._replace(mixture=moved, latent=latent), info, report
        mixture_key, rows_key = split(rng_key, 2)
        adjusted = rows.adjusted_rows(model, latent, state.effects)
        sweeps = self.bridge_sweeps if JUMPS in self.moves else None
        kernel = mixture.build_kernel(moves, sweeps, self.hold_graphs)
        schedule = _schedule(iteration, held, len(adjusted), related=state.pooled is not None)
        tails = latent.weights, latent.student_dof, latent.scores
        moved, info = kernel(mixture_key, state.mixture, adjusted, prior, schedule, *tails)
        labels = jnp.where(held, state.mixture.position.labels, moved.position.labels)
        position = moved.position._replace(labels=labels)
        latent, effects, report = rows.redraw_rows(
            rows_key, model, latent, state.effects, position, prior
        )
        report.draw["mean"] = position.means - report.draw.pop("location", 0)
        moved = moved._replace(position=position)
        return state._replace(mixture=moved, latent=latent, effects=effects), info, report

    def step(
        self, rng_key: Array, state: Chain, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[Chain, Record]:
        held = iteration < warmup // 3  # the rows keep their labels while the graphs form
        state, info, report = self._iterate(rng_key, state, inputs, iteration, held)
        position = state.mixture.position
        scales = jax.vmap(effective_scales, (0, None))(position.graphs, inputs.prior.graph)
        draw = report.draw | {
            "labels": position.labels.astype(jnp.int16),
            "correlation": position.graphs.correlation,
            "scales": scales / report.spread,
            "inflation": jnp.diagonal(state.mixture.inverses, axis1=1, axis2=2),
            "concentration": position.concentration,
            "log_likelihood": info.log_likelihood,
        }
        if self.units is not Units.COLUMNS:
            counted = getattr(inputs.rows, "rows", inputs.rows).counted.sum()
            draw |= standardised(draw, report.spread)
            draw["log_likelihood"] -= counted * jnp.sum(jnp.log(report.spread))
        totals = {"jumps": info.jumps, "undone": (~info.positive_definite).astype(jnp.int32)}
        imputed = jax.tree.map(lambda cells: cells.astype(jnp.float32), report.imputed)
        return state, Record(draw, imputed, report.totals | totals)

"""One iteration of a mixture's chain: the clusters, then what is unobserved about the rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.kernels import mixture
from ggmsel.kernels.mixture.gibbs import BRIDGE_SWEEPS
from ggmsel.kernels.mixture.means import draw_effects
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import effective_scales, precision_of
from ggmsel.models.mixture import Kinship, Mixture, MixturePrior
from ggmsel.rows.observations.base import Latent, Report, Scene
from ggmsel.rows.observations.gaps import Gaps
from ggmsel.rows.observations.tails import Tails
from ggmsel.sampling import effort
from ggmsel.sampling.mixture import warmup as search

JUMPS = "jumps"  # among the moves of related clusters; the paper's always make them


class Inputs(NamedTuple):
    rows: Array  # with anything in the gaps
    incomplete: Array  # the rows that have gaps, then numbers beyond the last as padding
    gaps: Gaps | None
    prior: MixturePrior  # without its kinship, which a chain carries so that a file holds it
    design: Any = None  # (rows, terms)


class Chain(NamedTuple):
    """The paper's clusters have only the first three."""

    mixture: Any  # a `Mixture`, or in an open chain a `MixtureState`
    latent: Latent  # of the rows that have gaps
    votes: Array
    tails: Latent = Latent()
    effects: Any = None  # (terms, p)
    kinship: Kinship | None = None
    modes: Any = None  # (modes, rows): the partitions that the survey found, then copies


def observe(rng_key: Array, chain: Chain, rows: Array, inputs: Inputs) -> tuple[Chain, Report]:
    """Redraw the weights, the effects and the gaps. ``rows`` are less their effects."""
    tails_key, effects_key, gaps_key = split(rng_key, 3)
    position: Mixture = chain.mixture.position
    labels, residuals = position.labels, rows - position.means[position.labels]
    precisions = jax.vmap(precision_of, (0, None))(position.graphs, inputs.prior.graph)
    weights, report = jnp.ones(len(rows), rows.dtype), Report({}, {})
    if chain.tails.weights is not None:
        scene = Scene(chain.tails, residuals.T, weights, precisions, labels)
        scene, report = Tails(jnp.arange(len(rows))).update(tails_key, scene)
        chain, weights = chain._replace(tails=scene.latent), scene.latent.weights
    if chain.effects is not None and chain.kinship is not None:
        members = (jnp.arange(len(precisions))[:, None] == labels[None, :]) * weights[None, :]
        given = inputs.design, residuals, members, precisions, chain.kinship.mean_precision
        effects = draw_effects(effects_key, chain.effects, *given)
        residuals -= inputs.design @ (effects - chain.effects)
        chain = chain._replace(effects=effects)
        report.draw["effects"] = effects
    if inputs.gaps is not None:
        own, labels, weights = (
            x.at[inputs.incomplete].get(mode="clip") for x in (residuals, labels, weights)
        )
        scene, filled = inputs.gaps.update(
            gaps_key, Scene(chain.latent, own.T, weights, precisions, labels)
        )
        chain = chain._replace(latent=scene.latent)
        report = report._replace(imputed=filled.imputed.astype(jnp.float32))
    return chain, report


@dataclass(frozen=True)
class MixtureSampler:
    moves: tuple[str, ...]
    searches: bool = True  # for a partition, during warm-up; otherwise it starts in a mode
    bridge_sweeps: int = BRIDGE_SWEEPS

    @property
    def stretch(self) -> int:
        return 32

    def work(self, chains: list[Chain]) -> float:
        """Every slot runs each move once, and meets every row."""
        degrees = effort.mean_degrees([x.mixture.graphs.correlation for x in chains])
        moves, (rows, slots) = tuple(x for x in self.moves if x != JUMPS), chains[0].votes.shape
        once = effort.Effort(np.ones(len(moves)), np.ones((len(moves), len(degrees))))
        on_rows = rows * (50 + len(degrees) ** 2 / 5)
        return (
            (1 + (JUMPS in self.moves))
            * slots
            * (effort.iteration_work(moves, once, degrees) + on_rows)
        )

    def open(self, chain: Chain) -> Chain:
        return chain._replace(mixture=mixture.init(chain.mixture))

    def close(self, state: Chain) -> Chain:
        return state._replace(mixture=state.mixture.position)

    def step(
        self, rng_key: Array, state: Chain, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[Chain, Record]:
        mixture_key, rows_key = split(rng_key, 2)
        rows, prior, votes = inputs.rows, inputs.prior._replace(kinship=state.kinship), state.votes
        if inputs.gaps is not None:
            rows = rows.at[inputs.incomplete].set(state.latent.values.T, mode="drop")
        if state.effects is not None:
            rows -= inputs.design @ state.effects
        kernel = mixture.build_kernel(
            tuple(x for x in self.moves if x != JUMPS),
            self.bridge_sweeps if self.searches or JUMPS in self.moves else None,
        )
        schedule = (
            search.schedule(iteration, warmup, votes, rows.shape[1])
            if self.searches
            else search.settled_schedule(iteration, warmup, len(rows))
        )
        tails = state.tails.weights, state.tails.degrees
        moved, info = kernel(mixture_key, state.mixture, rows, prior, schedule, *tails)
        labels = moved.position.labels
        if self.searches:
            labels, votes = search.vote(labels, votes, info.jumps, iteration, warmup)
        else:
            labels = jnp.where(search.holds(iteration, warmup), state.mixture[0].labels, labels)
        position = moved.position._replace(labels=labels)
        state = state._replace(mixture=moved._replace(position=position), votes=votes)
        state, report = observe(rows_key, state, rows, inputs)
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
        return state, Record(draw, report.imputed, report.totals | totals)

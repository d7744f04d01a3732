"""The chain of a mixture of graphs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.trace import Record
from ggmsel.kernels import mixture
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import Graph, GraphPrior, InverseGamma
from ggmsel.models.densities import Gamma
from ggmsel.models.graph import effective_scales, precision_of
from ggmsel.models.mixture import DirichletProcess, FiniteMixture, Mixture, MixturePrior
from ggmsel.sampling import choice, search
from ggmsel.sampling.data import Data
from ggmsel.sampling.mixture_settings import MixtureSettings
from ggmsel.sampling.observations.base import Latent, Scene
from ggmsel.sampling.observations.gaps import Gaps
from ggmsel.sampling.observations.layout import Layout
from ggmsel.sampling.run import Plan, Run, chain_seeds
from ggmsel.sampling.starts import random_graph

_WARMUP, _LEAST, _MOST = 800, 512, 8192
_LOWEST_SPREAD = 0.03  # of a variable given the others, in units of its overall one


class Inputs(NamedTuple):
    rows: Array  # with anything in the gaps
    incomplete: Array  # the rows that have gaps, then numbers beyond the last as padding
    gaps: Gaps | None
    prior: MixturePrior


class Chain(NamedTuple):
    mixture: Mixture
    latent: Latent
    votes: Array


class State(NamedTuple):
    kernel: mixture.MixtureState
    latent: Latent
    votes: Array


def scene_of(latent: Latent, position: Mixture, inputs: Inputs) -> Scene:
    labels = position.labels.at[inputs.incomplete].get(mode="clip")
    precisions = jax.vmap(precision_of, (0, None))(position.graphs, inputs.prior.graph)
    counted = (inputs.incomplete < len(inputs.rows)).astype(precisions.dtype)
    return Scene(latent, latent.values - position.means[labels].T, counted, precisions, labels)


@dataclass(frozen=True)
class MixtureSampler:
    moves: tuple[str, ...]

    @property
    def stretch(self) -> int:
        return 32

    def open(self, chain: Chain) -> State:
        return State(mixture.init(chain.mixture), *chain[1:])

    def close(self, state: State) -> Chain:
        return Chain(state.kernel.position, *state[1:])

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        mixture_key, cell_key = split(rng_key, 2)
        rows, latent, imputed = inputs.rows, state.latent, None
        if inputs.gaps is not None:
            rows = rows.at[inputs.incomplete].set(latent.values.T, mode="drop")
        schedule = search.schedule(iteration, warmup, state.votes, rows.shape[1])
        kernel = mixture.build_kernel(self.moves)
        kernel_state, info = kernel(mixture_key, state.kernel, rows, inputs.prior, schedule)
        labels, votes = search.vote(
            kernel_state.position.labels, state.votes, info.jumps, iteration, warmup
        )
        position = kernel_state.position._replace(labels=labels)
        if inputs.gaps is not None:
            scene, report = inputs.gaps.update(cell_key, scene_of(latent, position, inputs))
            latent, imputed = scene.latent, report.imputed.astype(jnp.float32)
        draw = {
            "labels": position.labels.astype(jnp.int16),
            "correlation": position.graphs.correlation,
            "scales": jax.vmap(effective_scales, (0, None))(position.graphs, inputs.prior.graph),
            "inflation": jnp.diagonal(kernel_state.inverses, axis1=1, axis2=2),
            "mean": position.means,
            "concentration": position.concentration,
            "log_likelihood": info.log_likelihood,
        }
        totals = {"jumps": info.jumps, "undone": (~info.positive_definite).astype(jnp.int32)}
        return State(kernel_state._replace(position=position), latent, votes), Record(
            draw, imputed, totals
        )


def lowest_spreads(data: Data) -> np.ndarray:
    """The floor under each variable's conditional standard deviation within a cluster.

    Without one, rows that tie would form a cluster of infinite density. For coarse
    columns it is 0.4 steps, at which a tied value has a probability of about one.
    """
    assert data.values is not None
    steps = [np.median(np.diff(np.unique(x[~np.isnan(x)]))) for x in data.to_model(data.values).T]
    return np.clip(0.4 * np.array(steps), _LOWEST_SPREAD, 0.9)


def starting_labels(rows: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Each row joins the nearest of a few rows drawn at random."""
    centres = rows[rng.choice(len(rows), min(clusters, len(rows)), replace=False)]
    return np.argmax(rows @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)


@dataclass(frozen=True, eq=False)
class MixtureJob:
    model: ClassVar[str] = "mixture"

    data: Data
    prior: GraphPrior
    settings: MixtureSettings

    @cached_property
    def inputs(self) -> Inputs:
        """Without a concentration it is 1 for a finite mixture and Gamma(1, 1) for the process."""
        data, prior, concentration = self.data, self.prior, self.settings.concentration
        number: Any = np.float64
        fixed = number(1.0 if concentration is None else concentration)
        clusters: DirichletProcess | FiniteMixture
        if self.settings.finite:
            # B has the identity as its mean, and no direction in which it is far smaller.
            clusters = FiniteMixture(fixed, number(2 * data.size + 2), number(data.size + 1))
        else:
            clusters = DirichletProcess(Gamma(fixed, fixed) if concentration is None else fixed)
        if isinstance(prior.precision_scale, InverseGamma):
            prior = prior._replace(max_scale=np.sqrt(prior.noise_variance) / lowest_spreads(data))
        layout = Layout.of(data, False)
        incomplete = data.rows - layout.carry(data.rows - np.arange(data.rows))
        gaps = Gaps.of(layout) if layout.width else None
        return Inputs._make([data.filled(), incomplete, gaps, MixturePrior(prior, clusters)])

    def check_memory(self, stored: int | None) -> None:
        choice.check_memory(self.data, stored, self.settings.chains, self.settings.slots)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """Unless labels are given, the starts range from one cluster to many."""
        data, settings, inputs = self.data, self.settings, self.inputs
        slots, warmup, draws = settings.slots, settings.warmup, settings.draws
        plan = Plan(_WARMUP if warmup is None else warmup, draws or _LEAST, draws or _MOST)
        rows, prior, blank = np.asarray(inputs.rows), inputs.prior.graph, np.zeros((data.size,) * 2)
        keys, generators = chain_seeds(settings.seed, settings.chains)
        counts = np.linspace(1, min(slots, 6), settings.chains).round().astype(int)
        chains = []
        for count, rng in zip(counts, generators, strict=True):
            given = data.start_labels
            labels = starting_labels(rows, count, rng) if given is None else given
            graphs = [Graph(**random_graph(blank, prior, 0, rng)) for _ in range(slots)]
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *graphs)
            shared = np.zeros((slots, data.size)), np.eye(data.size), np.array(1.0)
            position = Mixture._make([labels.astype(np.int32), stacked, *shared])
            votes = np.zeros((data.rows, slots), np.float32)
            latent = Latent()
            if inputs.gaps is not None:
                filled = Layout.of(data, False).carry(rows)
                latent = inputs.gaps.start(Latent(filled), filled, rng)
            chains.append(Chain._make([position, latent, votes]))
        sampler = MixtureSampler(
            choice.choose_mixture_moves(data, prior) if moves is None else moves
        )
        return Run(self, sampler, plan, keys, chains, choice.new_trace(data, plan, settings.chains))

    def clusters(self, run: Run) -> ClusterDraws:
        return ClusterDraws(run.trace.draws, self.settings.slots, self.settings.finite)

    def checks(self, run: Run) -> list[Check]:
        return self.clusters(run).checks()

"""The chain of a mixture of graphs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import latent, mixture
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import Graph, GraphPrior, InverseGamma
from ggmsel.models.densities import Gamma
from ggmsel.models.graph import effective_scales, precision_of
from ggmsel.models.mixture import DirichletProcess, FiniteMixture, Mixture, MixturePrior
from ggmsel.sampling import search
from ggmsel.sampling.choice import check_memory, choose_mixture_moves, new_trace
from ggmsel.sampling.data import Data
from ggmsel.sampling.run import Chain, Plan, Run, chain_seeds
from ggmsel.sampling.settings import MixtureSettings
from ggmsel.sampling.single import unprefixed
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.trace import Record

_WARMUP, _LEAST, _MOST = 800, 512, 8192
_LOWEST_SPREAD = 0.03  # of a variable given the others, in units of its overall one


class Inputs(NamedTuple):
    rows: Array  # with anything in the gaps
    incomplete: Array  # the rows that have gaps
    missing: Array  # (incomplete rows, p)
    cells: Array  # the flat positions of `missing`
    prior: MixturePrior


class State(NamedTuple):
    kernel: mixture.MixtureState
    latent: Array  # the incomplete rows, filled in
    votes: Array


def impute(rng_key: Array, values: Array, position: Mixture, inputs: Inputs) -> Array:
    labels = position.labels[inputs.incomplete]
    precisions = jax.vmap(precision_of, (0, None))(position.graphs, inputs.prior.graph)
    means = position.means[labels]
    residuals = latent.impute(
        rng_key,
        values - means,
        inputs.missing,
        lambda index: take(precisions, index, axis=1)[labels],
    )
    return jnp.where(inputs.missing, means + residuals, values)


@dataclass(frozen=True)
class MixtureSampler:
    moves: tuple[str, ...]

    @property
    def stretch(self) -> int:
        return 32

    def open(self, chain: Chain, inputs: Inputs) -> State:
        fields = chain | {"graphs": unprefixed("", Graph, chain)}
        return State(mixture.init(unprefixed("", Mixture, fields)), chain["latent"], chain["votes"])

    def close(self, state: State) -> Chain:
        fields = state.kernel.position._asdict()
        return (
            fields.pop("graphs")._asdict() | fields | {"latent": state.latent, "votes": state.votes}
        )

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        mixture_key, cell_key = split(rng_key, 2)
        rows, values, imputed = (
            inputs.rows.at[inputs.incomplete].set(state.latent),
            state.latent,
            None,
        )
        schedule = search.schedule(iteration, warmup, state.votes, rows.shape[1])
        kernel = mixture.build_kernel(self.moves)
        kernel_state, info = kernel(mixture_key, state.kernel, rows, inputs.prior, schedule)
        labels, votes = search.vote(
            kernel_state.position.labels, state.votes, info.jumps, iteration, warmup
        )
        position = kernel_state.position._replace(labels=labels)
        if len(inputs.cells):
            values = impute(cell_key, values, position, inputs)
            imputed = values.ravel()[inputs.cells].astype(jnp.float32)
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
        return State(kernel_state._replace(position=position), values, votes), Record(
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


def inputs_for(data: Data, prior: GraphPrior, settings: MixtureSettings) -> Inputs:
    """Without a concentration it is 1 for a finite mixture and Gamma(1, 1) for the process."""
    concentration = settings.concentration
    number: Any = np.float64
    fixed = number(1.0 if concentration is None else concentration)
    clusters: DirichletProcess | FiniteMixture
    if settings.finite:
        # B has the identity as its mean, and no direction in which it is far smaller.
        clusters = FiniteMixture(fixed, number(2 * data.size + 2), number(data.size + 1))
    else:
        clusters = DirichletProcess(Gamma(fixed, fixed) if concentration is None else fixed)
    if isinstance(prior.precision_scale, InverseGamma):
        prior = prior._replace(max_scale=np.sqrt(prior.noise_variance) / lowest_spreads(data))
    incomplete = np.flatnonzero(data.missing.any(axis=1))
    missing = data.missing[incomplete]
    arrays: Any = data.filled(), incomplete, missing, np.flatnonzero(missing)
    return Inputs._make([*arrays, MixturePrior(prior, clusters)])


def starting_labels(rows: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Each row joins the nearest of a few rows drawn at random."""
    centres = rows[rng.choice(len(rows), min(clusters, len(rows)), replace=False)]
    return np.argmax(rows @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)


def start(data: Data, inputs: Inputs, settings: MixtureSettings, labels: np.ndarray | None) -> Run:
    """A run at its first iteration. Unless given, the starts range from one cluster to many."""
    chains, slots, warmup, draws = settings.chains, settings.slots, settings.warmup, settings.draws
    plan = Plan(_WARMUP if warmup is None else warmup, draws or _LEAST, draws or _MOST)
    check_memory(data, draws, chains, slots)
    rows, prior = np.asarray(inputs.rows), inputs.prior.graph
    keys, generators = chain_seeds(settings.seed, chains)
    counts = np.linspace(1, min(slots, 6), chains).round().astype(int)
    starts = []
    for count, rng in zip(counts, generators, strict=True):
        own = starting_labels(rows, count, rng) if labels is None else labels
        graphs = [random_graph(np.zeros((data.size,) * 2), prior, 0, rng) for _ in range(slots)]
        chain = {name: np.stack([graph[name] for graph in graphs]) for name in graphs[0]}
        chain["labels"] = own.astype(np.int32)
        chain["votes"] = np.zeros((data.rows, slots), np.float32)
        chain["means"] = np.zeros((slots, data.size))
        chain["mean_precision"] = np.eye(data.size)
        chain["concentration"] = np.array(1.0)
        chain["latent"] = rows[inputs.incomplete] + inputs.missing * rng.standard_normal(
            inputs.missing.shape
        )
        starts.append(chain)
    sampler = MixtureSampler(choose_mixture_moves(data, prior))
    return Run(sampler, inputs, plan, keys, starts, new_trace(data, plan, chains))

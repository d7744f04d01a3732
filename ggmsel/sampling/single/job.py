"""One graph as a job: its inputs, its starts and its checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ggmsel.draws.diagnostics import (
    Check,
    counted_estimates,
    edge_checks,
    scalar_checks,
    summed_estimates,
)
from ggmsel.draws.graph import stored_graph
from ggmsel.draws.lags import stored_lags
from ggmsel.draws.people import stored_between
from ggmsel.draws.trace import Thinned
from ggmsel.kernels import paper
from ggmsel.kernels.moves import COLLINEAR, choose_moves
from ggmsel.kernels.tuning import Tuning
from ggmsel.models import Graph, GraphPrior, InverseGamma
from ggmsel.rows.data import Data
from ggmsel.rows.model import row_model, start_latent
from ggmsel.rows.panel import personal_model, start_personal
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling import hyperparameters
from ggmsel.sampling.control.memory import MANY_CELLS, Shape, shape_of
from ggmsel.sampling.control.plan import WARMUP, choose_plan, new_trace
from ggmsel.sampling.control.run import Run, chain_seeds
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.single import wide_starts
from ggmsel.sampling.single.sampler import INTERLEAVED, Chain, Inputs, SingleSampler
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.units import Units


@dataclass(frozen=True, eq=False)
class SingleJob:
    model: ClassVar[str] = "graph"

    data: Data
    prior: GraphPrior
    settings: SingleSettings

    def __post_init__(self) -> None:
        scales = self.prior.precision_scale, self.prior.noise_variance
        learned = [isinstance(x, InverseGamma) for x in scales]
        if self._is_personal and learned != [True, False]:
            raise ValueError(
                "random_effects=True needs a prior that learns precision_scale and fixes "
                "noise_variance, as the default does."
            )

    @cached_property
    def inputs(self) -> Inputs:
        rows, prior = row_model(self.data), self.data.margin.graph_prior(self.prior)
        return Inputs(personal_model(self.data, rows) if self._is_personal else rows, prior)

    @property
    def _is_personal(self) -> bool:
        return self.data.study.people_model == "personal"

    def shape(self, stored: int | None) -> Shape:
        return shape_of(self.data, stored, self.settings.chains)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """The first chain starts with no edges, and the last with the most.

        The chains of a wide table start around the approximation instead. Given ``moves``, they
        are about to be overwritten by saved ones, and that work is spared.
        """
        data, settings, (rows, prior) = self.data, self.settings, self.inputs
        guess, statistics = rough_look(data)
        automatic = settings.sampler == "auto" and not self._is_personal
        near = automatic and moves is None and wide_starts.suits(statistics, prior)
        if moves is None:
            moves = choose_moves(statistics, prior) if automatic else ()
        # Interleaving needs current residuals, which the update of people's means does not leave,
        # and rows that are independent. It doubles the work on the cells and keeps them on the
        # CPU, so a large table gets it only if its columns are nearly collinear.
        possible = data.depths is not None and not (data.study.has_random_means or data.study.time)
        small = data.rows * data.size < MANY_CELLS
        if possible and (small or choose_moves(statistics, prior, COLLINEAR)):
            moves = tuple(INTERLEAVED if name == "regression" else name for name in moves)
        (scatter, dof), size = statistics, data.size
        guesses = (scatter + np.eye(size)) / (dof + 1), np.ones(size), np.full((size, size), 0.5)
        tuning = Tuning._make(guesses) if moves else None
        keys, generators = chain_seeds(settings.seed, settings.chains)
        graphs = wide_starts.approximate_graphs(statistics, prior, generators) if near else None
        usual = wide_starts.WARMUP if graphs else WARMUP
        plan = choose_plan(data.size, settings.warmup, settings.draws, usual, settings.chains)
        chains = []
        for index, rng in enumerate(generators):
            density = index / max(len(generators) - 1, 1)
            if graphs:
                graph = graphs[index]
            else:
                graph = Graph(**random_graph(np.asarray(scatter), prior, density, rng))
            edges = paper.initial_latents(graph) if settings.sampler == "paper" else None
            latent = start_latent(rows.rows if self._is_personal else rows, data, guess, rng)
            if self._is_personal:
                latent = start_personal(rows, latent, graph, prior, rng)
            chains.append(Chain(graph, latent, tuning, edges))
        trace = new_trace(data, plan, settings.chains)
        sampler = SingleSampler(moves, settings.grid_size, Units.of(data))
        return Run(self, sampler, plan, keys, chains, trace)

    def checks(self, run: Run) -> list[Check]:
        store, draws = run.trace.draws, stored_graph(run.trace.draws)
        scalars = {
            "number of edges": draws.by_chain(np.diff(draws.partial.indptr)),
            "total strength": draws.by_chain(draws.total_strength()),
        }
        if self.data.rows:
            scalars["sum of log scales"] = draws.by_chain(np.log(draws.scales).sum(axis=1))
        if "log_likelihood" in store.names:
            scalars["log likelihood"] = store["log_likelihood"]
        learned = hyperparameters.learned(store, self.inputs.prior)
        scalars |= {name.replace("_", " "): x for name, x in learned.items()}
        checks = edge_checks(summed_estimates(run.trace), draws)
        if "degrees" in store.names:
            scalars["degrees of freedom"] = store["degrees"]
        if "lags" in store.names:
            lags = stored_lags(store)
            scalars["number of temporal edges"] = lags.edge_counts
            checks += lags.checks()
        if self.data.study.has_random_means:
            checks += _people_checks(store, self.data)
        return [*checks, *scalar_checks(scalars)]


def _people_checks(store: Thinned, data: Data) -> list[Check]:
    """Short series trade the own lags against people's means, so their sum is checked too."""
    between, checks, scalars = stored_between(store), [], {}
    if "lags" in store.names:
        own = store["lags"][:, :: data.size + 1]
        scalars["sum of the own lags"] = between.by_chain(own.sum(axis=1))
    if data.study.has_between_graph:
        scalars["number of edges between people"] = between.by_chain(
            np.diff(between.partial.indptr)
        )
        checks = edge_checks(counted_estimates(between), between, " between people")
    for name, what in ("variation_partial", "partial correlation"), ("variation_lags", "lag"):
        if name in store.names:
            largest = store[name].reshape(len(between), -1).max(axis=1)
            scalars[f"largest variation in a {what}"] = between.by_chain(largest)
    return [*checks, *scalar_checks(scalars)]

"""A mixture of graphs as a job: its prior, its starts and its checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np

from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import Check
from ggmsel.kernels.mixture.gibbs import BRIDGE_SWEEPS
from ggmsel.kernels.moves import MOVES, choose_moves
from ggmsel.models import Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models.mixture import Mixture, MixturePrior, PooledPrior, cluster_prior
from ggmsel.rows.data import Data
from ggmsel.rows.model import clustered_row_model, start_latent
from ggmsel.rows.pilot import lowest_spreads
from ggmsel.sampling.control.memory import check_memory
from ggmsel.sampling.control.plan import Plan, new_trace
from ggmsel.sampling.control.run import Run, chain_seeds
from ggmsel.sampling.mixture.modes.survey import DECISIVE, Survey
from ggmsel.sampling.mixture.sampler import JUMPS, Chain, Inputs, MixtureSampler
from ggmsel.sampling.mixture.settings import MixtureSettings
from ggmsel.sampling.starts import random_graph

_SEARCHING_WARMUP, _SETTLED_WARMUP, _LEAST, _MOST = 800, 300, 512, 8192
# A chain's budget of draws, times the cells that an iteration visits in the table and the graphs.
_MOST_CELLS = 1.2e9
_KEPT_MODES = 4
_BRIDGE_ENTRIES, _LONGEST_BRIDGE = 30_000, 200  # a screened bridge is rare, and can be long
_COLLINEAR = 10.0  # the inflation that repays extra moves, which every slot runs each iteration
_CONTENDING = 3.0  # a mode within this much log evidence of the best gets a chain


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
        data, prior, settings = self.data, self.prior, self.settings
        clusters = cluster_prior(data.size, settings.finite, settings.fixed_concentration)
        if isinstance(prior.precision_scale, InverseGamma):
            prior = prior._replace(max_scale=np.sqrt(prior.noise_variance) / lowest_spreads(data))
        return Inputs(clustered_row_model(data), MixturePrior(prior, clusters))

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.data, self.settings)

    def check_memory(self, stored: int | None) -> None:
        check_memory(self.data, stored, self.settings.chains, self.settings.slots)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """Given ``moves``, the chains are about to be overwritten, so no modes are looked for."""
        data, settings = self.data, self.settings
        keys, generators = chain_seeds(settings.seed, settings.chains)
        surveyed, given = settings.related and moves is None, data.start_labels
        if (
            given is not None
            and settings.related
            and settings.warmup != 0
            and self._is_outdone(given)
        ):
            given = None
        searches = not settings.related or given is not None
        if given is not None:
            starts = [given] * settings.chains
        elif surveyed:
            starts = self._starts_in_modes()
        else:
            counts = np.linspace(1, min(settings.slots, 6), settings.chains).round().astype(int)
            rows = self.inputs.rows.values.T
            starts = [starting_labels(rows, *x) for x in zip(counts, generators, strict=True)]
        common = self._common(surveyed) if settings.related else {}
        chains = [self._chain(*x)._replace(**common) for x in zip(starts, generators, strict=True)]
        if moves is None:
            moves = self._graph_moves()
            contested = not settings.finite or any(np.any(x != starts[0]) for x in starts)
            moves += (JUMPS,) if contested and not searches else ()
        warmup = _SEARCHING_WARMUP if searches else _SETTLED_WARMUP
        warmup = warmup if settings.warmup is None else settings.warmup
        sweeps = int(np.clip(_BRIDGE_ENTRIES // data.size**2, BRIDGE_SWEEPS, _LONGEST_BRIDGE))
        sampler = MixtureSampler(moves, searches, BRIDGE_SWEEPS if searches else sweeps)
        cells = settings.slots * data.size * (data.rows + 10 * data.size)
        most = int(np.clip(_MOST_CELLS / cells, 2 * _LEAST, _MOST))
        plan = Plan(warmup, settings.draws or _LEAST, settings.draws or most)
        return Run(self, sampler, plan, keys, chains, new_trace(data, plan, settings.chains))

    def _is_outdone(self, labels: np.ndarray) -> bool:
        """Warm-up would have to find its way from these labels, and on a wide table it may not."""
        return self.survey.evidence(labels) < self.survey.modes[0].evidence - DECISIVE

    def _graph_moves(self) -> tuple[str, ...]:
        """Those that a single graph would get on any cluster of the best mode."""
        prior = self.inputs.prior.graph
        if not self.settings.related:  # nothing shows the correlations within these clusters
            learned = isinstance(prior.precision_scale, InverseGamma)
            return ("regression",) if learned and 3 <= self.data.size <= 40 else ()
        wanted = [choose_moves(x, prior, _COLLINEAR) for x in self.survey.statistics()]
        return tuple(name for name in MOVES if any(name in moves for moves in wanted))

    def _starts_in_modes(self) -> list[np.ndarray]:
        """At least half of the chains start in the best mode."""
        (best, *others), chains = self.survey.modes, self.settings.chains
        rivals = [x for x in others if x.evidence > best.evidence - _CONTENDING][: chains // 2]
        return [x.labels for x in [best] * (chains - len(rivals)) + rivals]

    def _common(self, surveyed: bool) -> dict[str, Any]:
        """The fields with which all chains of related clusters start."""
        data, terms = self.data, len(self.data.study.terms)
        modes, effects = np.zeros((_KEPT_MODES, data.rows), np.int16), np.zeros((terms, data.size))
        nothing = Statistics._make([np.zeros((data.size, data.size)), np.array(0.0)])
        pooled = PooledPrior._make([nothing, np.eye(data.size)])
        if surveyed:
            found, pooled = self.survey.modes, self.survey.pooled_prior()
            modes[:] = [x.labels for x in (found * _KEPT_MODES)[:_KEPT_MODES]]
            effects = self.survey.model.effects(found[0]) if terms else effects
        return {"pooled": pooled, "modes": modes, "effects": effects if terms else None}

    def _chain(self, labels: np.ndarray, rng: np.random.Generator) -> Chain:
        data, slots, inputs = self.data, self.settings.slots, self.inputs
        rows, blank = inputs.rows.values.T, np.zeros((data.size, data.size))
        graphs = [Graph(**random_graph(blank, inputs.prior.graph, 0, rng)) for _ in range(slots)]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *graphs)
        shared = np.zeros((slots, data.size)), np.eye(data.size), np.array(1.0)
        position = Mixture._make([labels.astype(np.int32), stacked, *shared])
        votes: Any = np.zeros((data.rows, slots), np.float32)
        return Chain(position, start_latent(inputs.rows, data, rows, rng), votes)

    def clusters(self, run: Run) -> ClusterDraws:
        return ClusterDraws(run.trace.draws, self.settings.slots, self.settings.finite)

    def checks(self, run: Run) -> list[Check]:
        return self.clusters(run).checks()

"""A mixture of graphs as a job: its prior, its starts and its checks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd

from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.partitions import SAME_MODE, moved_share
from ggmsel.kernels.mixture.gibbs import BRIDGE_SWEEPS
from ggmsel.kernels.moves import COLLINEAR, MOVES, choose_moves
from ggmsel.models import Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models.mixture import Mixture, MixturePrior, PooledPrior, cluster_prior
from ggmsel.rows.data import Data
from ggmsel.rows.model import clustered_row_model, row_model, start_latent
from ggmsel.rows.panel import personal_model
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling.control.memory import Shape, shape_of
from ggmsel.sampling.control.plan import Plan, new_trace, shared_out
from ggmsel.sampling.control.run import Run, chain_seeds
from ggmsel.sampling.mixture.modes.people import PeopleSurvey
from ggmsel.sampling.mixture.modes.survey import DECISIVE, Survey, spread_floors
from ggmsel.sampling.mixture.sampler import JUMPS, Chain, Inputs, MixtureSampler
from ggmsel.sampling.mixture.settings import MixtureSettings
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.units import Units

_WARMUP, _LEAST, _MOST = 300, 512, 8192
# A chain's budget of draws, times the cells that an iteration visits in the table and the graphs.
_MOST_CELLS = 1.2e9
_EFFORT_OF_MOVES = 3  # about how many plain iterations one with the graphs' extra moves costs
_KEPT_MODES = 4
_BRIDGE_ENTRIES, _LONGEST_BRIDGE = 30_000, 200  # a screened bridge is rare, and can be long
_CONTENDING = 3.0  # a mode within this much log evidence of the best gets a chain
_SHUFFLED = 0.25  # the share of rows whose labels are shuffled at the start of a full warm-up


def shuffled(labels: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Deal the labels of a random share of the rows out again. The clusters keep their sizes."""
    chosen, dealt = rng.permutation(len(labels))[: round(share * len(labels))], labels.copy()
    dealt[chosen] = labels[rng.permutation(chosen)]
    return dealt


@dataclass(frozen=True, eq=False)
class MixtureJob:
    model: ClassVar[str] = "mixture"

    data: Data
    prior: GraphPrior
    settings: MixtureSettings

    @cached_property
    def inputs(self) -> Inputs:
        data, prior, settings = self.data, self.data.margin.graph_prior(self.prior), self.settings
        clusters = cluster_prior(data.size, settings.finite, settings.fixed_concentration)
        if isinstance(prior.precision_scale, InverseGamma):
            prior = prior._replace(max_scale=np.sqrt(prior.noise_variance) / spread_floors(data))
        rows = (
            personal_model(data, row_model(data)) if self._of_people else clustered_row_model(data)
        )
        return Inputs(rows, MixturePrior(prior, clusters))

    @property
    def _of_people(self) -> bool:
        return self.data.study.subject is not None

    @property
    def _member_count(self) -> int:
        return int(self.data.members.max()) + 1

    @cached_property
    def survey(self) -> Survey:
        return (PeopleSurvey if self._of_people else Survey)(self.data, self.settings)

    def shape(self, stored: int | None) -> Shape:
        return shape_of(self.data, stored, self.settings.chains, self.settings.slots)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """Given ``moves``, the chains are about to be overwritten, so no modes are looked for."""
        data, settings = self.data, self.settings
        keys, generators = chain_seeds(settings.seed, settings.chains)
        warmup = _WARMUP if settings.warmup is None else settings.warmup
        common = self._common(moves is None)
        starts = [np.zeros(self._member_count, int)] * len(generators)
        if moves is None:
            starts = self._starts(warmup, len(generators))
            moves = self._graph_moves() + ((JUMPS,) if self._needs_jumps(starts) else ())
            # Chains that began on one partition would agree even if they could not move. A short
            # warm-up has less time to recover, and so it shuffles fewer rows.
            share = _SHUFFLED * min(warmup / _WARMUP, 1)
            starts[1:] = map(shuffled, starts[1:], repeat(share), generators[1:])
        chains = [self._chain(*x)._replace(**common) for x in zip(starts, generators, strict=True)]
        sweeps = int(np.clip(_BRIDGE_ENTRIES // data.size**2, BRIDGE_SWEEPS, _LONGEST_BRIDGE))
        units = Units.COLUMNS if data.margin.has_scale else Units.NORMALS
        sampler = MixtureSampler(moves, sweeps if settings.related else BRIDGE_SWEEPS, units)
        cells = settings.slots * data.size * (data.rows + 10 * data.size)
        effort = _EFFORT_OF_MOVES if set(moves) - {JUMPS} else 1
        most = int(np.clip(_MOST_CELLS / (cells * effort), 2 * _LEAST, _MOST))
        least = settings.draws or shared_out(_LEAST, settings.chains)
        plan = Plan(warmup, least, settings.draws or most, gives_up=True)
        return Run(self, sampler, plan, keys, chains, new_trace(data, plan, settings.chains))

    def _starts(self, warmup: int, chains: int) -> list[np.ndarray]:
        """Each chain's partition. At least half of the chains get the best mode's."""
        given = self.data.start_labels
        if given is not None and warmup == 0:
            return [given] * chains
        best, *others = self.survey.modes
        if given is not None:
            nearest = self.survey.nearest_mode(given)
            if nearest.evidence > best.evidence - DECISIVE:
                within_reach = moved_share(given, nearest.labels) <= _SHUFFLED
                return [given if within_reach else nearest.labels] * chains
        rivals = [x for x in others if x.evidence > best.evidence - _CONTENDING][: chains // 2]
        return [x.labels for x in [best] * (chains - len(rivals)) + rivals]

    def _needs_jumps(self, starts: list[np.ndarray]) -> bool:
        """Compiling them more than doubles the time of a small fit. People have none."""
        if self._of_people:
            return False
        if not (self.settings.finite and self.settings.related):
            return True
        return any(moved_share(x, self.survey.modes[0].labels) > SAME_MODE for x in starts)

    def _graph_moves(self) -> tuple[str, ...]:
        """Those that a single graph would get on any cluster of the best mode."""
        prior = self.inputs.prior.graph
        wanted = [choose_moves(x, prior, COLLINEAR) for x in self.survey.statistics()]
        return tuple(name for name in MOVES if any(name in moves for moves in wanted))

    def _common(self, surveyed: bool) -> dict[str, Any]:
        """The fields with which all chains start. Without the survey they have only their shape."""
        data, terms = self.data, 0 if self._of_people else len(self.data.study.terms)
        modes = np.full((_KEPT_MODES, self._member_count), -1, np.int16)
        effects = np.zeros((terms, data.size))
        nothing = Statistics._make([np.zeros((data.size, data.size)), np.array(0.0)])
        pooled = PooledPrior._make([nothing, np.eye(data.size)])
        if surveyed:
            found, pooled = self.survey.modes, self.survey.pooled_prior()
            modes[:] = [x.labels for x in (found * _KEPT_MODES)[:_KEPT_MODES]]
            effects = self.survey.model.effects(found[0]) if terms else effects
        return {
            "pooled": pooled if self.settings.related else None,
            "modes": modes,
            "effects": effects if terms else None,
        }

    def _chain(self, labels: np.ndarray, rng: np.random.Generator) -> Chain:
        data, slots, inputs = self.data, self.settings.slots, self.inputs
        blank = np.zeros((data.size, data.size))
        graphs = [Graph(**random_graph(blank, inputs.prior.graph, 0, rng)) for _ in range(slots)]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *graphs)
        shared = np.zeros((slots, data.size)), np.eye(data.size), np.array(1.0)
        position = Mixture._make([labels.astype(np.int32), stacked, *shared])
        if self._of_people:
            rows = inputs.rows.rows
            latent = start_latent(rows, data, rough_look(data)[0], rng)
            lags, parts = jax.tree.map(
                lambda x: np.stack([x] * slots), (latent.lags, latent.lag_parts)
            )
            effects = np.zeros((len(rows.regressors), data.size))
            return Chain(position, latent._replace(lags=lags, lag_parts=parts, effects=effects))
        guess = inputs.rows.values.T
        if data.factors:  # which must not start as the differences between the clusters
            guess = guess - pd.DataFrame(guess).groupby(labels).transform("mean").to_numpy()
        return Chain(position, start_latent(inputs.rows, data, guess, rng))

    def clusters(self, run: Run) -> ClusterDraws:
        return ClusterDraws(run.trace.draws, self.settings.slots, self.settings.finite)

    def checks(self, run: Run) -> list[Check]:
        return self.clusters(run).checks()

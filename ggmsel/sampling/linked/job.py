"""Linked groups as a job: their inputs, their starts and their checks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np

from ggmsel.draws.diagnostics import Check, scalar_checks
from ggmsel.draws.linked import group_trace
from ggmsel.kernels.linked import hmc, joint
from ggmsel.kernels.moves import COLLINEAR
from ggmsel.kernels.rows import RowModel
from ggmsel.models import Beta, Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models.defaults import DEPARTURE_SD, DIFFERING, LINK_RATES
from ggmsel.models.linked import Linked, LinkedPrior
from ggmsel.rows.data import Data
from ggmsel.rows.layout import padded
from ggmsel.rows.model import layout_of, start_latent
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling.control.memory import Shape, shape_of
from ggmsel.sampling.control.plan import choose_plan, new_trace
from ggmsel.sampling.control.run import Run, chain_seeds
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.linked import batches
from ggmsel.sampling.linked.sampler import Chain, Inputs, LinkedSampler
from ggmsel.sampling.single import SingleJob
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.units import Units

# The rows, for each variable and group, that cost as much to redraw as one update of the graphs.
_LATENT_ROWS, _OTHER_ROWS = 13, 110
_MOST_REPEATS = 8  # so that the latent rows still get their turn


@dataclass
class LinkedSettings(SingleSettings):
    link: str = "shared"
    small_departures: bool = True  # which the fits of releases up to 0.3 lack


class GroupJob(SingleJob):
    """One group of a `LinkedJob`, for reading its draws. It is never run by itself."""

    def checks(self, run: Run) -> list[Check]:
        counts = {"number of edges that differ": run.trace.draws["differing_pairs"]}
        if "departure_sd" in run.trace.draws.names:
            counts["size of the small departures"] = run.trace.draws["departure_sd"]
        return super().checks(run) + scalar_checks(counts)


@dataclass(frozen=True, eq=False)
class LinkedJob:
    """``held`` fixes how the groups differ, for a run of the prior. See `LinkedPrior`."""

    model: ClassVar[str] = "linked"

    groups: dict[str, Data]
    prior: GraphPrior
    settings: LinkedSettings
    held: tuple[Any, Any, Any] = DIFFERING, LINK_RATES, DEPARTURE_SD

    @property
    def _first(self) -> Data:
        return next(iter(self.groups.values()))

    @property
    def _link_prior(self) -> tuple[Any, Any, Any]:
        return *self.held[:2], self.held[2] if self.settings.small_departures else None

    @cached_property
    def data(self) -> Data:
        """The groups' rows, one after another."""
        groups = list(self.groups.values())
        tables = [x.values for x in groups if x.values is not None]
        values = np.vstack(tables) if tables else None
        return Data(groups[0].labels, sum(x.rows for x in groups), values)

    @cached_property
    def _row_models(self) -> list[RowModel]:
        return batches.padded_row_models(list(self.groups.values()))

    @cached_property
    def _batches(self) -> batches.Batches:
        return batches.batches_of(self._row_models)

    def _cells(self) -> np.ndarray | None:
        groups = list(self.groups.values())
        counts = np.array([data.missing.sum() for data in groups])
        if not counts.any():
            return None
        room = len(layout_of(groups[counts.argmax()]).cells)
        places = np.flatnonzero(np.arange(room) < counts[:, None]).astype(np.int32)
        return np.pad(places, (0, padded(len(places), room) - len(places)))

    @cached_property
    def inputs(self) -> Inputs:
        priors = [data.margin.graph_prior(self.prior) for data in self.groups.values()]
        specs = jax.tree.map(lambda *x: np.stack(x), *(x.precision_scale for x in priors))
        prior = LinkedPrior(priors[0]._replace(precision_scale=specs), *self._link_prior)
        return Inputs(
            batches.stacked(self._row_models, self._batches, np.stack), prior, self._cells()
        )

    @cached_property
    def _looks(self) -> list[tuple[np.ndarray, Statistics]]:
        return [*map(rough_look, self.groups.values())]

    @cached_property
    def _inflation(self) -> float:
        """Tiny groups reveal their collinearity only together."""
        own = [statistics for _, statistics in self._looks]
        return max(map(hmc.largest_inflation, [*own, jax.tree.map(lambda *x: sum(x), *own)]))

    @property
    def _entries(self) -> int:
        return joint.entry_count(len(self.groups), self._first.size)

    @cached_property
    def _moves(self) -> tuple[str, ...]:
        """The joint moves need free scales, and where they run they make the other one needless."""
        prior = self._first.margin.graph_prior(self.prior)
        possible = self._entries <= joint.MOST_ENTRIES
        if (
            possible
            and isinstance(prior.precision_scale, InverseGamma)
            and self._inflation > COLLINEAR
        ):
            return ("joint",)
        return ("hmc",) if self._inflation > hmc.LEAST_INFLATION else ()

    def shape(self, stored: int | None) -> Shape:
        shape = shape_of(list(self.groups.values()), stored, self.settings.chains)
        inverts = self._entries <= joint.MOST_ENTRIES and "joint" in self._moves
        return shape._replace(inverted=inverts * self._entries)

    def _position(self, scatters: list[Any], density: float, rng: np.random.Generator) -> Linked:
        """One graph for all the groups or, at full density, a graph for each.

        Only the former expects small departures, which the first sweep then makes.
        """
        prior = self._first.margin.graph_prior(self.prior)
        differing, rates, departure = self._link_prior
        own = [random_graph(x, prior, density, rng) for x in scatters]
        graphs = random_graph(np.sum(scatters, axis=0), prior, density, rng)
        graphs |= {name: np.stack([x[name] for x in own]) for name in ("scales", "noise_variance")}
        matrices = [x["correlation"] for x in (own if density == 1 else [graphs] * len(own))]
        if isinstance(differing, Beta):
            differing, rates = np.array(0.02 + 0.7 * density**2), rng.uniform(0.3, 0.7, 4)
        graphs["correlation"] = np.stack(matrices)
        position = Linked(Graph(**graphs), matrices[0], differing, rates)
        if departure is None:
            return position
        standard_error = (1 + self.data.rows / len(own)) ** -0.5
        sd: Any = np.array(min(departure.scale, standard_error / 2) * (density < 1))
        centres: Any = np.stack(matrices)
        return position._replace(centres=centres, departure_sd=sd)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """The first chain starts with no edges, and the last with the most."""
        groups, settings = list(self.groups.values()), self.settings
        guesses, statistics = zip(*self._looks, strict=True)
        # A saved run may name a move that no longer exists.
        moves = self._moves if moves is None else tuple(x for x in moves if x in ("hmc", "joint"))
        tuning, covariances = None, None
        if "hmc" in moves:
            tuning = hmc.initial_tuning(len(groups), self.data.size, self._inflation)
        if "joint" in moves:
            identity = np.eye(self.data.size)
            covariances = np.stack([(x.scatter + identity) / (x.dof + 1) for x in statistics])
        keys, generators = chain_seeds(settings.seed, settings.chains)
        chains = []
        for index, rng in enumerate(generators):
            density = index / max(len(generators) - 1, 1)
            position = self._position([x.scatter for x in statistics], density, rng)
            parts = zip(self._row_models, groups, guesses, strict=True)
            chains.append(
                Chain(
                    position, tuple(start_latent(*part, rng) for part in parts), tuning, covariances
                )
            )
        plan = choose_plan(self.data.size, settings.warmup, settings.draws, chains=settings.chains)
        ordered, units = settings.link == "sequence", Units.of(self._first)
        trace = new_trace(self.data, plan, settings.chains)
        sampler = LinkedSampler(ordered, self._batches, units, moves, self._repeats())
        return Run(self, sampler, plan, keys, chains, trace)

    def _repeats(self) -> int:
        """Ties change slowly, so the graphs get about as much time as the latent rows take."""
        first = self._first
        if not (first.margin.all_latent or first.student or first.factors):
            return 1
        rows = (
            (_LATENT_ROWS if first.margin.all_latent else _OTHER_ROWS)
            * len(self.groups)
            * first.size
        )
        return min(1 + self.data.rows // rows, _MOST_REPEATS)

    def group_runs(self, run: Run) -> dict[str, Run]:
        """Each group's part of the run, laid out as the run of one graph."""
        ends = np.cumsum([0, *(data.missing.sum() for data in self.groups.values())])
        return {
            name: replace(
                run,
                job=GroupJob(data, self.prior, self.settings),
                trace=group_trace(run.trace, number, slice(*ends[number : number + 2])),
            )
            for number, (name, data) in enumerate(self.groups.items())
        }

    def checks(self, run: Run) -> list[Check]:
        return [check for own in self.group_runs(run).values() for check in own.job.checks(own)]

"""The chains of several groups' linked graphs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.draws.diagnostics import Check, scalar_checks
from ggmsel.draws.linked import group_trace
from ggmsel.draws.trace import Record
from ggmsel.kernels import linked
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.linked.glide import adapt
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import Beta, Graph, GraphPrior, Statistics
from ggmsel.models.densities import sum_pairs
from ggmsel.models.linked import Linked, LinkedPrior, anywhere, differs, each_group
from ggmsel.rows.data import Data
from ggmsel.rows.observations import Latent, Observations
from ggmsel.rows.observations.layout import padded
from ggmsel.rows.observations.rows import layout_of
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling import batches, choice, effort
from ggmsel.sampling.control.memory import check_memory
from ggmsel.sampling.control.run import Run, chain_seeds
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.sampling.starts import random_graph
from ggmsel.sampling.units import Units, working_prior

# The share of edges that differ has weight at both ends: for equal and for unrelated networks.
DIFFERING = Beta(np.array(0.5), np.array(0.5))
# Until the data say otherwise, most groups keep such an edge's common value, and the rest lack it.
_RATES = Beta(np.array([3.0, 1, 1, 1]), np.array([1.0, 2, 4, 4]))
_LEAST_INFLATION, _MOST_STEPS = 3.0, 64  # for a glide
_RANK_WORK, _CELL_WORK, _MOST_REPEATS = 130, 15, 8


@dataclass
class LinkedSettings(SingleSettings):
    link: str = "shared"


class Inputs(NamedTuple):
    observations: tuple[Observations, ...]  # by batch
    prior: LinkedPrior
    cells: Any  # where the groups' missing cells lie in their padded draws


class Chain(NamedTuple):
    linked: Linked
    latents: tuple[Latent, ...]  # by group
    tuning: linked.Glide | None


State = tuple[linked.LinkedState, tuple[Latent, ...], Any]  # the latents by batch


@dataclass(frozen=True)
class LinkedSampler:
    ordered: bool
    batches: batches.Batches
    units: Units
    moves: tuple[str, ...]
    repeats: int = 1  # of the graphs' update, for each of the rows'
    stretch: int = 64

    def work(self, chains: list[Chain]) -> float:
        """For each group, about a sweep of one graph and two inversions a step of the glide."""
        (first, *_), size = chains, len(chains[0].linked.common)
        degrees = effort.mean_degrees([x.linked.graphs.correlation for x in chains])
        steps = 0 if first.tuning is None else float(first.tuning.steps)
        sweep = effort.iteration_work((), effort.Effort((), ()), degrees)
        return self.repeats * len(first.latents) * (sweep + 2 * steps * effort.inversion_work(size))

    def open(self, chain: Chain) -> State:
        return linked.init(chain.linked), batches.stacked(chain.latents, self.batches), chain.tuning

    def close(self, state: State) -> Chain:
        return Chain(state[0].position, batches.unstacked(state[1], self.batches), state[2])

    def _each(
        self, function: Any, graphs: Graph, prior: GraphPrior, by_group: Any, *by_batch: Any
    ) -> list[Any]:
        """`each_group` for each batch."""
        results = []
        for batch, *rest in zip(self.batches, *by_batch, strict=True):
            own = graphs.correlation, graphs.scales, graphs.noise_variance, prior.precision_scale
            correlation, scales, variance, spec, arguments = jax.tree.map(
                lambda x, batch=batch: x if len(x) == len(batch) else x[np.array(batch)],
                (*own, by_group),
            )
            chosen = graphs._replace(
                correlation=correlation, scales=scales, noise_variance=variance
            )
            local = prior._replace(precision_scale=spec)
            results.append(each_group(function, chosen, local, *arguments, *rest))
        return results

    def _joined(self, parts: Any) -> dict[str, Array]:
        names = sorted({name for part in parts for name in part})
        return {name: batches.joined([x.get(name) for x in parts], self.batches) for name in names}

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        (current, latents, tuning), (observations, prior, cells) = state, inputs
        count = len(current.log_det)
        keys = split(rng_key, 1 + 2 * count)

        def condense(graph: Graph, prior: GraphPrior, key: Array, rows: Any, latent: Any) -> Any:
            return rows.condense(key, latent, graph, prior)

        def refresh(graph: Graph, prior: GraphPrior, key: Array, *others: Any) -> Any:
            inverse, log_det, rows, (statistics, latent, sums) = others
            latent, moved, report = rows.refresh(key, latent, sums, graph, prior)
            before = GraphState(graph, inverse, log_det)
            record = self.units.record(before, moved, prior, statistics, report)
            return latent, moved.scales, *record

        graphs, own = current.position.graphs, [keys[1 : 1 + count]]
        condensed = self._each(condense, graphs, prior.graph, own, observations, latents)
        statistics = jax.tree.map(
            lambda *parts: batches.joined(parts, self.batches), *(x[0] for x in condensed)
        )
        kernel = linked.build_kernel(self.ordered)
        current, infos = lax.scan(
            lambda state, key: kernel(key, state, statistics, prior, tuning),
            current,
            split(keys[0], self.repeats),
        )
        info = infos._replace(
            acceptance=infos.acceptance.mean(), positive_definite=infos.positive_definite.all()
        )
        if tuning is not None:
            # Follow the chain through the first half of warm-up, then average the second.
            rate = 1 / jnp.maximum(5.0, (iteration - warmup // 2).astype(info.acceptance.dtype))
            tuning = adapt(tuning, current.inverse, info.acceptance, rate * (iteration < warmup))
        position, own = current.position, [keys[1 + count :], *current[1:]]
        refreshed = self._each(refresh, position.graphs, prior.graph, own, observations, condensed)
        latents, scales, draws, gaps, sums = zip(*refreshed, strict=True)
        graphs = position.graphs._replace(scales=batches.joined(scales, self.batches))

        of_link = {
            "differing_share": position.differing,
            "link_rates": position.rates,
            "differing_pairs": sum_pairs(differs(position)),
            "linked_pairs": sum_pairs(anywhere(position)),
        }
        draw = self._joined(draws) | {x: jnp.stack([y] * count) for x, y in of_link.items()}
        totals = self._joined(sums) | {
            "edges": (graphs.correlation != 0).astype(position.rates.dtype),
            "undone": (~info.positive_definite).astype(jnp.int32),
        }
        imputed = None if cells is None else batches.joined(gaps, self.batches).ravel()[cells]
        current = current._replace(position=position._replace(graphs=graphs))
        return (current, latents, tuning), Record(draw, imputed, totals)


def _inflation(statistics: Statistics) -> float:
    """The largest variance inflation factor, under a ridge that allows for few rows."""
    scatter, dof = map(np.asarray, statistics)
    if dof == 0:
        return 1.0
    roots, ridge = np.sqrt(np.diagonal(scatter)) + 1e-150, (len(scatter) / dof) ** 2 + 1e-6
    inverse = np.linalg.inv(scatter / np.outer(roots, roots) + ridge * np.eye(len(roots)))
    return float(np.max(np.diagonal(inverse)))


class GroupJob(SingleJob):
    """One group of a `LinkedJob`, for reading its draws. It is never run by itself."""

    def checks(self, run: Run) -> list[Check]:
        counts = {"number of edges that differ": run.trace.draws["differing_pairs"]}
        return super().checks(run) + scalar_checks(counts)


@dataclass(frozen=True, eq=False)
class LinkedJob:
    """``held`` fixes the share of differing edges and the rates, for a run of the prior."""

    model: ClassVar[str] = "linked"

    groups: dict[str, Data]
    prior: GraphPrior
    settings: LinkedSettings
    held: tuple[Any, Any] = DIFFERING, _RATES

    @property
    def _first(self) -> Data:
        return next(iter(self.groups.values()))

    @cached_property
    def data(self) -> Data:
        """The groups' rows, one after another."""
        groups = list(self.groups.values())
        tables = [x.values for x in groups if x.values is not None]
        values = np.vstack(tables) if tables else None
        return Data(groups[0].labels, sum(x.rows for x in groups), values)

    @cached_property
    def _observations(self) -> list[Observations]:
        return batches.padded_observations(list(self.groups.values()))

    @cached_property
    def _batches(self) -> batches.Batches:
        return batches.batches_of(self._observations)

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
        priors = [working_prior(data, self.prior) for data in self.groups.values()]
        specs = jax.tree.map(lambda *x: np.stack(x), *(x.precision_scale for x in priors))
        prior = LinkedPrior(priors[0]._replace(precision_scale=specs), *self.held)
        return Inputs(
            batches.stacked(self._observations, self._batches, np.stack), prior, self._cells()
        )

    def check_memory(self, stored: int | None) -> None:
        """The graphs alone, and then the rows: unlike a mixture's, they store no labels."""
        chains = self.settings.chains
        check_memory(Data(self.data.labels, 0), stored, chains, len(self.groups))
        check_memory(self.data, stored, chains)

    def _position(self, scatters: list[Any], density: float, rng: np.random.Generator) -> Linked:
        """One graph for all the groups or, at full density, a graph for each."""
        prior, (differing, rates) = working_prior(self._first, self.prior), self.held
        own = [random_graph(x, prior, density, rng) for x in scatters]
        graphs = random_graph(np.sum(scatters, axis=0), prior, density, rng)
        graphs |= {name: np.stack([x[name] for x in own]) for name in ("scales", "noise_variance")}
        matrices = [x["correlation"] for x in (own if density == 1 else [graphs] * len(own))]
        if isinstance(differing, Beta):
            differing, rates = np.array(0.02 + 0.7 * density**2), rng.uniform(0.3, 0.7, 4)
        graphs["correlation"] = np.stack(matrices)
        return Linked(Graph(**graphs), matrices[0], differing, rates)

    def start(self, moves: tuple[str, ...] | None = None) -> Run:
        """The first chain starts with no edges, and the last with the most."""
        groups, settings = list(self.groups.values()), self.settings
        guesses, statistics = zip(*map(rough_look, groups), strict=True)
        inflation, tuning = max(map(_inflation, statistics)), None
        if moves is None:
            moves = ("glide",) if inflation > _LEAST_INFLATION else ()
        if moves:
            inverse = np.stack([np.eye(self.data.size)] * len(groups))
            tuning = linked.Glide(inverse, *map(np.array, (0.1, min(inflation, 1.0 * _MOST_STEPS))))
        keys, generators = chain_seeds(settings.seed, settings.chains)
        chains = []
        for index, rng in enumerate(generators):
            density = index / max(settings.chains - 1, 1)
            position = self._position([x.scatter for x in statistics], density, rng)
            parts = zip(self._observations, groups, guesses, strict=True)
            chains.append(Chain(position, tuple(x.start(y, z, rng) for x, y, z in parts), tuning))
        plan = choice.choose_plan(self.data.size, settings.warmup, settings.draws)
        ordered, units = settings.link == "sequence", Units.of(self._first)
        trace = choice.new_trace(self.data, plan, settings.chains)
        sampler = LinkedSampler(ordered, self._batches, units, moves, self._repeats())
        return Run(self, sampler, plan, keys, chains, trace)

    def _repeats(self) -> int:
        """Ties change slowly. Where the rows are dear, the graphs get about as much work."""
        size, first = self.data.size, self._first
        per_cell = _RANK_WORK if first.copula else _CELL_WORK * bool(first.student or first.factors)
        graphs = 2 * len(self.groups) * effort.sweep_work(size, size**2 / 2)
        return int(np.clip(1 + per_cell * self.data.rows * size / graphs, 1, _MOST_REPEATS))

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

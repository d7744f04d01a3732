"""One iteration of linked groups' chain: the graphs, then each group's latent rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.draws.trace import Record
from ggmsel.hardware import on_host
from ggmsel.kernels import linked
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.linked import hmc, joint
from ggmsel.kernels.moves import spread_evenly
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.tools.loops import only_if
from ggmsel.kernels.tools.randomness import split
from ggmsel.kernels.tuning import learning_rate
from ggmsel.models import Graph, GraphPrior, Statistics
from ggmsel.models.densities import sum_pairs
from ggmsel.models.graph import effective_scales
from ggmsel.models.linked import Linked, LinkedPrior, anywhere, differs, each_group, log_posterior
from ggmsel.sampling.linked import batches
from ggmsel.sampling.units import Units


class Inputs(NamedTuple):
    row_models: tuple[RowModel, ...]  # by batch
    prior: LinkedPrior
    cells: Any  # where the groups' missing cells lie in their padded draws


class Chain(NamedTuple):
    linked: Linked
    latents: tuple[Latent, ...]  # by group
    tuning: hmc.HMCTuning | None
    covariances: Any = None  # (groups, p, p): rough posterior means, if `joint` is among the moves


class State(NamedTuple):
    """An open `Chain`."""

    graphs: linked.LinkedState
    latents: tuple[Latent, ...]  # by batch
    tuning: hmc.HMCTuning | None
    covariances: Any


@dataclass(frozen=True)
class LinkedSampler:
    ordered: bool
    batches: batches.Batches
    units: Units
    moves: tuple[str, ...]
    repeats: int = 1  # the updates of the graphs for each update of the latent rows
    stretch: int = 64

    def retune(self, chains: list[Chain], inputs: Inputs) -> list[Chain]:
        """Average the chains' covariances."""
        if chains[0].covariances is None:
            return chains
        pooled = np.mean([chain.covariances for chain in chains], axis=0)
        return [chain._replace(covariances=pooled) for chain in chains]

    def open(self, chain: Chain) -> State:
        latents = batches.stacked(chain.latents, self.batches)
        return State(linked.init(chain.linked), latents, chain.tuning, chain.covariances)

    def close(self, state: State) -> Chain:
        latents = batches.unstacked(state.latents, self.batches)
        return Chain(state.graphs.position, latents, state.tuning, state.covariances)

    def log_density(self, chain: Chain, inputs: Inputs) -> Array:
        def of_rows(graph: Graph, prior: GraphPrior, rows: RowModel, latent: Latent) -> Array:
            return rows.log_density(latent, graph, prior)

        graphs, latents = chain.linked.graphs, batches.stacked(chain.latents, self.batches)
        each = self._each(of_rows, graphs, inputs.prior.graph, [], inputs.row_models, latents)
        no_rows = Statistics(0 * graphs.correlation, 0 * graphs.noise_variance)
        prior = log_posterior(chain.linked, no_rows, inputs.prior, self.ordered)
        return prior + sum(x.sum() for x in each)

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

    def update_graphs(
        self,
        rng_key: Array,
        state: State,
        statistics: Statistics,
        prior: LinkedPrior,
        iteration: Array,
        warmup: Array,
    ) -> tuple[State, Array]:
        """Also say whether the matrices stayed positive definite. Tunings adapt during warm-up."""
        (current, latents, tuning, covariances), keys = state, split(rng_key, 1 + self.repeats)
        kernel, dtype = linked.build_kernel(self.ordered), current.log_det.dtype
        if covariances is not None:
            given = statistics, prior, covariances, self.ordered
            due = spread_evenly(jnp.array(joint.rate(*covariances.shape[:2]), dtype), iteration) > 0
            current = only_if(due, lambda old: joint.run(keys[0], old, *given), current)
        current, infos = lax.scan(
            lambda old, key: kernel(key, old, statistics, prior, tuning), current, keys[1:]
        )
        rate = learning_rate(iteration, warmup, dtype)
        if tuning is not None:
            tuning = hmc.adapt(tuning, current.inverse, infos.acceptance.mean(), rate)
        if covariances is not None:
            scales = each_group(effective_scales, current.position.graphs, prior.graph)
            now = current.inverse / scales[:, :, None] / scales[:, None]
            covariances += rate * (now - covariances)
        return State(current, latents, tuning, covariances), infos.positive_definite.all()

    def step(
        self, rng_key: Array, state: State, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[State, Record]:
        (current, latents, *_), (row_models, prior, cells) = state, inputs
        count = len(current.log_det)
        keys = split(rng_key, 1 + 2 * count)

        def summarise(graph: Graph, prior: GraphPrior, key: Array, rows: Any, latent: Any) -> Any:
            return rows.summarise(key, latent, graph, prior)

        def redraw(graph: Graph, prior: GraphPrior, key: Array, *others: Any) -> Any:
            inverse, log_det, rows, (statistics, latent, sums) = others
            latent, moved, report = rows.redraw(key, latent, sums, graph, prior)
            before = GraphState(graph, inverse, log_det)
            record = self.units.record(before, moved, prior, statistics, report)
            return latent, moved.scales, *record

        graphs, own = current.position.graphs, [keys[1 : 1 + count]]
        summaries = self._each(summarise, graphs, prior.graph, own, row_models, latents)
        statistics = jax.tree.map(
            lambda *parts: batches.joined(parts, self.batches), *(x[0] for x in summaries)
        )
        with on_host():
            state, valid = self.update_graphs(keys[0], state, statistics, prior, iteration, warmup)
        current = state.graphs
        position, own = current.position, [keys[1 + count :], *current[1:]]
        redrawn = self._each(redraw, position.graphs, prior.graph, own, row_models, summaries)
        latents, scales, draws, gaps, sums = zip(*redrawn, strict=True)
        graphs = position.graphs._replace(scales=batches.joined(scales, self.batches))

        of_link: dict[str, Any] = {
            "differing_share": position.differing,
            "link_rates": position.rates,
            "differing_pairs": sum_pairs(differs(position)),
            "linked_pairs": sum_pairs(anywhere(position)),
        }
        draw = self._joined(draws)
        if position.centres is not None:
            of_link["departure_sd"] = position.departure_sd
            draw["differing_centres"] = jnp.where(differs(position), position.centres, 0)
        draw |= {x: jnp.stack([y] * count) for x, y in of_link.items()}
        totals = self._joined(sums) | {
            "edges": (graphs.correlation != 0).astype(position.rates.dtype),
            "undone": (~valid).astype(jnp.int32),
        }
        imputed = None if cells is None else batches.joined(gaps, self.batches).ravel()[cells]
        current = current._replace(position=position._replace(graphs=graphs))
        return state._replace(graphs=current, latents=latents), Record(draw, imputed, totals)

"""What is kept of an approximation: each graph's marginals and means, and draws of everything."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse
from scipy.special import expit

from ggmsel.approximation import Marginals, Means, edge_marginals, sample
from ggmsel.approximation.draws import repair
from ggmsel.approximation.hubs import RANKS
from ggmsel.approximation.hyperparameters import Hyperparameters
from ggmsel.approximation.linked import mean_rates
from ggmsel.approximation.marginals import matched_marginals
from ggmsel.approximation.programs import call
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.graph import symmetric
from ggmsel.draws.trace import Record, Thinned, Trace
from ggmsel.models import Beta, GraphPrior, InverseGamma
from ggmsel.models.hubs import Hubs
from ggmsel.sampling.approximate.edgewise import LEAST_DRAWS, draw_linked_edges
from ggmsel.sampling.approximate.memory import default_draws
from ggmsel.sampling.approximate.progress import Propagation
from ggmsel.sampling.approximate.rows import SWEEPS
from ggmsel.sampling.control.memory import imputed_limit
from ggmsel.sampling.control.run import Job

_ENTRIES_AT_ONCE, _MOST_AT_ONCE = 2**20, 125  # of the matrices that are drawn together


class GraphApproximation(NamedTuple):
    """One graph, in the units that results report."""

    marginals: Marginals
    swing: np.ndarray  # for each pair
    precision: np.ndarray
    covariance: np.ndarray
    edgewise: Any = None  # a linked group's draws (draws, pairs), as in `edgewise`


@dataclass(frozen=True, eq=False)
class Approximation:
    """Each trace is laid out as one exact chain's. Linked groups have one each."""

    job: Job  # as it was requested, which is what exact chains go on to fit
    traces: list[Trace]
    graphs: list[GraphApproximation]  # by group or by slot
    findings: dict[str, np.ndarray]  # what a mixture's result needs besides
    checks: list[Check]
    steps: int
    loop_trips: int  # in the loops whose lengths depend on the data
    remarks: dict[str, str]  # for `settings`, like a `Run`'s


def _hyperparameter_draws(
    hyper: Hyperparameters, prior: GraphPrior, edges: float, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Under the names that the exact sampler stores."""
    floor, slab, spread = hyper.error[:, None] * rng.standard_normal((3, count))
    draws = {
        "slab_scale": hyper.slab_scale * np.exp(slab * isinstance(prior.slab_scale, InverseGamma)),
        "noise_variance": np.full(count, prior.noise_variance),
        "inclusion": expit(hyper.floor + floor * isinstance(prior.inclusion, Beta)),
    }
    if not isinstance(hubs := prior.inclusion, Hubs):
        return draws
    grid, spreads = np.linspace(*RANKS), hyper.spread * np.exp(spread)
    chances = hyper.rank_weights.astype(float)
    ranks = np.column_stack([rng.choice(grid, count, p=x / x.sum()) for x in chances])
    ranks += (grid[1] - grid[0]) * rng.uniform(-0.5, 0.5, ranks.shape)
    positive, negative = hubs.positive_share
    total, share = edges + positive + negative, float(hyper.positive_share)
    return draws | {
        "inclusion": expit(hyper.floor + floor + 2 * spreads * np.exp(hubs.skew**2 / 2)),
        "hub_spread": spreads,
        "hub_rank": ranks - spread[:, None] / hubs.skew,  # so that the propensities stay as drawn
        "positive_share": rng.beta(total * share, total * (1 - share), count),
    }


def _row_draws(propagation: Propagation, means: list[Means], count: int) -> list[Trace]:
    """Sweeps of the rows under the mean precisions. They also give the scales in reported units."""
    traces = {
        x: Trace(Thinned(None), Thinned(imputed_limit(x.job.data, 1))) for x in propagation.tables
    }
    swept = [x for x in traces if x.varies or not x.job.data.is_plain]
    for start in range(0, count, SWEEPS):
        # The average has no more to learn, but it carries the scales from one batch to the next.
        batch, kept = (
            jax.device_get(propagation.sweep_rows(swept, np.inf)),
            min(SWEEPS, count - start),
        )
        for table, (draws, imputed, totals) in zip(swept, batch, strict=True):
            cells = None if imputed is None else imputed[:, : table.job.data.missing.sum()]
            totals = {name: x[:kept].sum(axis=0) for name, x in totals.items()}
            traces[table].add([Record(draws, cells, totals)], kept)
    for (table, trace), own in zip(traces.items(), means, strict=False):
        if table not in swept:
            trace.add([Record({"scales": np.tile(own.scales, (count, 1))}, None, {})], count)
    return list(traces.values())


def _graph_draws(
    propagation: Propagation, marginals: Marginals, pairs: Any, means: Means, count: int, given: Any
) -> tuple[sparse.csr_array, np.ndarray]:
    """The precision's entries at a unit diagonal, and how far each scale was stretched.

    The partial correlations are drawn here, unless they are ``given`` and need only a repair.
    """
    batch = int(np.clip(_ENTRIES_AT_ONCE // len(means.scales) ** 2, 1, _MOST_AT_ONCE))
    inflation = np.asarray(means.inflation, means.correlation.dtype)
    arguments = jax.device_put((marginals, pairs, means.correlation, inflation))
    entries, stretches = [], []
    for start in range(0, count, batch):
        if given is None:
            draw = call(sample, propagation.next_key(), *arguments, count=batch)
        else:
            partial = given[np.arange(start, start + batch) % count].toarray()
            draw = call(repair, partial.astype(inflation.dtype), *arguments)
        partial, stretch = (np.asarray(x)[: count - start] for x in draw)
        entries.append(-sparse.csr_array(partial).astype(float))
        stretches.append(stretch)
    return sparse.vstack(entries, format="csr"), np.concatenate(stretches)


def _link_draws(partial: list[sparse.csr_array], shares: np.ndarray, count: int) -> dict[str, Any]:
    """Under the names that the exact sampler stores."""
    first, *others = (x[:count] for x in partial)
    differs: Any = sum(abs(x - first) for x in others)
    present: Any = sum(map(abs, [first, *others]))
    return {
        "differing_share": shares[:count],
        "link_rates": np.tile(mean_rates(len(partial)), (count, 1)),
        "differing_pairs": (differs != 0).sum(axis=1),
        "linked_pairs": (present != 0).sum(axis=1),
    }


def _in_units(marginals: Marginals, means: Means, scales: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean precision and covariance at these scales, with exact zeros for forbidden pairs."""
    correlation, units = np.array(means.correlation, float), means.scales / scales
    if (forbidden := np.asarray(marginals.probability) == 0).any():
        exact = np.where(symmetric(forbidden, len(scales), False), 0, correlation)
        correlation = exact if np.linalg.eigvalsh(exact)[0] > 0 else correlation
    covariance = np.asarray(means.covariance) * np.outer(units, units)
    return correlation * np.outer(scales, scales), covariance


def conclude(propagation: Propagation) -> Approximation:
    """Summarise the approximation as it stands, and draw from it."""
    job, rng, states = propagation.job, propagation.rng, propagation.local(propagation.states)
    size, prior, expectations = job.data.size, propagation.priors[0], propagation.expectations
    count, checks = job.settings.draws or default_draws(size), propagation.checks
    pairs = tuple(x.astype(np.int32) for x in np.triu_indices(size, 1))
    edgewise: list[Any] = [None] * len(states)
    if propagation.ordered is None:
        marginals, shared = [call(edge_marginals, x, pairs) for x in states], {}
    else:
        each = zip(states, propagation.local(propagation.edges), strict=True)
        marginals = [call(matched_marginals, *x, pairs) for x in each]
        seen = [x.statistics.dof * x.observed for x in expectations]
        given = propagation.ordered, max(count, LEAST_DRAWS), rng
        edgewise, shares = draw_linked_edges(states, seen, prior, *given)
        shared = _link_draws(edgewise, shares, count)
    marginals, means = jax.device_get((marginals, propagation.means()))
    swings, hyper = [np.asarray(x.swing)[pairs] for x in states], states[0].hyperparameters
    traces, graphs, drawn = _row_draws(propagation, means, count), [], []
    del states, propagation.states, propagation.edges

    every_scale = np.vstack([x.draws["scales"][0].mean(axis=0) for x in traces])
    for own, mean, scales, swing, values, expectation in zip(
        marginals, means, every_scale, swings, edgewise, expectations, strict=True
    ):
        entries, stretches = _graph_draws(propagation, own, pairs, mean, count, values)
        # The sampling errors of a standard deviation, and of Fisher's z of a multiple correlation.
        noise = rng.standard_normal((2, count, size)) / np.sqrt(float(expectation.statistics.dof))
        fisher = np.arccosh(np.sqrt(np.maximum(mean.inflation, 1))) + noise[1]
        drawn.append(
            [entries, scales * stretches * np.exp(noise[0] / 2**0.5), np.cosh(fisher) ** 2]
        )
        graphs.append(GraphApproximation._make([own, swing, *_in_units(own, mean, scales), values]))
    if job.model == "mixture":  # whose one trace has an axis for the slots
        entries, *dense = zip(*drawn, strict=True)
        drawn = [[sparse.hstack(entries, format="csr"), *(np.stack(x, axis=1) for x in dense)]]
    else:
        edges = marginals[0].probability.sum()
        shared |= _hyperparameter_draws(jax.device_get(hyper), prior, edges, count, rng)
    for trace, (entries, scales, inflation) in zip(traces, drawn, strict=True):
        draws = shared | {"scales": scales, "inflation": inflation}
        trace.draws.joined |= {name: np.asarray(x, float)[None] for name, x in draws.items()}
        trace.draws.joined["correlation"] = entries
    course = propagation.steps, propagation.loop_trips, propagation.placement.described
    return Approximation(job, traces, graphs, propagation.tables[0].findings(), checks, *course)

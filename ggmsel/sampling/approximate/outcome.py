"""What is kept of an approximation, and the exact chains that can start from it."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.special import expit

from ggmsel.approximation import Marginals, Means, edge_marginals, sample
from ggmsel.approximation.hubs import RANKS
from ggmsel.approximation.hyperparameters import Hyperparameters
from ggmsel.approximation.programs import call
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.graph import evenly, symmetric
from ggmsel.draws.trace import Thinned, Trace
from ggmsel.kernels.moves import choose_moves
from ggmsel.models import Beta, GraphPrior, InverseGamma
from ggmsel.models.hubs import Hubs
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling.approximate.progress import Propagation, default_draws
from ggmsel.sampling.approximate.rows import SWEEPS
from ggmsel.sampling.control.memory import imputed_limit
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.hyperparameters import structure_states
from ggmsel.sampling.single import SingleJob

_ENTRIES_AT_ONCE, _MOST_AT_ONCE = 2**20, 125  # of the matrices that are drawn together


@dataclass(frozen=True, eq=False)
class Approximation:
    """In the units that results report. The trace has one chain, of independent draws."""

    job: SingleJob  # as it was requested, which is what exact chains go on to fit
    trace: Trace
    marginals: Marginals
    swing: np.ndarray  # for each pair
    precision: np.ndarray
    covariance: np.ndarray
    checks: list[Check]
    steps: int
    loop_trips: int  # in the loops whose lengths depend on the data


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


def _row_draws(propagation: Propagation, means: Means, count: int) -> Trace:
    """Sweeps of the rows under the mean precision. They also give the scales in reported units."""
    data = propagation.job.data
    trace = Trace(Thinned(None), Thinned(imputed_limit(data, 1)), length=count)
    if data.is_plain:
        trace.draws.add([{"scales": np.tile(means.scales, (count, 1))}], 0, count)
        return trace
    gaps = int(data.missing.sum())  # the kernels pad their number
    for start in range(0, count, SWEEPS):
        # The average has no more to learn, but it carries the scales from one batch to the next.
        propagation.expectation, records = propagation.sweep_rows(means, np.inf)
        means, kept = propagation.means(), min(SWEEPS, count - start)
        draws, imputed, totals = jax.device_get(records)
        trace.draws.add([draws], start, kept)
        if imputed is not None:
            trace.imputed.add([{"cells": imputed[:, :gaps]}], start, kept)
        for name, values in totals.items():
            trace.totals[name] = trace.totals.get(name, 0) + values[:kept].sum(axis=0)[None]
    return trace


def _graph_draws(
    propagation: Propagation, marginals: Marginals, pairs: Any, means: Means, count: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """The precision's entries at a unit diagonal, and how far each scale was stretched."""
    batch = int(np.clip(_ENTRIES_AT_ONCE // len(means.scales) ** 2, 1, _MOST_AT_ONCE))
    inflation = np.asarray(means.inflation, means.correlation.dtype)
    arguments = jax.device_put((marginals, pairs, means.correlation, inflation))
    entries, stretches = [], []
    for start in range(0, count, batch):
        draw = jax.device_get(call(sample, propagation.next_key(), *arguments, count=batch))
        entries.append(-sparse.csr_array(draw.partial[: count - start]).astype(float))
        stretches.append(draw.stretch[: count - start])
    return sparse.vstack(entries, format="csr"), np.concatenate(stretches)


def conclude(propagation: Propagation) -> Approximation:
    """Summarise the approximation as it stands, and draw from it."""
    job, rng, state = propagation.job, propagation.rng, propagation.local(propagation.state)
    size, dof = job.data.size, float(propagation.expectation.statistics.dof)
    count, pairs = job.settings.draws or default_draws(size), np.triu_indices(size, 1)
    pairs = pairs[0].astype(np.int32), pairs[1].astype(np.int32)
    marginals, means = jax.device_get((call(edge_marginals, state, pairs), propagation.means()))
    swing, hyper = np.asarray(state.swing)[pairs], jax.device_get(state.hyperparameters)

    trace, inflation = _row_draws(propagation, means, count), means.inflation
    del state, propagation.state
    entries, stretches = _graph_draws(propagation, marginals, pairs, means, count)
    scales = trace.draws["scales"][0].mean(axis=0)
    # The sampling errors of a standard deviation, and of a multiple correlation on Fisher's scale.
    noise = rng.standard_normal((2, count, size)) / np.sqrt(dof)
    fisher = np.arccosh(np.sqrt(np.maximum(inflation, 1))) + noise[1]
    draws = _hyperparameter_draws(hyper, propagation.prior, marginals.probability.sum(), count, rng)
    draws["scales"] = scales * stretches * np.exp(noise[0] / np.sqrt(2))
    draws["inflation"] = np.cosh(fisher) ** 2
    trace.draws.joined |= {name: np.asarray(x, float)[None] for name, x in draws.items()}
    trace.draws.joined["correlation"] = entries

    correlation = np.array(means.correlation, float)
    if (forbidden := marginals.probability == 0).any():
        exact = np.where(symmetric(forbidden, size, False), 0, correlation)
        correlation = exact if np.linalg.eigvalsh(exact)[0] > 0 else correlation
    units = means.scales / scales
    return Approximation(
        propagation.requested,
        trace,
        marginals,
        swing,
        precision=correlation * np.outer(scales, scales),
        covariance=means.covariance * np.outer(units, units),
        checks=propagation.checks,
        steps=propagation.steps,
        loop_trips=propagation.loop_trips,
    )


def exact_start(approximation: Approximation, draws: int) -> Run:
    """A run of the exact sampler, each of whose chains starts at a draw of the approximation."""
    job, store = approximation.job, approximation.trace.draws
    job = replace(job, settings=replace(job.settings, draws=draws))
    automatic = job.settings.sampler == "auto"
    run = job.start(choose_moves(rough_look(job.data)[1], job.inputs.prior) if automatic else ())
    prior, size, stored = job.inputs.prior, job.data.size, approximation.trace.length
    structures = structure_states(store, prior, size, len(run.chains))
    for index, chain in enumerate(run.chains):
        place = index % min(stored, len(run.chains))
        draw = evenly(stored, len(run.chains))[place]
        learned = {"slab_scale": np.asarray(store["slab_scale"][0, draw])}
        if isinstance(prior.inclusion, Beta | Hubs):
            learned["inclusion"] = jax.tree.map(lambda x, i=place: np.asarray(x[i]), structures)
        graph = chain.graph._replace(
            correlation=symmetric(store["correlation"][[draw]].toarray()[0], size, 1.0),
            scales=store["scales"][0, draw] * np.sqrt(prior.noise_variance),
            **learned,
        )
        run.chains[index] = chain._replace(graph=graph)
    return run

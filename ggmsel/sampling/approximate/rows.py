"""The expected scatter of rows that have latent parts, by stochastic approximation.

Between two steps of propagation, the exact sampler's own updates of the rows run a few times under
the mean precision, and their scatter joins a running average (Delyon, Lavielle and Moulines 1999).
So every model of the rows is served, with nothing of its own to add.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.approximation import Means
from ggmsel.approximation.algebra import unit_diagonal
from ggmsel.draws.trace import Record
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import GraphPrior, Statistics, initial_graph
from ggmsel.sampling import hyperparameters
from ggmsel.sampling.units import Units

SWEEPS = 8  # of the rows, between two steps
_FORGETTING = 4  # step t has the weight t ** 3 in the average, so the first steps soon fade
_LEAST_OBSERVED = 0.05  # a pair that is never seen together still gets a cavity of finite width
_OF_THE_GRAPH = "correlation", "inflation"


class Expectation(NamedTuple):
    latent: Latent  # the last draw
    statistics: Statistics  # the running average
    hidden: Array  # (p, carried rows): the share of each cell's information that is not observed
    observed: Array | float  # the share of the information about each pair that is
    change: Array  # of the correlations by the last refresh, in standard errors


def without_weak_factors(latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
    """Start a factor switched off unless its variance is twice what noise alone could give.

    A spare factor can stand in for a few edges. Exact chains give those back, but an average does
    not. ``guess`` is the residuals (rows, p).
    """
    if latent.scores is None:
        return latent
    (rows, size), count = guess.shape, len(latent.scores)
    variances = np.linalg.svd(guess, compute_uv=False) ** 2
    noise = variances[count:].sum() / (size - count) * (1 + np.sqrt(size / rows)) ** 2
    weak = variances[:count] < 2 * noise
    scores = np.where(weak[:, None], rng.standard_normal(latent.scores.shape), latent.scores)
    return latent._replace(scores=scores, ridge=np.where(weak, 100.0 * size, latent.ridge))


def first_expectation(
    rng_key: Array, rows: RowModel, latent: Latent, prior: GraphPrior
) -> Expectation:
    size = len(rows.values) or len(rows.fixed_products)
    statistics = rows.summarise(rng_key, latent, initial_graph(size, prior), prior)[0]
    observed = 1.0 if latent.values is None else jnp.ones((size, size))
    return Expectation(latent, statistics, jnp.zeros(rows.values.shape), observed, jnp.zeros(()))


def refresh(
    rng_key: Array,
    expectation: Expectation,
    means: Means,
    iteration: Array,
    rows: RowModel,
    prior: GraphPrior,
    units: Units,
) -> tuple[Expectation, Record]:
    """Sweep the rows. Also give what each sweep would record, besides its graph."""
    first = initial_graph(len(means.scales), prior)
    first = first._replace(
        correlation=means.correlation.astype(float),
        scales=means.scales * jnp.sqrt(first.noise_variance),
    )
    inverse = means.covariance * jnp.outer(means.scales, means.scales)

    # Some updates stretch the latent rows and the scales together, so the scatter is added up in
    # units of the scales.
    def sweep(carry: tuple, key: Array) -> tuple[tuple, Record]:
        (latent, scales, total, _), (summary_key, redraw_key) = carry, split(key, 2)
        graph = first._replace(scales=scales)
        statistics, latent, sums = rows.summarise(summary_key, latent, graph, prior)
        new, moved, info = rows.redraw(redraw_key, latent, sums, graph, prior)
        state = GraphState(graph, inverse, jnp.zeros(()))
        record = units.record(state, moved, prior, None, info)
        for name in (*_OF_THE_GRAPH, *hyperparameters.recorded(graph, prior)[0]):
            record.draw.pop(name, None)
        del record.totals["covariance"]
        total += statistics.scatter * jnp.outer(scales, scales)
        step = carry[-1]
        if latent.values is not None:
            step = new.values * moved.scales[:, None] - latent.values * scales[:, None]
        return (new, moved.scales, total, step), record

    (scatter, dof), hidden = expectation.statistics, expectation.hidden
    start = expectation.latent, first.scales, jnp.zeros_like(scatter), jnp.zeros_like(hidden)
    (latent, scales, total, step), records = lax.scan(sweep, start, split(rng_key, SWEEPS))

    weight = jnp.minimum(_FORGETTING / iteration, 1)
    average = (1 - weight) * scatter * jnp.outer(first.scales, first.scales)
    average = (average + weight * total / SWEEPS) / jnp.outer(scales, scales)
    change = jnp.sqrt(dof * jnp.mean((unit_diagonal(average) - unit_diagonal(scatter)) ** 2))
    observed = expectation.observed
    if latent.values is not None:
        # A cell that is wholly unknown moves by twice its conditional variance from one draw to
        # the next, and one that is observed does not move.
        weights = rows.counted * (1 if latent.weights is None else latent.weights)
        moves = (first.correlation @ step) ** 2 * weights / (2 * first.noise_variance)
        hidden += weight * (moves - hidden)
        # A variable that the data hardly reveal also moves with its scale, and would seem to
        # lose more than all of its information.
        hidden /= jnp.maximum(jnp.sum(hidden, axis=1, keepdims=True) / jnp.sum(rows.counted), 1)
        lost = jnp.sum(hidden, axis=1)
        lost = lost[:, None] + lost[None, :] - hidden @ hidden.T
        observed = jnp.clip(1 - lost / jnp.sum(rows.counted).clip(dof), _LEAST_OBSERVED, 1)
    return Expectation(latent, Statistics(average, dof), hidden, observed, change), records

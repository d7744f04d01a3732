"""The expected scatter of rows that have latent parts, by stochastic approximation.

Between two steps of propagation, the exact sampler's own updates of the rows run a few times under
the mean precision, and their scatter joins a running average (Delyon, Lavielle and Moulines 1999).
So every model of the rows is served, with nothing of its own to add.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.approximation import Means
from ggmsel.approximation.algebra import unit_diagonal
from ggmsel.approximation.programs import call
from ggmsel.draws.trace import Record
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.moves import choose_moves
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import GraphPrior, Statistics, initial_graph
from ggmsel.rows.model import start_latent
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling import hyperparameters
from ggmsel.sampling.control.machine import one_blas_thread
from ggmsel.sampling.single import SingleJob
from ggmsel.sampling.units import Units

SWEEPS = 8  # of the rows, between two steps
_FORGETTING = 4  # step t has the weight t ** 3 in the average, so the first steps soon fade
_LEAST_OBSERVED = 0.05  # a pair that is never seen together still gets a cavity of finite width
OF_THE_GRAPH = "correlation", "inflation"
_EXACT_WARMUP = 200


class Expectation(NamedTuple):
    """What the rows tell one graph."""

    statistics: Statistics  # the running average
    hidden: Array  # (p, carried rows): the share of each cell's information that is not observed
    observed: Array | float  # the share of the information about each pair that is
    change: Array  # of the correlations by the last refresh, in standard errors

    @classmethod
    def of(cls, statistics: Statistics, rows: RowModel, latent: Latent) -> "Expectation":
        observed = 1.0 if latent.values is None else jnp.ones_like(statistics.scatter)
        return cls(statistics, jnp.zeros(rows.values.shape), observed, jnp.zeros(()))


def absorb(
    old: Expectation,
    new: Statistics,
    stretch: Array | float,
    moves: Array,
    counted: Array,
    latent: Latent,
    iteration: Array,
) -> Expectation:
    """Add the mean statistics of some sweeps to the running average.

    The sweeps multiplied each latent column by its ``stretch``. ``moves`` (p, rows) are the last
    one's changes to the cells' conditional residuals, in units of their standard deviations.
    """
    (scatter, dof), weight = old.statistics, jnp.minimum(_FORGETTING / iteration, 1)
    stretch = jnp.asarray(stretch)
    average = (1 - weight) * scatter * jnp.outer(stretch, stretch) + weight * new.scatter
    dof += weight * (new.dof - dof)
    change = jnp.sqrt(dof * jnp.mean((unit_diagonal(average) - unit_diagonal(scatter)) ** 2))
    if latent.values is None:
        return old._replace(statistics=Statistics(average, dof), change=change)
    # A cell that is wholly unknown moves by twice its conditional variance from one draw to the
    # next, and one that is observed does not move.
    weights = counted * (1 if latent.weights is None else latent.weights)
    hidden = old.hidden + weight * (moves**2 * weights / 2 - old.hidden)
    # A variable that the data hardly reveal also moves with its scale, and would seem to lose more
    # than all of its information.
    hidden /= jnp.maximum(jnp.sum(hidden, axis=1, keepdims=True) / jnp.sum(counted), 1)
    lost = jnp.sum(hidden, axis=1)
    lost = lost[:, None] + lost[None, :] - hidden @ hidden.T
    observed = jnp.clip(1 - lost / jnp.sum(counted).clip(dof), _LEAST_OBSERVED, 1)
    return Expectation(Statistics(average, dof), hidden, observed, change)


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
    return Expectation.of(statistics, rows, latent)


def refresh(
    rng_key: Array,
    latent: Latent,
    expectation: Expectation,
    means: Means,
    iteration: Array,
    rows: RowModel,
    prior: GraphPrior,
    units: Units,
) -> tuple[Latent, Expectation, Record]:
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
        for name in (*OF_THE_GRAPH, *hyperparameters.recorded(graph, prior)[0]):
            record.draw.pop(name, None)
        del record.totals["covariance"]
        total += statistics.scatter * jnp.outer(scales, scales)
        step = carry[-1]
        if latent.values is not None:
            step = new.values * moved.scales[:, None] - latent.values * scales[:, None]
        return (new, moved.scales, total, step), record

    (scatter, dof), hidden = expectation.statistics, expectation.hidden
    start = latent, first.scales, jnp.zeros_like(scatter), jnp.zeros_like(hidden)
    (latent, scales, total, step), records = lax.scan(sweep, start, split(rng_key, SWEEPS))
    new = Statistics(total / SWEEPS / jnp.outer(scales, scales), dof)
    moves = step if latent.values is None else first.correlation @ step / first.noise_variance**0.5
    given = first.scales / scales, moves, rows.counted, latent, iteration
    return latent, absorb(expectation, new, *given), records


def _after_exact_warmup(job: SingleJob, patience: Callable[[], bool]) -> Latent:
    """The latent rows after a short run of one exact chain, which starts without edges.

    With learned depths, no count says how much a row's abundances have in common. Only the graph's
    sparsity does. An average over such latent rows stays where it starts, and shares of the totals
    start it at a dense graph, whereas a chain moves on to a sparse one.
    """
    settings = replace(job.settings, chains=1, warmup=_EXACT_WARMUP, draws=1)
    moves = choose_moves(rough_look(job.data)[1], job.inputs.prior)
    run = replace(job, settings=settings).start(moves)
    with one_blas_thread():
        while run.iteration < _EXACT_WARMUP and patience():
            run.advance()
    return run.chains[0].latent


class ExpectedRows:
    """A table's latent quantities and their expectation, which is fixed unless it ``varies``."""

    def __init__(
        self, job: SingleJob, key: Any, rng: np.random.Generator, patience: Callable[[], bool]
    ) -> None:
        data, self.job, (self._rows, self.prior) = job.data, job, job.inputs
        self.varies = bool(self._rows.updates or data.study.time)
        guess = rough_look(data)[0] if self._rows.updates else np.zeros((0, data.size))
        if data.depths is not None and not data.depths.names:
            latent = _after_exact_warmup(job, patience)
        else:
            latent = start_latent(self._rows, data, guess, rng)
        self._latent = without_weak_factors(latent, guess, rng)
        self.expectations = [call(first_expectation, key, self._rows, self._latent, self.prior)]

    def sweep(self, key: Any, means: Sequence[Means], iteration: float) -> Record:
        """Refresh the expectation, and return the sweeps' records along a leading axis."""
        given = *self.expectations, *means, np.float64(iteration), self._rows, self.prior
        units = Units.of(self.job.data)
        self._latent, *self.expectations, records = call(
            refresh, key, self._latent, *given, units=units
        )
        return records

    def findings(self) -> dict[str, np.ndarray]:
        return {}

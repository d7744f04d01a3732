"""Parallel expectation propagation (Minka 2001) for the entries of a precision matrix.

Each pair's spike and slab is replaced by a normal *site*. A step has four parts:

1. Move the covariance towards the mode of the likelihood times the sites (`gaussian.py`).
2. Take each pair's own site away, which leaves its *cavity*: a normal likelihood for that pair,
   with all others integrated out. Its precision is ``dof`` times the variance that each of the two
   variables keeps in the other's regression (`columns.py`).
3. Multiply the cavity by the true prior, which gives the edge's probability and moments
   (`slab.py`), and learn the hyperparameters from them (`hyperparameters.py`).
4. Move each site towards the one that would reproduce those moments.

Everything is on the scale of correlations, so the scatter may change freely between steps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from ggmsel.approximation import hyperparameters
from ggmsel.approximation.algebra import (
    by_rows,
    diagonal_units,
    inverse,
    off_diagonal,
    unit_diagonal,
)
from ggmsel.approximation.columns import solve_columns
from ggmsel.approximation.gaussian import newton_step
from ggmsel.approximation.hyperparameters import Hyperparameters
from ggmsel.approximation.programs import call
from ggmsel.approximation.slab import Cavity, slab_moments
from ggmsel.models import GraphPrior, Statistics

TOLERANCE = 0.02  # of `Info.swing` and `Info.drift`
MOST_STEPS = 100
# The least precision of a site, as a share of its cavity's. A doubtful edge would have a negative
# one, and the mode of part 1 would then not be unique.
_SITE_FLOOR = 0.1
_FIRST_RATE, _SLOWEST_RATE, _FASTEST_RATE = 0.5, 0.05, 0.8
# Nearly collinear pairs set each other's cavity widths, and would swing for ever unless the widths
# moved more slowly than the sites.
_CAVITY_LAG = 0.4


class State(NamedTuple):
    """Every array but the last two is a symmetric p x p matrix."""

    covariance: Array  # with a unit diagonal
    precision: Array  # its inverse
    site_mean: Array
    site_variance: Array
    cavity_precision: Array
    score: Array  # the cavity's mean over its standard deviation
    probability: Array  # that the pair is an edge
    mismatch: Array  # the edge's mean less the approximation's, in the cavity's deviations
    swing: Array  # how far the pair is from its fixed point, on the scale of a probability
    rate: Array  # the share of its proposed change that the site takes
    hyperparameters: Hyperparameters
    iteration: Array

    @property
    def cavity(self) -> Cavity:
        """For the precision scaled to a unit diagonal."""
        return Cavity(self.score, lax.rsqrt(self.cavity_precision) / diagonal_units(self.precision))


class Info(NamedTuple):
    converged: Array
    swing: Array  # the root of the pairs' summed squared swings over the expected number of edges
    drift: Array  # the longest step that the hyperparameters still ask for, on a log scale
    edges: Array  # the expected number
    inflation: Array  # the most of any variable's variance over its variance given the others
    gradient_steps: Array  # the trips of this step's two loops whose lengths depend on the data
    halvings: Array


class Move(NamedTuple):
    """What the first two parts of a step hand on."""

    value: Array  # each entry of the precision, in its cavity's deviations
    lag: Array  # the log of the factor by which each cavity's precision is still too small
    neighbours: Array
    dof: Array
    seen: Array  # that times the share of it that was observed
    progress: Array  # as in `NewtonStep`, like the next two
    gradient_steps: Array
    halvings: Array


class Edges(NamedTuple):
    """What the third part finds. All but the first are given an edge, in the cavity's units."""

    probability: Array
    mean: Array
    square: Array
    negative: Array  # the probability of a negative value


def cast(tree: Any, dtype: jnp.dtype) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def _sharded(state: State, mesh: Mesh | None) -> State:
    return State._make([*(by_rows(x, mesh) for x in state[:-2]), *state[-2:]])


def init(statistics: Statistics, prior: GraphPrior, mesh: Mesh | None = None) -> State:
    """Start from the sample correlation, with the directions that noise could explain shrunk."""
    hyperparameters.check_prior(prior)
    sample = unit_diagonal(statistics.scatter)
    size, dtype = len(sample), sample.dtype
    dof, identity = jnp.asarray(statistics.dof, dtype), jnp.eye(size, dtype=dtype)
    noise = jnp.maximum(size / dof, 1e-3)
    covariance = sample + off_diagonal(noise**2 * inverse(sample + noise * identity, mesh))
    precision = inverse(covariance, mesh)
    variance, zeros = precision**2 + 1e-3 / dof, jnp.zeros_like(sample)
    state = State(
        covariance,
        precision,
        site_mean=precision - variance * dof * (covariance - sample),
        site_variance=variance,
        cavity_precision=zeros + 1,
        score=zeros,
        probability=zeros,
        mismatch=zeros,
        swing=zeros + 1,
        rate=zeros + _FIRST_RATE,
        hyperparameters=hyperparameters.initial_hyperparameters(size, cast(prior, dtype), dtype),
        iteration=jnp.int32(0),
    )
    return _sharded(state, mesh)


def beyond_normal(state: State, mean: Array, dof: Array) -> Array:
    """What a log Bayes factor gains, to order ``1 / dof``, because the cavity is not quite normal.

    The first part expands the likelihood of one correlation, ``(1 - c^2)^(dof / 2)`` over
    ``(1 - c r)^(dof - 1)``, under a slab posterior of this ``mean``. The second is there because
    each free neighbour adds a degree of freedom to a Wishart posterior. It counts in full for a
    neighbour that both variables share and not at all for others, so half of them are counted.
    """
    score, value = (jnp.minimum(x**2, dof / 2) for x in (state.score, mean))
    own = (value + 1) * score / 2 - (value**2 + 6 * value + 3) / 4 - jnp.sqrt(value * score)
    freedom = state.site_variance * state.cavity_precision
    neighbours = jnp.sqrt(jnp.sum(off_diagonal(freedom / (1 + freedom)), axis=1))
    return (own + neighbours[:, None] * neighbours[None, :] * value / 4) / dof


def _next_rates(state: State, mismatch: Array) -> Array:
    """A site that overshot slows down, and the others speed up."""
    overshot = (mismatch * state.mismatch < 0) & (jnp.abs(mismatch) > 0.02) & (state.iteration > 2)
    slower = jnp.maximum(state.rate / 2, _SLOWEST_RATE)
    return jnp.where(overshot, slower, jnp.minimum(1.2 * state.rate, _FASTEST_RATE))


def _next_sites(state: State, mean: Array, variance: Array, rate: Array) -> tuple[Array, Array]:
    """Move towards sites that give each pair these moments, which are in the cavity's units."""
    deviation = lax.rsqrt(state.cavity_precision)
    old = state.site_variance * state.cavity_precision
    new = old + rate * (1 / jnp.maximum(1 / variance - 1, _SITE_FLOOR) - old)
    current = (state.site_mean / deviation + old * state.score) / (1 + old)
    target = current + rate * (mean - current)
    return (target + new * (target - state.score)) * deviation, new * deviation**2


def find_cavities(
    state: State, statistics: Statistics, observed: Array | float, mesh: Mesh | None = None
) -> tuple[State, Move]:
    """The first two parts of a step."""
    dtype = state.covariance.dtype
    sample = by_rows(unit_diagonal(statistics.scatter).astype(dtype), mesh)
    dof, observed = jnp.asarray(statistics.dof, dtype), jnp.asarray(observed, dtype)
    freedom = dof * state.site_variance

    columns = solve_columns(state.precision, freedom, mesh)
    residual = state.precision - state.site_mean - freedom * (state.covariance - sample)
    residual = jnp.where(state.iteration == 0, 0, off_diagonal(residual))
    newton = newton_step(residual, state.covariance, state.precision, freedom, columns, mesh)
    covariance = state.covariance + newton.change
    precision = inverse(covariance, mesh)
    precision = (precision + precision.T) / 2

    fresh = off_diagonal(dof * observed * (columns.remaining * columns.remaining.T), 1.0)
    lag = jnp.log(fresh / state.cavity_precision)
    share = jnp.where(state.iteration == 0, 1, _CAVITY_LAG * state.rate)
    root = jnp.sqrt(state.cavity_precision) * jnp.exp(share * lag / 2)
    # The next expected scatter will follow the covariance, as far as it is not observed.
    gradient = dof * (covariance - sample - (1 - observed) * newton.change)
    value, slope = off_diagonal(precision * root), gradient / root
    state = state._replace(
        covariance=covariance, precision=precision, cavity_precision=root**2, score=value + slope
    )
    return state, Move(value, lag, columns.neighbours, dof, dof * observed, *newton[1:])


def _weigh_edges(state: State, move: Move, prior: GraphPrior) -> tuple[Edges, Hyperparameters]:
    """The third part of a step."""
    hyper, prior = state.hyperparameters, cast(prior, state.score.dtype)
    slab = slab_moments(state.cavity, hyper.slab_scale, hyper.positive_share)
    evidence = slab.log_bayes_factor + beyond_normal(state, slab.mean, move.seen)
    slab, evidence = lax.optimization_barrier((slab, evidence))
    probability = lax.optimization_barrier(hyperparameters.edge_probability(hyper, prior, evidence))
    magnitude = slab.magnitude * state.cavity.deviation
    pairs = hyperparameters.Pairs(probability, evidence, magnitude, slab.negative)
    hyper = hyperparameters.learn(
        hyper, prior, pairs, move.neighbours, move.dof, state.iteration, move.progress
    )
    return Edges(probability, slab.mean, slab.square, slab.negative), hyper


def _distances(state: State) -> Array:
    """How far the sites and the hyperparameters were from their fixed point in the last step."""
    swing = jnp.sqrt(jnp.sum(state.swing**2) / jnp.maximum(jnp.sum(state.probability), 2))
    return jnp.stack([swing, hyperparameters.unsettled(state.hyperparameters, state.iteration)])


def move_sites(
    state: State, move: Move, edges: Edges, hyper: Hyperparameters, mesh: Mesh | None = None
) -> tuple[State, Info]:
    """The last part of a step."""
    probability, slope = edges.probability, state.score - move.value
    mean = probability * edges.mean
    variance = jnp.maximum(probability * edges.square - mean**2, 1e-9)
    # Damping must not pass for convergence, so the swing also counts the changes held back.
    mismatch = mean - move.value
    held_in_mean = jnp.abs(mismatch) / jnp.maximum(jnp.abs(edges.mean), 1)
    held_in_width = (
        probability * (1 - probability) * edges.mean * (move.value - slope) * move.lag / 2
    )
    swing = jnp.maximum(held_in_mean, jnp.abs(held_in_width))
    swing = jnp.minimum(jnp.maximum(swing, jnp.abs(probability - state.probability)), 1)
    rate, before = _next_rates(state, mismatch), _distances(state)
    site_mean, site_variance = _next_sites(state, mean, variance, move.progress * rate)
    state = state._replace(
        site_mean=site_mean,
        site_variance=site_variance,
        probability=probability,
        mismatch=mismatch,
        swing=swing,
        rate=rate,
        hyperparameters=hyper,
        iteration=state.iteration + 1,
    )
    # One step can be short by chance, so two in a row must be.
    (total, drift), count = jnp.maximum(before, _distances(state)), jnp.sum(probability) / 2
    converged = (total < TOLERANCE) & (drift < TOLERANCE)
    inflation = jnp.max(jnp.diagonal(state.precision))
    info = Info(converged, total, drift, count, inflation, move.gradient_steps, move.halvings)
    return _sharded(state, mesh), info


def step(
    state: State,
    statistics: Statistics,
    prior: GraphPrior,
    observed: Array | float = 1.0,
    mesh: Mesh | None = None,
) -> tuple[State, Info]:
    """Update every site once.

    Args:
        observed: If the scatter is an expectation over latent cells, the share of its information
            about each pair that the observed cells really carry.
        mesh: Devices among which to share the rows of every matrix.
    """
    state, move = find_cavities(state, statistics, observed, mesh)
    return move_sites(state, move, *_weigh_edges(state, move, prior), mesh)


def run(
    statistics: Statistics,
    prior: GraphPrior,
    most_steps: int = MOST_STEPS,
    mesh: Mesh | None = None,
) -> tuple[State, Info]:
    """Step until converged. It compiles once for each size of matrix and kind of prior."""
    state = call(init, statistics, prior, mesh=mesh)
    for _ in range(most_steps):
        state, info = call(step, state, statistics, prior, mesh=mesh)
        if info.converged:
            break
    return state, info

"""Expectation propagation for linked groups, whose pairs share one prior.

Each group has its own sites and cavities, as one graph does. Only the third part of a step differs:
a pair's cavities in all groups are multiplied by the prior of `models.linked`. That prior is a sum
over *patterns*, each of which divides the groups that have the edge into *blocks* of one value. A
block's cavity pools those of its groups, so every pattern has a closed form.

The rates of the patterns stay at their prior means, and there are no small departures.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from ggmsel.approximation import hyperparameters
from ggmsel.approximation.algebra import off_diagonal
from ggmsel.approximation.hyperparameters import Hyperparameters
from ggmsel.approximation.propagation import Edges, Move, State, beyond_normal, cast
from ggmsel.approximation.slab import Cavity, SlabMoments, slab_moments
from ggmsel.models import GraphPrior
from ggmsel.models.defaults import DIFFERING, LINK_RATES

MOST_GROUPS = 6  # which have 537 patterns
_LONGEST_STEP, _CAUTION = 0.7, 0.15  # as in `hyperparameters`
_LARGEST = 0.95  # of a tied partial correlation, where its cavity is narrowed


class Patterns(NamedTuple):
    """Those in which some group has the edge. The first has one value in all groups."""

    members: np.ndarray  # (blocks, groups): 1 for the groups in each block
    uses: np.ndarray  # (patterns, blocks): 1 for the blocks in each pattern
    chances: np.ndarray  # of each pattern, given that the pair differs; the first has none


def mean_rates(groups: int) -> np.ndarray:
    """The prior means of the rates, within `models.linked.rate_bounds`."""
    low, high = np.array([0, 0.5, 0, 0.5]) / groups, np.array([1, 1 - 0.5 / groups, 1, 1])
    return low + (high - low) * np.divide(LINK_RATES.present, np.add(*LINK_RATES))


def _outcomes(groups: int, ordered: bool) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each way to make a differing pair, with its chance. Equal values have equal numbers."""
    rooted, leaving, replacing, arising = mean_rates(groups)

    def grow(root: int, values: tuple[int, ...], chance: float) -> Iterator:
        if len(values) == groups:
            yield values, chance
            return
        reference, fresh = values[-1] if ordered else root, len(values) + 2
        steps = [(0, 1 - arising), (fresh, arising)]
        if reference:
            steps = [(reference, 1 - leaving), (0, leaving * (1 - replacing))]
            steps.append((fresh, leaving * replacing))
        for value, share in steps:
            yield from grow(root, (*values, value), chance * share)

    for root, chance in (1, rooted), (0, 1 - rooted):
        yield from grow(root, (root,) * ordered, chance)


@cache
def patterns_of(groups: int, ordered: bool) -> Patterns:
    chances: dict[frozenset, float] = defaultdict(float, {frozenset([(True,) * groups]): 0.0})
    for values, chance in _outcomes(groups, ordered):
        if len(set(values)) > 1:
            blocks = (tuple(x == own for x in values) for own in set(values) - {0})
            chances[frozenset(blocks)] += chance
    every, weights = sorted(frozenset().union(*chances)), np.array([*chances.values()])
    uses = [[block in pattern for block in every] for pattern in chances]
    return Patterns(np.array(every, float), np.array(uses, float), weights / weights.sum())


class Share(NamedTuple):
    """The share of the edges that differ."""

    log_odds: Array
    remaining: Array  # the scoring step that it still asks for


class Blocks(NamedTuple):
    """Each block's posterior. The arrays have a leading axis, and then one entry for each pair."""

    cavity: Cavity
    slab: SlabMoments
    log_factors: Array  # of each pattern, against no edge, with its chance given its kind


def _combine(weights: np.ndarray, arrays: Array) -> Array:
    """Weighted sums along the first axis."""
    return jnp.tensordot(jnp.asarray(weights, arrays.dtype), arrays, 1, precision="highest")


def weigh_blocks(
    states: Sequence[State], dofs: Sequence[Array], prior: GraphPrior, ordered: bool
) -> Blocks:
    """``dofs`` are the groups' degrees of freedom, times the share of them that was observed."""
    (members, uses, chances), hyper = patterns_of(len(states), ordered), states[0].hyperparameters
    scores, deviations = map(jnp.stack, zip(*(x.cavity for x in states), strict=True))
    deviation = lax.rsqrt(_combine(members, deviations**-2))
    cavity = Cavity(_combine(members, scores / deviations) * deviation, deviation)
    slab = jax.vmap(slab_moments, (0, None, None))(cavity, hyper.slab_scale, hyper.positive_share)
    values, evidence = slab.mean * deviation, slab.log_bayes_factor
    for state, dof, own, inside in zip(states, dofs, deviations, members.T, strict=True):
        gains = jax.vmap(beyond_normal, (None, 0, None))(state, values / own, dof.astype(own.dtype))
        evidence += jnp.where(inside[:, None, None] > 0, gains, 0)
    # A strong correlation is known better than its cavity says, which bears on a test of a tie.
    narrowing = 1 - jnp.minimum(values**2, _LARGEST**2)
    discord = _combine(members, scores**2) - cavity.score**2
    ties = jnp.asarray(members.sum(axis=1) - 1, values.dtype)[:, None, None]
    evidence -= jnp.where(ties > 0, discord * (narrowing**-2 - 1) / 2, 0) + ties * jnp.log(
        narrowing
    )

    log_chances = jnp.asarray(np.log([1, *chances[1:]]), values.dtype)[:, None, None]
    forced = hyperparameters.edge_probability(hyper, cast(prior, values.dtype), -1e4) == 1
    lacking = ((uses @ members).min(axis=1) == 0)[:, None, None]
    factors = jnp.where(lacking & forced, -jnp.inf, _combine(uses, evidence) + log_chances)
    return Blocks(cavity, slab, factors)


def pattern_posterior(log_factors: Array, log_odds: Array) -> tuple[Array, Array]:
    """The patterns' probabilities given an edge, and the log Bayes factor of an edge."""
    signs = np.where(np.arange(len(log_factors)) == 0, -1, 1).astype(log_factors.dtype)
    logs = (log_factors.T + jax.nn.log_sigmoid(signs * log_odds)).T
    evidence = logsumexp(logs, axis=0)
    return jnp.exp(logs - evidence), evidence


def _learn_share(share: Share, present: Array, differs: Array, trust: Array) -> Share:
    """One step of Fisher scoring, given each pair's chances of being an edge and of differing."""
    now, (first, second) = lax.logistic(share.log_odds), map(float, DIFFERING)
    scores = differs - now * present
    gradient = jnp.sum(scores) / 2 + first - (first + second) * now
    # Both terms vanish with the share, whose prior then holds it at about half an edge.
    information = jnp.sum(scores**2 + _CAUTION * differs * (1 - now)) / 2 + first
    step = gradient / information
    return Share(share.log_odds + trust * jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP), step)


def weigh_edges(
    states: Sequence[State],
    moves: Sequence[Move],
    share: Share,
    prior: GraphPrior,
    ordered: bool,
) -> tuple[list[Edges], Hyperparameters, Share]:
    """The third part of a step: each group's edges, and all that the prior learns from them."""
    (members, uses, _), hyper = patterns_of(len(states), ordered), states[0].hyperparameters
    dtype = hyper.floor.dtype
    prior, share = cast(prior, dtype), cast(share, dtype)
    cavity, slab, log_factors = weigh_blocks(states, [x.seen for x in moves], prior, ordered)
    given_edge, evidence = pattern_posterior(log_factors, share.log_odds)
    present = hyperparameters.edge_probability(hyper, prior, evidence)
    weights = _combine(uses.T, given_edge)  # of each block, given an edge

    def by_group(values: Array | float) -> Array:
        return _combine(members.T, weights * values)

    own, edges = jnp.maximum(by_group(1.0), jnp.finfo(dtype).tiny ** 0.5), []
    moments = slab.mean * cavity.deviation, slab.square * cavity.deviation**2, slab.negative
    for state, chance, *sums in zip(states, own, *map(by_group, moments), strict=True):
        (mean, square, negative), unit = (x / chance for x in sums), state.cavity.deviation
        probability = jnp.minimum(present * chance, 1)
        edges.append(Edges(probability, mean / unit, square / unit**2, negative))

    # To the hyperparameters a pair is one edge, which may hold several draws from the slab.
    count, sizes = weights.sum(axis=0), slab.magnitude * cavity.deviation
    magnitude = jnp.sum(weights * sizes, axis=0) - (count - 1) * hyper.slab_scale
    negative = jnp.sum(weights * slab.negative, axis=0) / count
    trust, iteration = jnp.min(jnp.stack([x.progress for x in moves])), states[0].iteration
    pairs = hyperparameters.Pairs(present, evidence, magnitude, negative)
    dof = jnp.sum(jnp.stack([x.dof for x in moves]), axis=0)
    hyper = hyperparameters.learn(hyper, prior, pairs, moves[0].neighbours, dof, iteration, trust)
    differs = off_diagonal(present * (1 - given_edge[0]))
    return edges, hyper, _learn_share(share, present, differs, trust * (iteration > 1))

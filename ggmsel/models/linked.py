"""The graphs of several groups in one prior: each pair is absent, equal everywhere, or differs.

A pair is an edge of some group with the probability that one graph would give it. Such a pair has
one value from the slab in every group or, with probability ``differing``, values that are not all
equal. Those are made as follows, and made again should they come out equal.

    common = a draw from the slab with probability `rooted`, else 0
    a group whose reference is an edge keeps it, or with probability `leaving` departs:
        to a value of its own with probability `replacing`, else to 0
    a group whose reference is 0 has a value of its own with probability `arising`

Every group's reference is the common value. If the groups are ``ordered``, the first group has the
common value and is the reference of the second, and so on.

The values so made are the groups' centres. Under a `DeparturePrior`, each edge of each group then
departs a little from its centre, by an independent normal amount. These small departures have one
standard deviation, which may be exactly zero. A group that lacks an edge has no departure there.

Positive definiteness of all the matrices restricts the joint prior once, as does a forced edge's
presence in every group.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import log_sigmoid

from ggmsel.hardware import each
from ggmsel.models import graph as one
from ggmsel.models.densities import Beta, InverseGamma, log_bernoulli, sum_pairs
from ggmsel.models.graph import Graph, GraphPrior, Statistics
from ggmsel.models.structure import structure_of


class DeparturePrior(NamedTuple):
    """The small departures' standard deviation is half-normal with this chance, or else zero."""

    chance: Any
    scale: Any

    def log_density(self, sd: Array) -> Array:
        positive = -((sd / self.scale) ** 2 + jnp.log(jnp.pi / 2 * self.scale**2)) / 2
        return log_bernoulli(sd > 0, self.chance) + jnp.where(sd > 0, positive, 0)


class LinkedPrior(NamedTuple):
    """The prior of linked groups.

    Attributes:
        graph: A `GraphPrior`. The parameters of its ``precision_scale`` may have an entry for each
            group.
        differing: An array to fix the share of differing edges, or a `Beta` to learn it.
        rates: Likewise. A `Beta` has parameters for each rate, and is stretched over `rate_bounds`.
        departure_sd: The prior of the small departures. Without it there are none.
    """

    graph: GraphPrior
    differing: Array | Beta
    rates: Array | Beta
    departure_sd: DeparturePrior | None = None


class Linked(NamedTuple):
    """A point in the model of linked groups. Centres that are tied are equal to the last bit.

    Attributes:
        graphs: A `Graph` whose correlation, scales and noise variance have a leading axis of
            groups.
        common: Each pair's common value, (p, p).
        differing: The share of the edges that differ outright.
        rates: Those of an edge that differs: rooted, leaving, replacing and arising.
        centres: The correlations without their small departures, or None if the prior has none. A
            correlation equals its centre wherever that centre or ``departure_sd`` is zero.
        departure_sd: The standard deviation of the small departures, or None likewise.
    """

    graphs: Graph
    common: Array
    differing: Array
    rates: Array
    centres: Array | None = None
    departure_sd: Array | None = None


def centres_of(position: Linked) -> Array:
    return position.graphs.correlation if position.centres is None else position.centres


def with_values(position: Linked, correlation: Array, centres: Array) -> Linked:
    """The position with other correlations and, if it has centres of its own, other centres."""
    graphs = position.graphs._replace(correlation=correlation)
    return position._replace(graphs=graphs, centres=None if position.centres is None else centres)


def rate_bounds(groups: int, like: Array) -> tuple[Array, Array]:
    """Rarer departures would give the same patterns, since a differing pair has at least one."""
    least = 0.5 / groups
    low, high = jnp.array([[0, least, 0, least], [1, 1 - least, 1, 1]], like.dtype)
    return low, high


def chance_unequal(rates: Array, groups: int, ordered: bool) -> Array:
    """The probability that the values of a differing pair need not be made again."""
    rooted, leaving, replacing, arising = rates
    steps = groups - ordered
    all_left = 0 if ordered else (leaving * (1 - replacing)) ** steps
    return 1 - rooted * ((1 - leaving) ** steps + all_left) - (1 - rooted) * (1 - arising) ** steps


def anywhere(position: Linked) -> Array:
    """(p, p): the pairs that are an edge of some group."""
    return jnp.any(centres_of(position) != 0, axis=0)


def differs(position: Linked) -> Array:
    """(p, p): the pairs whose centres are not all equal."""
    centres = centres_of(position)
    return jnp.any(centres != centres[0], axis=0)


def _steps(position: Linked, ordered: bool) -> tuple[Array, Array]:
    """The references, and the values that follow them."""
    centres = centres_of(position)
    return (centres[:-1], centres[1:]) if ordered else (position.common, centres)


def slab_values(position: Linked, ordered: bool) -> Array:
    """A stack of matrices that holds each draw from the slab once, and zeros elsewhere."""
    references, values = _steps(position, ordered)
    return jnp.concatenate([position.common[None], jnp.where(values == references, 0, values)])


def rate_counts(position: Linked, ordered: bool) -> Array:
    """(2, 4): how often the event of each rate happened in the differing pairs, and did not."""
    (references, values), varied = _steps(position, ordered), differs(position)
    edge, own = references != 0, values != 0
    left, root = edge & (values != references), position.common != 0
    happened = root, left, left & own, ~edge & own
    spared = ~root, edge & ~left, left & ~own, ~edge & ~own
    counts = [[sum_pairs(x & varied) for x in row] for row in (happened, spared)]
    return jnp.array(counts, values.dtype)


def log_patterns(rates: Array, counts: Array, groups: int, ordered: bool) -> Array:
    """The log probability of the differing pairs' patterns of ties and zeros."""
    terms = counts * jnp.log(jnp.stack([rates, 1 - rates]))
    normaliser = jnp.sum(counts[:, 0]) * jnp.log(chance_unequal(rates, groups, ordered))
    return jnp.sum(jnp.where(counts > 0, terms, 0)) - normaliser


def each_group(
    function: Callable[..., Any], graphs: Graph, prior: GraphPrior, *arguments: Any
) -> Any:
    """Stack ``function(graph, prior, *arguments)`` over the leading axis of groups."""

    def call(inputs: tuple[Any, ...]) -> Any:
        correlation, scales, variance, spec, *rest = inputs
        graph = graphs._replace(correlation=correlation, scales=scales, noise_variance=variance)
        return function(graph, prior._replace(precision_scale=spec), *rest)

    shape = graphs.noise_variance.shape
    specs = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), prior.precision_scale)
    own = graphs.correlation, graphs.scales, graphs.noise_variance, specs
    return each(call, (*own, *arguments))


def first_graph(graphs: Graph) -> Graph:
    """One group's graph, from which to read what all the groups share."""
    own = "correlation", "scales", "noise_variance"
    return graphs._replace(**{name: getattr(graphs, name)[0] for name in own})


def log_departures(position: Linked) -> Array:
    """The log density of the small departures, given their standard deviation."""
    centres, sd = position.centres, position.departure_sd
    if centres is None or sd is None:
        return jnp.zeros_like(position.differing)
    variance, sizes = jnp.where(sd > 0, sd**2, 1), position.graphs.correlation - centres
    densities = -(sizes**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2
    return sum_pairs(jnp.where((centres != 0) & (sd > 0), densities, 0))


def log_link_prior(position: Linked, prior: LinkedPrior, ordered: bool) -> Array:
    """The log prior of the entries of all the groups, given the hyperparameters."""
    graph, correlation = first_graph(position.graphs), position.graphs.correlation
    log_odds, values = one.inclusion_log_odds(graph, prior.graph), slab_values(position, ordered)
    present = log_sigmoid(log_odds) + log_bernoulli(differs(position), position.differing)
    selection = jnp.where(anywhere(position), present, log_sigmoid(-log_odds))
    broken = (log_odds == jnp.inf) & jnp.any(correlation == 0, axis=0)
    slabs = jnp.where(values != 0, one.slab_of(graph, prior.graph).log_density(values), 0)
    counts = rate_counts(position, ordered)
    return (
        sum_pairs(jnp.where(broken, -jnp.inf, selection))
        + sum_pairs(jnp.where(jnp.abs(values) < 1, slabs, -jnp.inf))
        + log_patterns(position.rates, counts, len(correlation), ordered)
        + log_departures(position)
    )


def log_hyperprior(position: Linked, prior: LinkedPrior) -> Array:
    """The log prior of the hyperparameters that the groups share."""
    graphs = position.graphs
    total = jnp.zeros_like(position.differing)
    total += structure_of(prior.graph.inclusion).log_density(graphs.inclusion)
    if isinstance(prior.graph.slab_scale, InverseGamma):
        total += prior.graph.slab_scale.log_density(graphs.slab_scale)
    if isinstance(prior.differing, Beta):
        total += prior.differing.log_density(position.differing)
    if isinstance(prior.rates, Beta):
        low, high = rate_bounds(len(graphs.scales), position.rates)
        places = (position.rates - low) / (high - low)
        densities = prior.rates.log_density(places) - jnp.log(high - low)
        total += jnp.sum(jnp.where((places > 0) & (places < 1), densities, -jnp.inf))
    if prior.departure_sd is not None and position.departure_sd is not None:
        total += prior.departure_sd.log_density(position.departure_sd)
    return total


def log_posterior(
    position: Linked, statistics: Statistics, prior: LinkedPrior, ordered: bool = False
) -> Array:
    """Evaluate the unnormalised log posterior of linked groups.

    Args:
        position: A `Linked`.
        statistics: `Statistics` with a leading axis of groups.
        prior: A `LinkedPrior`.
        ordered: Whether the groups form a sequence.

    Returns:
        A scalar.
    """

    def own(graph: Graph, prior: GraphPrior, statistics: Statistics) -> Array:
        total = one.log_likelihood(one.precision_of(graph, prior), statistics)
        if isinstance(prior.noise_variance, InverseGamma):
            total += prior.noise_variance.log_density(graph.noise_variance)
        return total + one.log_scale_prior(graph, prior)

    groups = jnp.sum(each_group(own, position.graphs, prior.graph, statistics))
    return groups + log_link_prior(position, prior, ordered) + log_hyperprior(position, prior)


def initial_linked(groups: int, size: int, prior: LinkedPrior) -> Linked:
    """Make a valid start, with `initial_graph` in every group.

    Args:
        groups, size: The numbers of groups and of variables.
        prior: A `LinkedPrior`.

    Returns:
        A `Linked`.
    """
    specs = jax.tree.map(jnp.mean, prior.graph.precision_scale)
    graph = one.initial_graph(size, prior.graph._replace(precision_scale=specs))
    own = {x: getattr(graph, x) for x in ("correlation", "scales", "noise_variance")}
    graphs = graph._replace(**{name: jnp.stack([x] * groups) for name, x in own.items()})
    rates = jnp.full(4, 0.5, graph.scales.dtype) if isinstance(prior.rates, Beta) else prior.rates
    position = Linked(graphs, graph.correlation, prior.differing.mean(), rates)
    if prior.departure_sd is None:
        return position
    return position._replace(centres=graphs.correlation, departure_sd=jnp.zeros_like(rates[0]))

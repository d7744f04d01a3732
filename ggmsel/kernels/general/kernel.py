"""The pairs, the scales and the hyperparameters of one graph or of linked graphs, in turn.

The target is the prior times ``exp(logdensity_fn(precision))``. The pairs are drawn as in the
kernels for Gaussian rows, under the correction in `sweep`. Each scale takes a slice step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import full_precision
from ggmsel.kernels.base import SamplingAlgorithm, as_algorithm
from ggmsel.kernels.general.sweep import PairStep, sweep
from ggmsel.kernels.griddy import GRID_SIZE, grid
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.hyper import update_edge_prior
from ggmsel.kernels.linked import sequence, shared
from ggmsel.kernels.linked.pair import CentreLikelihood, Conditional, Pair, redraw_values
from ggmsel.kernels.linked.shares import update_shares
from ggmsel.kernels.linked.sweep import redraw_pair
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models import linked
from ggmsel.models.densities import InverseGamma, logit
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    inclusion_log_odds,
    log_scale_prior,
    precision_of,
    slab_of,
)
from ggmsel.models.linked import Linked, LinkedPrior

_STEPS = 6  # Metropolis steps for each hyperparameter
_WINDOW, _SHRINKS = 3.0, 30  # a slice step's width on the log scale, and its most evaluations


class GeneralState(NamedTuple):
    """Nothing is cached, so the likelihood may change between steps.

    Attributes:
        position: A `models.Graph`, or `models.Linked` graphs.
    """

    position: Any


class GeneralInfo(NamedTuple):
    """``acceptance_rate`` is the share of the pairs' proposed changes that were kept.

    ``rows`` is the number of Gaussian rows that would be as informative as the likelihood.
    """

    acceptance_rate: Array
    rows: Array


def init(position: Graph | Linked, logdensity_fn: Any = None) -> GeneralState:
    """Return the `GeneralState` of a ``position``. ``logdensity_fn`` is ignored."""
    return GeneralState(position)


def single_step(rng_key: Array, graph: Graph, prior: GraphPrior) -> PairStep:
    slab, log_odds = slab_of(graph, prior), inclusion_log_odds(graph, prior)
    noise = uniforms(rng_key, (log_odds.size, 3), graph.scales.dtype)
    thresholds = logit(noise[:, 0])

    def draw(pair: Array, stand_in: EntryLikelihood, value: Array, _: None) -> tuple[Array, None]:
        own = thresholds[pair], noise[pair, 1], noise[pair, 2]
        odds = log_odds.ravel()[pair]
        return grid.draw_entry(stand_in, slab, odds, value, own, GRID_SIZE)[0], None

    def stays(every: EntryLikelihood) -> Array:
        bound = grid.log_odds_bound(every.slope(0.0), every.radius**2, every.dof, slab)
        return thresholds.reshape(bound.shape) > log_odds + bound

    return PairStep(draw, stays)


def linked_step(rng_key: Array, position: Linked, prior: LinkedPrior, ordered: bool) -> PairStep:
    """The further state is the matrix of common values."""
    graph, groups = linked.first_graph(position.graphs), len(position.graphs.scales)
    slab, log_odds = slab_of(graph, prior.graph), inclusion_log_odds(graph, prior.graph)
    unequal = position.differing / linked.chance_unequal(position.rates, groups, ordered)
    count = 4 * groups + (sequence if ordered else shared).noise_size(groups)
    noise = uniforms(rng_key, (log_odds.size, count), graph.scales.dtype)

    def draw(pair: Array, stand_in: EntryLikelihood, values: Array, common: Array) -> Any:
        place, own = jnp.divmod(pair, len(common)), noise[pair]
        weights = -log_odds[place], jnp.log1p(-position.differing), jnp.log(unequal)
        forced = log_odds[place] == jnp.inf
        likelihood = CentreLikelihood.of(stand_in)
        conditional = Conditional(likelihood, slab, position.rates, *weights, forced)
        # `redraw_pair` ends with this step too, which makes the whole reversible.
        new = redraw_values(
            Pair(common[place], values), conditional, own[: 2 * groups].reshape(2, -1)
        )
        new = redraw_pair(new, conditional, own[2 * groups :], ordered)
        return new.values, common.at[place].set(new.common).at[place[::-1]].set(new.common)

    return PairStep(draw, lambda _: log_odds == -jnp.inf)


def slice_scales(rng_key: Array, log_density: Callable[[Array], Array], scales: Array) -> Array:
    """A slice step (Neal, 2003) on the logarithm of each scale, from a window that only shrinks."""
    places = jnp.arange(scales.size).reshape(scales.shape)

    def log_target(scales: Array) -> Array:
        return log_density(scales) + jnp.log(scales).sum()

    def visit(current: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, None]:
        (scales, height), (place, noise) = current, inputs
        level = height + jnp.log(noise[0])

        def shrink(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, low, high, _, _ = carry
            step = low + (high - low) * noise[turn + 2]
            new = jnp.where(places == place, scales * jnp.exp(step), scales)
            ends = jnp.where(step < 0, step, low), jnp.where(step < 0, high, step)
            return turn + 1, *ends, new, log_target(new)

        window = _WINDOW * (noise[1] - 1), _WINDOW * noise[1]
        *_, new, found = lax.while_loop(
            lambda carry: (carry[0] < _SHRINKS) & ~(carry[-1] > level),
            shrink,
            (jnp.int32(0), *window, scales, jnp.full_like(height, -jnp.inf)),
        )
        return (
            jnp.where(found > level, new, scales),
            jnp.where(found > level, found, height),
        ), None

    noise = uniforms(rng_key, (scales.size, _SHRINKS + 2), scales.dtype)
    return lax.scan(visit, (scales, log_target(scales)), (places.ravel(), noise))[0][0]


def build_kernel(
    ordered: bool = False, move_scales: bool = True
) -> Callable[..., tuple[GeneralState, GeneralInfo]]:
    """Build ``kernel(rng_key, state, logdensity_fn, prior)``.

    Args:
        ordered: Whether linked groups form a sequence, as in `kernels.linked`.
        move_scales: Pass False if another kernel moves the scales.

    Returns:
        The kernel. ``logdensity_fn(precision)`` is the log likelihood, without the prior. The
        position is a `Graph` under a `GraphPrior`, or it is `Linked` under a `LinkedPrior`, and the
        function then takes the groups' precisions along a leading axis.
    """

    @full_precision
    def kernel(
        rng_key: Array, state: GeneralState, logdensity_fn: Callable[[Array], Array], prior: Any
    ) -> tuple[GeneralState, GeneralInfo]:
        step_key, sweep_key, scales_key, hyper_key = split(rng_key, 4)
        position, is_linked = state.position, isinstance(prior, LinkedPrior)
        graph, own = (position.graphs, prior.graph) if is_linked else (position, prior)
        if isinstance(own.noise_variance, InverseGamma):
            raise ValueError("This kernel needs a fixed noise_variance, and the prior learns it.")
        if is_linked and prior.departure_sd is not None:
            raise ValueError("This kernel has no small departures, so leave out departure_sd.")

        def of_groups(function: Callable[..., Array], graph: Graph) -> Array:
            return linked.each_group(function, graph, own) if is_linked else function(graph, own)

        def log_likelihood(correlation: Array, scales: Array = graph.scales) -> Array:
            moved = graph._replace(correlation=correlation, scales=scales)
            return jnp.asarray(logdensity_fn(of_groups(precision_of, moved)), scales.dtype)

        def log_density(scales: Array) -> Array:
            log_prior = of_groups(log_scale_prior, graph._replace(scales=scales)).sum()
            return log_prior + log_likelihood(graph.correlation, scales)

        if is_linked:
            step, common = linked_step(step_key, position, prior, ordered), position.common
        else:
            step, common = single_step(step_key, graph, prior), None
        correlation, common, *info = sweep(
            sweep_key, log_likelihood, graph.correlation, common, slab_of(graph, own), step
        )
        graph = graph._replace(correlation=correlation)
        if move_scales and isinstance(own.precision_scale, InverseGamma):
            graph = graph._replace(scales=slice_scales(scales_key, log_density, graph.scales))
        if is_linked:
            position = position._replace(graphs=graph, common=common)
            position = update_shares(hyper_key, position, prior, ordered)
        else:
            noise = uniforms(hyper_key, (2, _STEPS, 2), correlation.dtype)
            edges = correlation != 0
            position = update_edge_prior(hyper_key, graph, prior, edges, correlation, noise)
        return GeneralState(position), GeneralInfo(*info)

    return kernel


def as_top_level_api(
    logdensity_fn: Callable[[Array], Array], prior: GraphPrior | LinkedPrior, ordered: bool = False
) -> SamplingAlgorithm:
    """The whole sampler as a BlackJAX algorithm, for the log likelihood of the precision.

    Args:
        logdensity_fn: The log likelihood as a differentiable function of the precision.
        prior: A `models.GraphPrior`, or a `models.LinkedPrior` for several graphs.
        ordered: Whether the groups form a sequence.

    Returns:
        An algorithm whose ``step`` returns the new state and a `GeneralInfo`.

    Example:
        >>> sampler = kernels.general.as_top_level_api(
        ...     lambda precision: models.log_likelihood(precision, statistics), prior
        ... )
        >>> state, info = jax.jit(sampler.step)(key, sampler.init(start))
        >>> round(float(info.rows))
        50
    """
    return as_algorithm(init, build_kernel(ordered), logdensity_fn, prior)

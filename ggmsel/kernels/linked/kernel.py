"""One full iteration for linked graphs, whose target is `models.log_linked_posterior`.

It makes an optional HMC step, sweeps the pairs, and updates the size of any small departures, each
group's scales and then the other hyperparameters that the groups share.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.hardware import each, full_precision
from ggmsel.kernels import hyper, scales
from ggmsel.kernels.base import GraphState, SamplingAlgorithm, as_algorithm, select, verify
from ggmsel.kernels.linked import departures
from ggmsel.kernels.linked.hmc import HMCTuning, propose
from ggmsel.kernels.linked.shares import update_shares
from ggmsel.kernels.linked.sweep import sweep
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import Graph, GraphPrior, Statistics
from ggmsel.models.linked import Linked, LinkedPrior, each_group


class LinkedState(NamedTuple):
    """A position with what is known about each group's correlation matrix.

    Attributes:
        position: A `models.Linked`.
        inverse, log_det: Those of each group's correlation matrix.
    """

    position: Linked
    inverse: Array
    log_det: Array


class LinkedInfo(NamedTuple):
    """What happened in an iteration.

    Attributes:
        visits: The number of pairs that the sweep redrew.
        acceptance: That of the Hamiltonian step.
        positive_definite: False if rounding lost positive definiteness, so that the step was
            undone.
    """

    visits: Array
    acceptance: Array
    positive_definite: Array


def init(position: Linked) -> LinkedState:
    """Return the `LinkedState` of a ``position``, at the cost of an inversion for each group."""
    return LinkedState(position, *each(invert, position.graphs.correlation))


def update_own(
    graph: Graph, prior: GraphPrior, rng_key: Array, statistics: Statistics, *factorised: Array
) -> tuple[Array, Array]:
    """One group's scales and noise variance."""
    scales_key, variance_key = split(rng_key, 2)
    state, _ = scales.build_kernel()(scales_key, GraphState(graph, *factorised), statistics, prior)
    if isinstance(prior.noise_variance, InverseGamma):
        held = prior._replace(slab_scale=graph.slab_scale, inclusion=jnp.ones_like(state.log_det))
        state, _ = hyper.build_kernel()(variance_key, state, statistics, held)
    return state.position.scales, state.position.noise_variance


def update_departures(
    rng_key: Array, state: LinkedState, statistics: Statistics, prior: LinkedPrior
) -> LinkedState:
    """The small departures' standard deviation: first together with them, and then given them."""
    keys = split(rng_key, 3)
    position, log_ratio = departures.propose(keys[0], state.position, statistics, prior)
    new = init(position)
    log_ratio += jnp.sum(statistics.dof * (new.log_det - state.log_det)) / 2
    state = select(jnp.log(uniforms(keys[1], (), log_ratio.dtype)) < log_ratio, new, state)
    return state._replace(position=departures.redraw_sd(keys[2], state.position, prior))


def build_kernel(ordered: bool = False) -> Callable[..., tuple[LinkedState, LinkedInfo]]:
    """Build the iteration. With a ``tuning``, a Hamiltonian step comes before the sweep.

    Args:
        ordered: Whether the groups form a sequence.

    Returns:
        ``kernel(rng_key, state, statistics, prior, tuning=None)``, whose statistics are stacked by
        group.
    """

    @full_precision
    def kernel(
        rng_key: Array,
        state: LinkedState,
        statistics: Statistics,
        prior: LinkedPrior,
        tuning: HMCTuning | None = None,
    ) -> tuple[LinkedState, LinkedInfo]:
        keys, acceptance = split(rng_key, 4 + len(state.log_det)), jnp.ones_like(state.log_det[0])
        if tuning is not None:
            position, acceptance = propose(keys[2], state.position, statistics, prior, tuning)
            new, chance = init(position), uniforms(keys[3], (), acceptance.dtype)
            state = select((chance < acceptance) & jnp.isfinite(new.log_det.sum()), new, state)
        position, inverse, change, visits = sweep(
            keys[0], state.position, state.inverse, statistics, prior, ordered
        )
        swept = LinkedState(position, inverse, state.log_det + change)
        state, valid = verify(state, swept, position.graphs.correlation, init)
        if prior.departure_sd is not None:
            state = update_departures(fold_in(rng_key, 1), state, statistics, prior)
        graphs = state.position.graphs
        own = each_group(update_own, graphs, prior.graph, keys[4:], statistics, *state[1:])
        graphs = graphs._replace(scales=own[0], noise_variance=own[1])
        position = update_shares(keys[1], state.position._replace(graphs=graphs), prior, ordered)
        return state._replace(position=position), LinkedInfo(visits, acceptance, valid)

    return kernel


def as_top_level_api(
    statistics: Statistics,
    prior: LinkedPrior,
    ordered: bool = False,
    tuning: HMCTuning | None = None,
) -> SamplingAlgorithm:
    """The whole sampler for linked graphs as a BlackJAX algorithm.

    Args:
        statistics: `models.Statistics` with a leading axis of groups.
        prior: A `models.LinkedPrior`.
        ordered: Whether the groups form a sequence.
        tuning: An `HMCTuning`, with which a Hamiltonian step comes before the sweep.

    Returns:
        An algorithm whose ``step`` returns the new state and a `LinkedInfo`.

    Example:
        >>> both = jax.tree.map(lambda x: jnp.stack([x, x]), statistics)
        >>> tied = models.LinkedPrior(prior, jnp.array(0.2), jnp.full(4, 0.3))
        >>> sampler = kernels.linked.as_top_level_api(both, tied)
        >>> state = sampler.init(models.initial_linked(2, 3, tied))
        >>> state, info = jax.jit(sampler.step)(key, state)
        >>> state.position.graphs.correlation.shape
        (2, 3, 3)
    """
    return as_algorithm(init, build_kernel(ordered), statistics, prior, tuning)

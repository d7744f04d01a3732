"""Carry a slot's graph from one set of rows to another through fractional memberships.

This is annealed importance sampling used as a proposal. It is exact because the bridge
back is this one read backwards: the schedule and the order of updates are palindromes,
and each update runs over the variables in either direction with equal chance.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels import griddy, hyper, scales
from ggmsel.kernels.base import GraphState, Tree
from ggmsel.kernels.mixture.means import graph_statistics
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import (
    GraphPrior,
    effective_scales,
    log_scale_kernel,
    noise_variance_of,
    precision_of,
)
from ggmsel.models.mixture import Moments, conjugate_statistics, log_marginal


def precision_and_log_det(state: GraphState, prior: GraphPrior) -> tuple[Array, Array]:
    log_scales = jnp.sum(jnp.log(effective_scales(state.position, prior)))
    return precision_of(state.position, prior), state.log_det + 2 * log_scales


def transport_scales(
    state: GraphState, before: Moments, after: Moments, prior: GraphPrior
) -> tuple[GraphState, Array]:
    """Move each scale to the matching place in its new conditional.

    Returns the log ratio of the scales' priors plus the log Jacobian.
    """
    graph, spec = state.position, prior.precision_scale
    if not isinstance(spec, InverseGamma):
        return state, jnp.zeros_like(state.log_det)

    def unbounded(scales: Array) -> Array:
        return -jnp.log(1 / scales - 1 / prior.max_scale)

    def centre_and_spread(moments: Moments) -> tuple[Array, Array]:
        scatter, dof = conjugate_statistics(moments)
        squares = jnp.diagonal(scatter) / (
            jnp.diagonal(state.inverse) * noise_variance_of(graph, prior)
        )
        mode = jnp.sqrt((dof + spec.shape / 2) / (squares + spec.shape**3 / (2 * spec.scale**2)))
        mode = jnp.minimum(mode, 0.9 * prior.max_scale)
        return unbounded(mode), lax.rsqrt(2 * dof + spec.shape) / (1 - mode / prior.max_scale)

    (old_centre, old_spread), (new_centre, new_spread) = map(centre_and_spread, (before, after))
    old, stretch = unbounded(graph.scales), new_spread / old_spread
    new = new_centre + stretch * (old - old_centre)
    moved = 1 / (jnp.exp(-new) + 1 / prior.max_scale)
    log_jacobian = jnp.log(stretch) + 2 * jnp.log(moved / graph.scales) - (new - old)
    ratio = log_scale_kernel(moved, prior) - log_scale_kernel(graph.scales, prior) + log_jacobian
    return state._replace(position=graph._replace(scales=moved)), jnp.sum(ratio)


def mirror(tree: Tree, wanted: Array) -> Tree:
    """Reverse the order of the variables in every array."""
    return jax.tree.map(lambda x: jnp.where(wanted, jnp.flip(x), x) if jnp.ndim(x) else x, tree)


def cross(
    rng_key: Array,
    state: GraphState,
    ends: tuple[Moments, Moments],
    prior: GraphPrior,
    mean_precision: Array | None,
    sweeps: Array | int,
) -> tuple[GraphState, Array]:
    """Anneal from the first end to the second; returns the log importance weight."""
    rungs, dtype = 2 * sweeps + 2, state.log_det.dtype
    sweep, update_scales, update_hyper = (
        griddy.build_kernel(),
        scales.build_kernel(),
        hyper.build_kernel(reversible=True),
    )

    def moments_at(rung: Array) -> Moments:
        time = jnp.asarray(rung, dtype) / rungs
        share = time**2 / (time**2 + (1 - time) ** 2)  # small steps where a slot is nearly empty
        return jax.tree.map(lambda start, end: (1 - share) * start + share * end, *ends)

    def log_fit(state: GraphState, moments: Moments) -> Array:
        return log_marginal(moments, *precision_and_log_det(state, prior), mean_precision)

    def update(state: GraphState, moments: Moments, rung: Array) -> GraphState:
        keys = split(fold_in(rng_key, rung), 4)
        statistics = graph_statistics(
            keys[0], moments, precision_of(state.position, prior), mean_precision
        )
        backwards = uniforms(keys[1], (), dtype) < 0.5
        state, statistics, seen = mirror((state, statistics, prior), backwards)

        def continuous(state: GraphState) -> GraphState:
            # Given the correlation these two are independent, so their order is immaterial.
            state, _ = update_scales(keys[2], state, statistics, seen)
            return update_hyper(keys[3], state, statistics, seen)[0]

        def edges(state: GraphState) -> GraphState:
            return sweep(keys[2], state, statistics, seen, backwards)[0]

        return mirror(lax.cond(rung % 2 == 0, continuous, edges, state), backwards)

    def climb(rung: Array, carry: tuple[GraphState, Array]) -> tuple[GraphState, Array]:
        (state, log_weight), before, after = carry, moments_at(rung), moments_at(rung + 1)
        moved, log_ratio = transport_scales(state, before, after, prior)
        log_weight += log_ratio + log_fit(moved, after) - log_fit(state, before)
        return lax.cond(
            rung < rungs - 1, lambda: update(moved, after, rung), lambda: moved
        ), log_weight

    return lax.fori_loop(0, rungs, climb, (state, jnp.zeros((), dtype)))

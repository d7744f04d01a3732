"""Update the hyperparameters that the groups share."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.hyper import draw_share, log_walk
from ggmsel.kernels.tools.loops import fused
from ggmsel.kernels.tools.noise import logit, student
from ggmsel.kernels.tools.randomness import fold_in, uniforms
from ggmsel.models import linked
from ggmsel.models.densities import Beta, InverseGamma, Slab, sum_pairs
from ggmsel.models.linked import Linked, LinkedPrior
from ggmsel.models.structure import structure_of

_STEPS = 8


def walk_rates(
    rates: Array, prior: Beta, counts: Array, groups: int, ordered: bool, noise: Array
) -> Array:
    """A random walk on each rate in turn, on the logit of its place between its bounds."""
    low, high = linked.rate_bounds(groups, rates)
    spreads = 2 * jnp.sqrt(jnp.sum(1 / (counts + 1), axis=0))

    def log_density(rates: Array) -> Array:
        own = prior.present * jnp.log(rates - low) + prior.absent * jnp.log(high - rates)
        return linked.log_patterns(rates, counts, groups, ordered) + jnp.sum(own)

    def step(carry: tuple[Array, Array], inputs: Any) -> tuple[Any, None]:
        (rates, density), (turn, (place, chance)) = carry, inputs
        moved = lax.logistic(logit((rates - low) / (high - low)) + spreads * student(place))
        new = jnp.where(jnp.arange(4) == turn % 4, low + (high - low) * moved, rates)
        proposed = new, log_density(new)
        return select(jnp.log(chance) < proposed[1] - density, proposed, carry), None

    def walk(rates: Array, noise: Array) -> Array:
        return lax.scan(step, (rates, log_density(rates)), (jnp.arange(len(noise)), noise))[0][0]

    return fused(walk, rates, noise)


def walk_slab_scale(scale: Array, values: Array, prior: InverseGamma, noise: Array) -> Array:
    count, total = sum_pairs(values != 0).astype(scale.dtype), sum_pairs(jnp.abs(values))

    def log_density(scale: Array) -> Array:
        return prior.log_kernel(scale) + count * Slab(scale).log_peak() - Slab(scale).penalty(total)

    return log_walk(log_density, scale, 2 * lax.rsqrt(prior.shape + count), noise)


def update_shares(rng_key: Array, position: Linked, prior: LinkedPrior, ordered: bool) -> Linked:
    graphs, _, differing, rates = position
    noise, present = uniforms(rng_key, (5, _STEPS, 2), rates.dtype), linked.anywhere(position)
    counts, values = linked.rate_counts(position, ordered), linked.slab_values(position, ordered)
    structure, union = structure_of(prior.graph.inclusion), present.astype(rates.dtype)
    # A structure's share is that of the edges or, if its slab leans, of the values' signs.
    counted = union if structure.lean(graphs.inclusion) is None else values
    inclusion = structure.update_share(
        graphs.inclusion, counted, partial(draw_share, noise=noise[0])
    )
    graphs = graphs._replace(inclusion=structure.update(fold_in(rng_key, 0), inclusion, union))
    if isinstance(spec := prior.graph.slab_scale, InverseGamma):
        graphs = graphs._replace(
            slab_scale=walk_slab_scale(graphs.slab_scale, values, spec, noise[1])
        )
    if isinstance(prior.differing, Beta):
        unequal = jnp.sum(counts[:, 0])
        equal = sum_pairs(present).astype(rates.dtype) - unequal
        conditional = Beta(prior.differing.present + unequal, prior.differing.absent + equal)
        differing = draw_share(conditional, differing, noise[2])
    if isinstance(prior.rates, Beta):
        groups, steps = len(graphs.scales), noise[3:].reshape(-1, 2)
        rates = walk_rates(rates, prior.rates, counts, groups, ordered, steps)
    return Linked(graphs, position.common, differing, rates)

"""Update the hyperparameters that the groups share, each on its conditional given the graphs."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.hyper import update_edge_prior
from ggmsel.kernels.tools.loops import fused
from ggmsel.kernels.tools.metropolis import draw_share
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import uniforms
from ggmsel.models import linked
from ggmsel.models.densities import Beta, logit, sum_pairs
from ggmsel.models.linked import Linked, LinkedPrior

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


def update_shares(rng_key: Array, position: Linked, prior: LinkedPrior, ordered: bool) -> Linked:
    graphs, differing, rates = position.graphs, position.differing, position.rates
    noise, present = uniforms(rng_key, (5, _STEPS, 2), rates.dtype), linked.anywhere(position)
    counts, values = linked.rate_counts(position, ordered), linked.slab_values(position, ordered)
    graphs = update_edge_prior(rng_key, graphs, prior.graph, present, values, noise[:2])
    if isinstance(prior.differing, Beta):
        unequal = jnp.sum(counts[:, 0])
        equal = sum_pairs(present).astype(rates.dtype) - unequal
        conditional = Beta(prior.differing.present + unequal, prior.differing.absent + equal)
        differing = draw_share(conditional, differing, noise[2])
    if isinstance(prior.rates, Beta):
        groups, steps = len(graphs.scales), noise[3:].reshape(-1, 2)
        rates = walk_rates(rates, prior.rates, counts, groups, ordered, steps)
    return position._replace(graphs=graphs, differing=differing, rates=rates)

"""Update the state of the prior in `models.communities`.

The target is its conditional given the graph. Each variable's label gets a Gibbs step, and then
one split or merge is proposed from two anchor variables, as in Jain and Neal (2004) but with a
mean-field allocation. The cohesion takes a random walk, and the rest moves as in `hubs`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from ggmsel.kernels.structures.hubs import HubKernel, sum_logs
from ggmsel.kernels.tools.loops import put, running_sum, take
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.kernels.tools.noise import categorical
from ggmsel.kernels.tools.randomness import normal_from, split, uniforms
from ggmsel.models.communities import CommunityState, dilution, log_boost, sizes_of, together
from ggmsel.models.densities import sum_pairs
from ggmsel.models.hubs import HubState

_STEPS = 2  # for the cohesion
_RELAXATIONS = 8  # of the mean field that proposes a split


def pairs_within(sizes: Array) -> Array:
    return jnp.sum(sizes * (sizes - 1)) / 2


class CommunityKernel(HubKernel):
    def choose(self, sizes: Array, gains: Array, uniform: Array) -> Array:
        """A label for one more variable, given the log of what its joining each would gain."""
        fresh = self.prior.concentration / jnp.sum(sizes == 0, dtype=sizes.dtype)
        weights = jnp.where(sizes > 0, sizes, fresh) * jnp.exp(gains - jnp.max(gains))
        cumulative = running_sum(weights)
        return jnp.sum(cumulative[:-1] < uniform * cumulative[-1], dtype=jnp.int32)

    def draw(self, rng_key: Array, size: int, gammas: Array) -> CommunityState:
        hub_key, own_key = split(rng_key, 2)
        noise = uniforms(own_key, (size + 1,), gammas.dtype)

        def seat(sizes: Array, uniform: Array) -> tuple[Array, Array]:
            label = self.choose(sizes, jnp.zeros_like(sizes), uniform)
            return sizes.at[label].add(1), label

        _, labels = lax.scan(seat, jnp.zeros(size, gammas.dtype), noise[1:])
        hubs: HubState = super().draw(hub_key, size, gammas)
        return CommunityState(*hubs, self.prior.cohesion.at(normal_from(noise[0])), labels)

    def update(self, rng_key: Array, state: CommunityState, present: Array) -> CommunityState:
        hub_key, own_key = split(rng_key, 2)
        size, others = len(present), ~jnp.eye(len(present), dtype=bool)
        noise = uniforms(own_key, (2 * size + 4 + 2 * _STEPS,), state.ranks.dtype)
        state = self.move_labels(state, others & present, noise[2 * _STEPS :])
        state = self.move_cohesion(state, others & present, noise[: 2 * _STEPS].reshape(-1, 2))
        boost = jnp.exp(log_boost(together(state.labels), state.cohesion))
        return self.update_hubs(hub_key, state, present, jnp.where(others, boost, 0))

    def hub_odds(self, state: CommunityState) -> Array:
        """The odds without communities; zero on the diagonal."""
        weights = jnp.exp(self.prior.node_effects(state))
        return jnp.where(jnp.eye(len(weights), dtype=bool), 0, jnp.outer(weights, weights))

    def move_labels(self, state: CommunityState, present: Array, noise: Array) -> CommunityState:
        """Move the labels, while the baseline follows to keep the odds of pairs that are apart."""
        size, cohesion = len(present), state.cohesion

        def log_dilution(labels: Array) -> Array:
            shared = pairs_within(sizes_of(labels, cohesion.dtype))
            return jnp.log(dilution(shared, size, cohesion))

        apart = state.baseline - log_dilution(state.labels)
        odds = self.hub_odds(state._replace(baseline=apart))
        costs = jnp.log(1 + odds / (1 + odds) * jnp.expm1(cohesion))
        gains = jnp.where(present, cohesion, 0) - costs  # to each pair, from sharing a community

        def log_prior(shared: Array) -> Array:
            return self.prior.log_baseline_kernel(apart + jnp.log(dilution(shared, size, cohesion)))

        labels = self.redraw_each(state.labels, gains, log_prior, noise[:size])
        labels = self.split_or_merge(labels, gains, log_prior, noise[size:])
        return state._replace(baseline=apart + log_dilution(labels), labels=labels)

    def redraw_each(
        self, labels: Array, gains: Array, log_prior: Callable[[Array], Array], noise: Array
    ) -> Array:
        """``log_prior`` is a function of the number of pairs within communities."""
        size = len(labels)
        entries = jnp.arange(size, dtype=jnp.int32)

        def visit(carry: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[Any, None]:
            (labels, sizes), (index, row, uniform) = carry, inputs
            sizes -= (entries == take(labels, index)).astype(sizes.dtype)
            joining = jax.ops.segment_sum(row, labels, size) + log_prior(
                pairs_within(sizes) + sizes
            )
            label = self.choose(sizes, joining, uniform)
            return (put(labels, index, label), sizes + (entries == label).astype(sizes.dtype)), None

        start = labels, sizes_of(labels, gains.dtype)
        return lax.scan(visit, start, (entries, gains, noise))[0][0]

    def split_or_merge(
        self, labels: Array, gains: Array, log_prior: Callable[[Array], Array], noise: Array
    ) -> Array:
        """Draw two variables. Divide their community between them, or merge their two."""
        size, sizes = len(labels), sizes_of(labels, gains.dtype)
        first = (noise[0] * size).astype(jnp.int32)
        second = (first + 1 + (noise[1] * (size - 1)).astype(jnp.int32)) % size
        kept, other = labels[first], labels[second]
        splitting, members = kept == other, (labels == kept) | (labels == other)
        anchors = jnp.zeros_like(sizes).at[first].set(-1).at[second].set(1)

        def relax(_: int, sides: Array) -> Array:
            field = jnp.where(members, 0.999 * jnp.tanh(gains @ sides / 2), 0)
            return jnp.where(anchors == 0, 0.3 * sides + 0.7 * field, anchors)

        chances = (1 + lax.fori_loop(0, _RELAXATIONS, relax, anchors)) / 2
        leaves = members & jnp.where(splitting, noise[4:] < chances, labels == other)
        proposal = jnp.log(jnp.where(members, jnp.where(leaves, chances, 1 - chances), 1))
        parts = jnp.stack([members & ~leaves, leaves]).astype(gains.dtype)
        counts = parts.sum(axis=1)
        merged = pairs_within(sizes) + jnp.where(splitting, 0, counts.prod())
        ratio = jnp.log(self.prior.concentration) + jnp.sum(gammaln(counts)) - gammaln(counts.sum())
        ratio += log_prior(merged - counts.prod()) - log_prior(merged)
        ratio -= parts[0] @ gains @ parts[1] + jnp.sum(proposal)
        accepted = jnp.log(noise[2]) < jnp.where(splitting, ratio, -ratio)
        fresh = categorical((sizes == 0).astype(gains.dtype), noise[3]).astype(labels.dtype)
        return jnp.where(accepted & leaves, jnp.where(splitting, fresh, kept), labels)

    def move_cohesion(self, state: CommunityState, present: Array, noise: Array) -> CommunityState:
        same, odds = together(state.labels), self.hub_odds(state)
        edges, within, shared = (
            sum_pairs(x).astype(odds.dtype) for x in (present, present & same, same)
        )

        def log_density(cohesion: Array) -> Array:
            apart = 1 / dilution(shared, len(same), cohesion)
            normaliser = sum_logs(1 + odds * jnp.where(same, apart * jnp.exp(cohesion), apart)) / 2
            selection = within * cohesion + edges * jnp.log(apart) - normaliser
            return selection + self.prior.cohesion.log_kernel(cohesion)

        information = within * (edges - within) / (edges + 1) * self.prior.cohesion.median**2
        spread = 2 * lax.rsqrt(information + self.prior.cohesion.width**-2)
        return state._replace(cohesion=log_walk(log_density, state.cohesion, spread, noise))

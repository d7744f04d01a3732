"""Update the state of the prior in `models.hubs`.

The target is its conditional given the graph. Each variable's rank gets a preconditioned
Crank-Nicolson proposal (Cotter, Roberts, Stuart and White, 2013). The spread is moved twice, once
with the pairs' odds fixed and once with the ranks fixed, which interweaves the centred and the
non-centred parametrisation (Yu and Meng, 2011).
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.structures.base import StructureKernel
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.metropolis import draw_share
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import normal_from, normals, uniforms
from ggmsel.models.densities import Beta, sum_pairs
from ggmsel.models.hubs import HubState

_ROUNDS = 2  # of the moves that involve every pair


def sum_logs(factors: Array) -> Array:
    """The sum of logarithms. In double precision they are slow, and eight factors share one."""
    group = 8 if factors.dtype.itemsize == 8 else 1
    padding = [(0, -len(factors) % group)] + [(0, 0)] * (factors.ndim - 1)
    padded = jnp.pad(factors, padding, constant_values=1)
    return jnp.sum(jnp.log(reduce(jnp.multiply, jnp.split(padded, group))))


class HubKernel(StructureKernel):
    def gamma_shapes(self) -> list[Array]:
        return [*self.prior.inclusion, *self.prior.positive_share]

    def draw(self, rng_key: Array, size: int, gammas: Array) -> Any:
        noise = normals(rng_key, (size + 1,), gammas.dtype)
        spread, share = self.prior.spread.at(noise[0]), gammas[2] / (gammas[2] + gammas[3])
        return HubState(jnp.log(gammas[0] / gammas[1]), spread, noise[1:], share)

    def update_share(self, state: Any, present: Array, values: Array, noise: Array) -> Any:
        """Redraw the share of positive partial correlations, whose entries are negative."""
        positive, negative = (sum_pairs(x).astype(values.dtype) for x in (values < 0, values > 0))
        prior = self.prior.positive_share
        conditional = Beta(prior.present + positive, prior.absent + negative)
        return state._replace(positive_share=draw_share(conditional, state.positive_share, noise))

    def update(self, rng_key: Array, state: Any, present: Array) -> Any:
        others = 1 - jnp.eye(len(present), dtype=state.ranks.dtype)
        return self.update_hubs(rng_key, state, present, others)

    def update_hubs(self, rng_key: Array, state: Any, present: Array, boost: Array) -> Any:
        """``boost`` is a further factor on each pair's odds, with zeros on the diagonal."""
        size, degrees = len(present), jnp.sum(present, axis=1, dtype=boost.dtype) - 1

        def moves(state: Any, noise: Array) -> Any:
            state = self.move_ranks(state, degrees, boost, noise[:size])
            state = self.move_spread(state, noise[size])
            return self.move_together(state, degrees, boost, noise[size + 1 :])

        return fused(moves, state, uniforms(rng_key, (size + 2 + 2 * _ROUNDS, 2), boost.dtype))

    def move_ranks(self, state: Any, degrees: Array, boost: Array, noise: Array) -> Any:
        """One step for each variable in turn. The proposal leaves the rank's prior invariant."""
        size, usual = len(degrees), jnp.mean(degrees) + 1
        # The step is long unless the degree pins the propensity. It must not depend on the rank.
        guess = state.spread + jnp.maximum(jnp.log((degrees + 1) / usual) - lax.rsqrt(usual), 0)
        information = (degrees + 1) * (1 - degrees / size) * (self.prior.skew * guess) ** 2
        step = jnp.minimum(2 * lax.rsqrt(1 + information), 1)
        ranks = jnp.sqrt(1 - step**2) * state.ranks + step * normal_from(noise[:, 0])
        old, new = (self.prior.propensities(state.spread, x) for x in (state.ranks, ranks))
        thresholds = degrees * (new - old) - jnp.log(noise[:, 1])
        floor = jnp.exp(self.prior.floor(state))

        def visit(weights: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            index, row, proposed, threshold = inputs
            odds, current = floor * row * weights, take(weights, index)
            accepted = sum_logs((1 + proposed * odds) / (1 + current * odds)) < threshold
            return put(weights, index, jnp.where(accepted, proposed, current)), accepted

        inputs = jnp.arange(size, dtype=jnp.int32), boost, jnp.exp(new), thresholds
        _, accepted = lax.scan(visit, jnp.exp(old), inputs)
        return state._replace(ranks=jnp.where(accepted, ranks, state.ranks))

    def move_spread(self, state: Any, noise: Array) -> Any:
        """Redraw the spread while the baseline and ranks follow, so that no pair's odds change."""
        prior, own = self.prior.spread.width**-2, len(state.ranks) / self.prior.skew**2
        pull = (
            prior * jnp.log(self.prior.spread.median / state.spread)
            + jnp.sum(state.ranks) / self.prior.skew
        )
        step = pull / (prior + own) + normal_from(noise[0]) * lax.rsqrt(prior + own)
        new = state._replace(
            spread=state.spread * jnp.exp(step), ranks=state.ranks - step / self.prior.skew
        )
        new = new._replace(
            baseline=state.baseline + self.prior.floor(state) - self.prior.floor(new)
        )
        ratio = self.prior.log_baseline_kernel(new.baseline) - self.prior.log_baseline_kernel(
            state.baseline
        )
        return select(jnp.log(noise[1]) < ratio, new, state)

    def move_together(self, state: Any, degrees: Array, boost: Array, noise: Array) -> Any:
        """Walk the baseline and the spread by turns, with the ranks fixed."""
        information = degrees * (1 - degrees / (len(degrees) - 1))
        total = jnp.sum(information) / 2 + self.prior.inclusion.present

        def log_target(state: Any) -> Array:
            """A density in the baseline and the logarithm of the spread."""
            node_effects = self.prior.node_effects(state)
            weights = jnp.exp(node_effects)
            normaliser = sum_logs(1 + boost * weights[:, None] * weights[None, :]) / 2
            prior = self.prior.log_baseline_kernel(state.baseline) + self.prior.spread.log_kernel(
                state.spread
            )
            return jnp.sum(degrees * node_effects) - normaliser + prior + jnp.log(state.spread)

        def step(carry: tuple[Any, Array], inputs: tuple[Array, Array]) -> tuple[Any, None]:
            (state, density), (turn, (place, chance)) = carry, inputs
            steps = jnp.where((turn > 0) & (turn % 2 != jnp.arange(2)), student(place), 0)
            new = state._replace(spread=state.spread * jnp.exp(0.7 * steps[0]))
            # The baseline makes up for the spread, which keeps the expected number of edges.
            shift = (
                jnp.sum(
                    information * (self.prior.node_effects(state) - self.prior.node_effects(new))
                )
                / total
            )
            new = new._replace(baseline=state.baseline + shift + 2 * steps[1] * lax.rsqrt(total))
            proposed = new, log_target(new)
            return select(jnp.log(chance) < proposed[1] - density, proposed, carry), None

        # Turn 0 stays put and finds the density, which is then compiled only once.
        start = state, jnp.full_like(total, -jnp.inf)
        return lax.scan(step, start, (jnp.arange(len(noise)), noise))[0][0]

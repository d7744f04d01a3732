"""Each variable has its own propensity for edges, and edges have a learned share of each sign.

    log odds of the edge (i, j) = baseline + excess_i + excess_j
    excess_i = spread * exp(skew * rank_i), less its prior mean,    rank_i ~ Normal(0, 1)

Most variables lie a little below the mean, and a few rise far above it. As the spread vanishes,
this becomes one shared inclusion probability.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid
from jax.scipy.special import betaln
from jax.scipy.stats import norm

from ggmsel.kernels.base import select
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.noise import logit, student
from ggmsel.kernels.tools.randomness import normal_from, normals, uniforms
from ggmsel.models.densities import Beta, LogNormal, sum_pairs
from ggmsel.models.structure import Shared, Structure

_SPREAD, _POSITIVE_SHARE = LogNormal(0.03, 1.0), Beta(2.0, 2.0)
_CEILING = 12.0  # on a propensity: such a variable is linked to all, and its odds stay finite
_ROUNDS = 2  # of the moves that involve every pair


class HubState(NamedTuple):
    baseline: Array  # the log odds of an edge between two average variables
    spread: Array
    ranks: Array  # (p,)
    positive_share: Array  # the chance that an edge's partial correlation is positive


def sum_logs(factors: Array) -> Array:
    """The sum of logarithms. In double precision they are slow, and eight factors share one."""
    group = 8 if factors.dtype.itemsize == 8 else 1
    padding = [(0, -len(factors) % group)] + [(0, 0)] * (factors.ndim - 1)
    padded = jnp.pad(factors, padding, constant_values=1)
    return jnp.sum(jnp.log(reduce(jnp.multiply, jnp.split(padded, group))))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Hubs(Structure):
    """``inclusion`` is the prior of the baseline as a probability."""

    learned: ClassVar[tuple[str, ...]] = "inclusion", "hub_spread", "positive_share"

    inclusion: Beta
    spread: LogNormal = _SPREAD
    skew: Any = 1.5
    positive_share: Beta = _POSITIVE_SHARE

    def initial(self, size: int, density: Array | None = None) -> Any:
        baseline = logit(self.inclusion.mean() if density is None else density)
        ranks = jnp.zeros(size, baseline.dtype)
        return HubState(baseline, self.spread.median, ranks, self.positive_share.mean())

    def record(self, state: Any) -> dict[str, Array]:
        return {
            "inclusion": lax.logistic(state.baseline),
            "hub_spread": state.spread,
            "hub_rank": state.ranks,
            "positive_share": state.positive_share,
        }

    def restore(self, record: dict[str, Array]) -> Any:
        rest = (record[name] for name in ("hub_spread", "hub_rank", "positive_share"))
        return HubState(logit(record["inclusion"]), *rest)

    def propensities(self, spread: Array, ranks: Array) -> Array:
        return jnp.minimum(spread * jnp.exp(self.skew * ranks), _CEILING)

    def floor(self, state: Any) -> Array:
        """The log odds of two variables without any propensity."""
        return state.baseline - 2 * state.spread * jnp.exp(self.skew**2 / 2)

    def halves(self, state: Any) -> Array:
        """Each variable's part of its pairs' log odds."""
        return self.floor(state) / 2 + self.propensities(state.spread, state.ranks)

    def log_odds(self, state: Any) -> Array:
        halves = self.halves(state)
        return halves[:, None] + halves[None, :]

    def probability(self, state: Any) -> Array:
        return lax.logistic(self.log_odds(state))

    def scores(self, state: Any) -> Array:
        """How many edges each variable's propensity would bring, over the median variable's."""
        halves = self.halves(state)
        chances = lax.logistic(halves[:, None] + halves[None, :])
        expected = jnp.sum(chances, axis=1) - jnp.diagonal(chances)
        return expected / jnp.median(expected)

    def lean(self, state: Any) -> Array:
        return logit(state.positive_share) / 2

    def log_baseline_kernel(self, baseline: Array) -> Array:
        present, absent = self.inclusion
        return present * baseline + (present + absent) * log_sigmoid(-baseline)

    def log_density(self, state: Any) -> Array:
        return (
            self.log_baseline_kernel(state.baseline)
            - betaln(*self.inclusion)
            + self.spread.log_density(state.spread)
            + jnp.sum(norm.logpdf(state.ranks))
            + self.positive_share.log_density(state.positive_share)
        )

    def log_marginal(self, present: Array) -> Array:
        """That of a graph without hubs: the propensities cannot be integrated out."""
        return Shared(self.inclusion).log_marginal(present)

    def gamma_shapes(self) -> list[Array]:
        return [*self.inclusion, *self.positive_share]

    def draw(self, rng_key: Array, size: int, gammas: Array) -> Any:
        noise = normals(rng_key, (size + 1,), gammas.dtype)
        spread, share = self.spread.at(noise[0]), gammas[2] / (gammas[2] + gammas[3])
        return HubState(jnp.log(gammas[0] / gammas[1]), spread, noise[1:], share)

    def update_share(self, state: Any, correlation: Array, draw: Callable[..., Array]) -> Any:
        positive, negative = (
            sum_pairs(x).astype(correlation.dtype) for x in (correlation < 0, correlation > 0)
        )
        present, absent = self.positive_share
        share = draw(Beta(present + positive, absent + negative), state.positive_share)
        return state._replace(positive_share=share)

    def update(self, rng_key: Array, state: Any, correlation: Array) -> Any:
        others = 1 - jnp.eye(len(correlation), dtype=correlation.dtype)
        return self.update_hubs(rng_key, state, correlation, others)

    def update_hubs(self, rng_key: Array, state: Any, correlation: Array, boost: Array) -> Any:
        """``boost`` is a further factor on each pair's odds, with zeros on the diagonal."""
        size = len(correlation)
        degrees = jnp.sum(correlation != 0, axis=1, dtype=correlation.dtype) - 1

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
        information = (degrees + 1) * (1 - degrees / size) * (self.skew * guess) ** 2
        step = jnp.minimum(2 * lax.rsqrt(1 + information), 1)
        ranks = jnp.sqrt(1 - step**2) * state.ranks + step * normal_from(noise[:, 0])
        old, new = (self.propensities(state.spread, x) for x in (state.ranks, ranks))
        hurdles = degrees * (new - old) - jnp.log(noise[:, 1])
        floor = jnp.exp(self.floor(state))

        def visit(weights: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            index, row, proposed, hurdle = inputs
            odds, current = floor * row * weights, take(weights, index)
            accepted = sum_logs((1 + proposed * odds) / (1 + current * odds)) < hurdle
            return put(weights, index, jnp.where(accepted, proposed, current)), accepted

        inputs = jnp.arange(size, dtype=jnp.int32), boost, jnp.exp(new), hurdles
        _, accepted = lax.scan(visit, jnp.exp(old), inputs)
        return state._replace(ranks=jnp.where(accepted, ranks, state.ranks))

    def move_spread(self, state: Any, noise: Array) -> Any:
        """Redraw the spread while the baseline and ranks follow, so that no pair's odds change."""
        prior, own = self.spread.width**-2, len(state.ranks) / self.skew**2
        pull = prior * jnp.log(self.spread.median / state.spread) + jnp.sum(state.ranks) / self.skew
        step = pull / (prior + own) + normal_from(noise[0]) * lax.rsqrt(prior + own)
        new = state._replace(
            spread=state.spread * jnp.exp(step), ranks=state.ranks - step / self.skew
        )
        new = new._replace(baseline=state.baseline + self.floor(state) - self.floor(new))
        ratio = self.log_baseline_kernel(new.baseline) - self.log_baseline_kernel(state.baseline)
        return select(jnp.log(noise[1]) < ratio, new, state)

    def move_together(self, state: Any, degrees: Array, boost: Array, noise: Array) -> Any:
        """Walk the baseline and the spread by turns, with the ranks fixed."""
        information = degrees * (1 - degrees / (len(degrees) - 1))
        total = jnp.sum(information) / 2 + self.inclusion.present

        def log_target(state: Any) -> Array:
            """A density in the baseline and the logarithm of the spread."""
            halves = self.halves(state)
            weights = jnp.exp(halves)
            normaliser = sum_logs(1 + boost * weights[:, None] * weights[None, :]) / 2
            prior = self.log_baseline_kernel(state.baseline) + self.spread.log_kernel(state.spread)
            return jnp.sum(degrees * halves) - normaliser + prior + jnp.log(state.spread)

        def step(carry: tuple[Any, Array], inputs: tuple[Array, Array]) -> tuple[Any, None]:
            (state, density), (turn, (place, chance)) = carry, inputs
            steps = jnp.where((turn > 0) & (turn % 2 != jnp.arange(2)), student(place), 0)
            new = state._replace(spread=state.spread * jnp.exp(0.7 * steps[0]))
            # The baseline makes up for the spread, which keeps the expected number of edges.
            shift = jnp.sum(information * (self.halves(state) - self.halves(new))) / total
            new = new._replace(baseline=state.baseline + shift + 2 * steps[1] * lax.rsqrt(total))
            proposed = new, log_target(new)
            return select(jnp.log(chance) < proposed[1] - density, proposed, carry), None

        # Turn 0 stays put and finds the density, which is then compiled only once.
        start = state, jnp.full_like(total, -jnp.inf)
        return lax.scan(step, start, (jnp.arange(len(noise)), noise))[0][0]

"""The default prior on edges, in which each variable has its own propensity for them.

    log odds of the edge (i, j) = baseline + excess_i + excess_j
    excess_i = spread * exp(skew * rank_i), less its prior mean,    rank_i ~ Normal(0, 1)

Most variables lie a little below the mean, and a few rise far above it. As the spread vanishes,
this becomes one shared inclusion probability. The share of edges whose partial correlation is
positive is learned too.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid
from jax.scipy.special import betaln

from ggmsel.models.densities import Beta, LogNormal, logit
from ggmsel.models.structure import Shared, Structure

_SPREAD, _POSITIVE_SHARE = LogNormal(0.03, 1.0), Beta(2.0, 2.0)
_CEILING = 12.0  # on a propensity: such a variable is linked to all, and its odds stay finite


class HubState(NamedTuple):
    baseline: Array  # the log odds of an edge between two average variables
    spread: Array
    ranks: Array  # (p,)
    positive_share: Array  # the chance that an edge's partial correlation is positive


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

    def node_effects(self, state: Any) -> Array:
        """Each variable's part of its pairs' log odds."""
        return self.floor(state) / 2 + self.propensities(state.spread, state.ranks)

    def log_odds(self, state: Any) -> Array:
        node_effects = self.node_effects(state)
        return node_effects[:, None] + node_effects[None, :]

    def probability(self, state: Any) -> Array:
        return lax.logistic(self.log_odds(state))

    def scores(self, state: Any) -> Array:
        """How many edges each variable's propensity would bring, over the median variable's."""
        chances = lax.logistic(Hubs.log_odds(self, state))  # without any communities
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
            - jnp.sum(state.ranks**2 + jnp.log(2 * jnp.pi)) / 2
            + self.positive_share.log_density(state.positive_share)
        )

    def log_marginal(self, present: Array) -> Array:
        """Approximated by the prior without hubs, as the propensities do not integrate out."""
        return Shared(self.inclusion).log_marginal(present)

"""Hubs, and communities whose members are more often linked: a stochastic block prior.

    log odds of the edge (i, j) = those of `hubs` + cohesion * [same community] - log(dilution)

The dilution keeps the mean odds of average variables at the baseline, so that communities move
edges about and do not multiply them. The communities follow a Chinese restaurant process, so
their number is learned. There are as many labels as variables, and all namings are equally likely.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from ggmsel.models.densities import LogNormal, sum_pairs
from ggmsel.models.hubs import Hubs, HubState

_COHESION = LogNormal(3.0, 0.6)


class CommunityState(NamedTuple):
    baseline: Array
    spread: Array
    ranks: Array
    positive_share: Array
    cohesion: Array
    labels: Array  # (p,) int32


def together(labels: Array) -> Array:
    """Whether two different variables share a community."""
    return (labels[:, None] == labels[None, :]) & ~jnp.eye(len(labels), dtype=bool)


def sizes_of(labels: Array, dtype: Any) -> Array:
    return jnp.zeros(len(labels), dtype).at[labels].add(1)


def dilution(shared: Array, size: int, cohesion: Array) -> Array:
    """The mean factor on a pair's odds, if ``shared`` pairs lie within communities."""
    return 1 + shared / (size * (size - 1) / 2) * jnp.expm1(cohesion)


def log_boost(same: Array, cohesion: Array) -> Array:
    """What the communities add to the log odds of each pair."""
    shared = sum_pairs(same).astype(cohesion.dtype)
    return jnp.where(same, cohesion, 0) - jnp.log(dilution(shared, len(same), cohesion))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Communities(Hubs):
    learned: ClassVar = (*Hubs.learned, "cohesion")

    cohesion: LogNormal = _COHESION
    concentration: Any = 1.0

    def initial(self, size: int, density: Array | None = None) -> CommunityState:
        """Every variable starts alone, since communities gather more easily than they part."""
        labels = jnp.arange(size, dtype=jnp.int32)
        hubs: HubState = super().initial(size, density)
        return CommunityState(*hubs, self.cohesion.median, labels)

    def record(self, state: CommunityState) -> dict[str, Array]:
        return super().record(state) | {"cohesion": state.cohesion, "community": state.labels}

    def restore(self, record: dict[str, Array]) -> CommunityState:
        hubs: HubState = super().restore(record)
        return CommunityState(*hubs, record["cohesion"], record["community"])

    def log_odds(self, state: CommunityState) -> Array:
        return super().log_odds(state) + log_boost(together(state.labels), state.cohesion)

    def log_density(self, state: CommunityState) -> Array:
        size, sizes = len(state.labels), sizes_of(state.labels, state.cohesion.dtype)
        count, alpha = jnp.sum(sizes > 0, dtype=sizes.dtype), self.concentration
        seating = count * jnp.log(alpha) + jnp.sum(gammaln(jnp.maximum(sizes, 1)))
        seating += gammaln(alpha) - gammaln(alpha + size)
        namings = gammaln(size + 1.0) - gammaln(size - count + 1)
        cohesion = self.cohesion.log_density(state.cohesion)
        return super().log_density(state) + cohesion + seating - namings

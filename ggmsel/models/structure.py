"""How pairs of variables get their prior odds of an edge.

`GraphPrior.inclusion` names a structure, and `Graph.inclusion` is that structure's state.
The paper's two are here. Those with latent variables are `hubs` and `communities`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid
from jax.scipy.special import betaln

from ggmsel.models.densities import Beta, log_bernoulli, sum_pairs


class EdgeInclusions(NamedTuple):
    """One inclusion probability per edge, each ``Beta(present, absent)``."""

    present: Array
    absent: Array


class Structure:
    """A prior on edges. The defaults suit one that learns nothing."""

    learned: ClassVar[tuple[str, ...]] = ()  # the scalars of `record` to check and export

    def initial(self, size: int, density: Array | None = None) -> Any:
        """A state in the bulk of the prior, or one that suits a graph of that density."""
        raise NotImplementedError

    def probability(self, state: Any) -> Array:
        """Each pair's inclusion probability: a scalar or a matrix."""
        raise NotImplementedError

    def log_odds(self, state: Any) -> Array:
        probability = self.probability(state)
        return jnp.log(probability) - jnp.log1p(-probability)

    def lean(self, state: Any) -> Array | None:
        """Half the log odds that an edge's partial correlation is positive; None if even."""
        return None

    def log_density(self, state: Any) -> Array | float:
        """The log prior of the state."""
        return 0.0

    def log_marginal(self, present: Array) -> Array:
        """The log probability of a matrix of edges, with the state integrated out."""
        return sum_pairs(log_bernoulli(present, self.probability(self.initial(len(present)))))

    def record(self, state: Any) -> dict[str, Array]:
        """The state under the names that a run stores."""
        return {"inclusion": state}

    def restore(self, record: dict[str, Array]) -> Any:
        """The inverse of `record`."""
        return record["inclusion"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Fixed(Structure):
    """One probability, or a matrix of them."""

    value: Array
    slab_lean: Array | None = None

    def initial(self, size: int, density: Array | None = None) -> Array:
        return self.value.mean() if density is None else density

    def probability(self, state: Any) -> Array:
        return self.value

    def lean(self, state: Any) -> Array | None:
        return self.slab_lean


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Odds(Structure):
    """A matrix of log odds that come from elsewhere in a model. Large ones stay finite."""

    value: Array

    def initial(self, size: int, density: Array | None = None) -> Array:
        return jnp.full((), 0.5, self.value.dtype)  # a placeholder, as nothing is learned

    def probability(self, state: Any) -> Array:
        return lax.logistic(self.value)

    def log_odds(self, state: Any) -> Array:
        return self.value

    def log_marginal(self, present: Array) -> Array:
        return sum_pairs(log_sigmoid(jnp.where(present, self.value, -self.value)))


@dataclass(frozen=True, eq=False)
class Shared(Structure):
    """One learned probability for all pairs."""

    learned: ClassVar = ("inclusion",)

    prior: Beta

    def initial(self, size: int, density: Array | None = None) -> Array:
        return self.prior.mean() if density is None else density

    def probability(self, state: Array) -> Array:
        return state

    def log_density(self, state: Array) -> Array:
        return self.prior.log_density(state)

    def conditional(self, present: Array) -> Beta:
        edges = sum_pairs(present).astype(jnp.result_type(self.prior.present))
        pairs = len(present) * (len(present) - 1) / 2
        return Beta(self.prior.present + edges, self.prior.absent + pairs - edges)

    def log_marginal(self, present: Array) -> Array:
        return betaln(*self.conditional(present)) - betaln(*self.prior)


def structure_of(spec: Array | Beta | EdgeInclusions | Structure) -> Structure:
    """What a `GraphPrior.inclusion` stands for. Each edge's own probability integrates out."""
    if isinstance(spec, Beta):
        return Shared(spec)
    if isinstance(spec, EdgeInclusions):
        return Fixed(Beta(*spec).mean())
    return spec if isinstance(spec, Structure) else Fixed(spec)

"""The graphs at one site, and the way between a site's value and a kernel's position.

A position is a `Graph` under a `GraphPrior`, or it is `Linked` under a `LinkedPrior`. It holds the
hyperparameters as well as the precision. Inside plates, every leaf has the plates' axes first.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.models import (
    InverseGamma,
    LinkedPrior,
    initial_graph,
    initial_linked,
    linked,
    precision_of,
)
from ggmsel.models.graph import with_precision
from ggmsel.models.structure import structure_of


class Graphs(NamedTuple):
    """A `SparsePrecision` or `LinkedPrecisions`, repeated over the ``shape`` of its plates."""

    distribution: Any
    shape: tuple[int, ...]
    dtype: Any = float

    @property
    def is_linked(self) -> bool:
        return self.distribution.event_dim == 3

    @property
    def ordered(self) -> bool:
        return self.is_linked and self.distribution.ordered

    def keys(self, rng_key: Array) -> Array:
        return jax.random.split(rng_key, self.shape)

    def scan(self, function: Callable[..., tuple[Any, Any]], carry: Any, *trees: Any) -> Any:
        """Call ``function(carry, index, prior, *parts)`` on each graph's part of the trees."""
        odds, dtype = self.distribution.log_odds, jnp.result_type(self.dtype)
        if odds is not None:
            odds = jnp.broadcast_to(odds, self.shape + odds.shape[-2:])

        def call(carry: Any, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
            index, odds, *parts = inputs
            return function(carry, index, self.distribution.prior_like(dtype, odds), *parts)

        if not self.shape:
            return call(carry, ((), odds, *trees))
        count = math.prod(self.shape)
        inputs = tuple(jnp.indices(self.shape)), odds, *trees
        flat = jax.tree.map(lambda x: x.reshape(count, *x.shape[len(self.shape) :]), inputs)
        carry, outputs = lax.scan(call, carry, flat)
        return carry, jax.tree.map(lambda x: x.reshape(self.shape + x.shape[1:]), outputs)

    def map(self, function: Callable[..., Any], *trees: Any) -> Any:
        """Stack ``function(prior, *parts)`` over the graphs."""
        return self.scan(lambda _, index, *inputs: (None, function(*inputs)), None, *trees)[1]


def precision(position: Any, prior: Any) -> Array:
    if isinstance(prior, LinkedPrior):
        return linked.each_group(precision_of, position.graphs, prior.graph)
    return precision_of(position, prior)


def position_at(prior: Any, value: Array, ordered: bool) -> Any:
    """A position with this precision, and with hyperparameters in the bulk of their priors."""
    if not isinstance(prior, LinkedPrior):
        return with_precision(initial_graph(len(value), prior), value, prior)
    start = initial_linked(len(value), value.shape[-1], prior)
    own = linked.each_group(
        lambda x, y, z: with_precision(x, z, y), start.graphs, prior.graph, value
    )
    start = start._replace(
        graphs=start.graphs._replace(correlation=own.correlation, scales=own.scales)
    )
    common = own.correlation[0]
    return start._replace(common=common if ordered else jnp.where(linked.differs(start), 0, common))


def learned(prior: Any, position: Any) -> dict[str, Array]:
    """What a position holds besides the precision, under the names that `ggmsel.fit` gives it."""
    if isinstance(prior, LinkedPrior):
        return learned(prior.graph, position.graphs) | {
            "differing_share": position.differing,
            "link_rates": position.rates,
            "differs": linked.differs(position).astype(jnp.int8),
        }
    structure = structure_of(prior.inclusion)
    found = structure.record(position.inclusion) if structure.learned else {}
    if isinstance(prior.slab_scale, InverseGamma):
        found["slab_scale"] = position.slab_scale
    return found

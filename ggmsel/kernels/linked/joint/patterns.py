"""A pair's ties and zeros as labels, (1 + groups, pairs): the common value's, then the groups'.

A label says whether a value keeps its reference, is drawn from the slab, or drops to zero, as in
`ggmsel.models.linked`. The common value's reference is zero. Each label has room for a part of the
value, and then each group has room for its small departure. The pattern says which parts exist.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid

from ggmsel.models.densities import log_bernoulli
from ggmsel.models.linked import chance_unequal

KEPT, OWN, DROPPED = range(3)
_NONE = -1  # the source of a value of zero


class Pattern(NamedTuple):
    """The last axis is that of the pairs, unless the pattern is of one pair."""

    labels: Array
    sources: Array  # the label whose part each value is
    exists: Array  # (parts, pairs)

    @classmethod
    def of(cls, labels: Array, ordered: bool, sd: Array) -> "Pattern":
        sources: list[Array] = []
        for place, label in enumerate(labels):
            reference = sources[-1 if ordered else 0] if sources else _NONE
            sources.append(
                jnp.where(label == KEPT, reference, jnp.where(label == OWN, place, _NONE))
            )
        stacked = jnp.stack(sources).astype(labels.dtype)
        return cls(
            labels, stacked, jnp.concatenate([labels == OWN, (stacked[1:] > _NONE) & (sd > 0)])
        )

    def centres(self, parts: Array) -> Array:
        """The common value and the groups' centres. Those that are tied are exactly equal."""
        chosen = (jnp.where(self.sources == x, parts[x], 0) for x in range(len(self.labels)))
        return reduce(jnp.add, chosen)

    def values(self, parts: Array) -> Array:
        count = len(self.labels)
        return self.centres(parts)[1:] + jnp.where(self.exists[count:], parts[count:], 0)

    def summed(self, by_group: Array) -> Array:
        """The transpose of `values`."""
        count, sources = len(self.labels), self.sources[1:]
        slabs = [jnp.sum(jnp.where(sources == x, by_group, 0), axis=0) for x in range(count)]
        return jnp.concatenate([jnp.stack(slabs), jnp.where(self.exists[count:], by_group, 0)])


def _references(stack: Array, ordered: bool) -> Array:
    return stack[:-1] if ordered else stack[:1]


def labels_of(centres: Array, ordered: bool) -> Array:
    """Of the common values and the groups' centres."""
    kept = jnp.concatenate([centres[:1] == 0, centres[1:] == _references(centres, ordered)])
    return jnp.where(kept, KEPT, jnp.where(centres == 0, DROPPED, OWN)).astype(jnp.int32)


def relabelled(labels: Array, noise: Array) -> Array:
    """Change the common value's label, or else that of one group. The proposal is symmetric."""
    groups = len(labels) - 1
    place = jnp.maximum((2 * groups * noise[0]).astype(labels.dtype) - (groups - 1), 0)
    changed = jnp.where(place == 0, 1 - labels, (labels + 1 + (noise[1] < 0.5)) % 3)
    return jnp.where(np.arange(groups + 1)[:, None] == place, changed, labels)


def log_pattern_prior(
    pattern: Pattern, log_odds: Array, differing: Array, rates: Array, ordered: bool
) -> Array:
    """For each pair. It is minus infinity for labels that the model does not make."""
    (rooted, leaving, replacing, arising), labels = rates, pattern.labels[1:]
    root, edges = pattern.labels[0] == OWN, pattern.sources[1:] > _NONE
    kept, own = labels == KEPT, labels == OWN
    chances = jnp.where(
        _references(pattern.sources, ordered) > _NONE,
        jnp.where(kept, 1 - leaving, leaving * jnp.where(own, replacing, 1 - replacing)),
        jnp.where(kept, 1 - arising, own * arising),
    )
    if ordered:  # the first group has the common value
        chances = jnp.concatenate([kept[:1], chances[1:]])
    unequal = jnp.log(differing / chance_unequal(rates, len(labels), ordered))
    unequal += log_bernoulli(root, rooted) + jnp.log(chances).sum(axis=0)
    present = log_sigmoid(log_odds) + jnp.where(kept.all(axis=0), jnp.log1p(-differing), unequal)
    possible = jnp.where(log_odds == jnp.inf, edges.all(axis=0), edges.any(axis=0))
    absent = kept.all(axis=0) & ~root
    return jnp.where(absent, log_sigmoid(-log_odds), jnp.where(possible, present, -jnp.inf))

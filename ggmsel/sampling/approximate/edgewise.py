"""Draw each pair on its own from the approximation, to compare the edges of several graphs.

Such draws are cheap and need not be positive definite, so they can be many, and are not shrunk.
"""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.special import expit, softmax

from ggmsel.approximation import Marginals, State, hyperparameters, linked
from ggmsel.approximation.marginals import marginals_of
from ggmsel.approximation.programs import call
from ggmsel.approximation.propagation import cast
from ggmsel.models import GraphPrior
from ggmsel.models.defaults import DIFFERING

_LOG_ODDS = np.linspace(-16, 10, 53)  # of the share of edges that differ
LEAST_DRAWS = 400
_CHUNK = 2**16  # values whose quantiles are found together


class PairDraws(NamedTuple):
    partial: list[sparse.csr_array]  # by group, (draws, pairs). Tied values are exactly equal
    shares: np.ndarray  # (draws,): of the edges that differ


def _by_pair(
    states: Sequence[State], dofs: Sequence[Array], prior: GraphPrior, pairs: Any, ordered: bool
) -> tuple[Marginals, Array, Array]:
    """The blocks' values, the patterns' log Bayes factors, and the prior chance of an edge."""
    hyper = states[0].hyperparameters
    cavity, slab, factors = jax.tree.map(
        lambda x: x[:, *pairs], linked.weigh_blocks(states, dofs, prior, ordered)
    )
    chance = hyperparameters.edge_probability(hyper, cast(prior, factors.dtype), 0.0)[pairs]
    return marginals_of(jnp.ones_like(slab.mean), cavity, slab, hyper.slab_scale), factors, chance


def _quantiles(blocks: Marginals, places: tuple[np.ndarray, ...], levels: np.ndarray) -> np.ndarray:
    """In chunks of one size, so that one compiled program serves."""
    found = [np.zeros(0)]
    for start in range(0, len(levels), _CHUNK):
        *chosen, own = (np.resize(x[start : start + _CHUNK], _CHUNK) for x in (*places, levels))
        values = Marginals._make([*(x[*chosen] for x in blocks[:-1]), blocks.slab_scale])
        found.append(call(Marginals.quantile, values, own.astype(blocks.score.dtype)))
    return np.concatenate(found)[: len(levels)]


def draw_edges(marginals: Marginals) -> sparse.csr_array:
    """(draws, pairs) of one graph. Its own numbers seed them, which keeps graphs independent."""
    chances: Any = np.ascontiguousarray(marginals.probability)
    rng, present = np.random.default_rng(zlib.crc32(chances)), np.ones_like(chances)
    own = [np.flatnonzero(rng.random(len(chances)) < chances) for _ in range(LEAST_DRAWS)]
    edges, starts = np.concatenate(own), np.cumsum([0, *map(len, own)])
    with jax.enable_x64(True):
        values = _quantiles(
            marginals._replace(probability=present), (edges,), rng.random(len(edges))
        )
    return sparse.csr_array((values, edges, starts), (LEAST_DRAWS, len(chances)))


def draw_linked_edges(
    states: Sequence[State],
    dofs: Sequence[Array],
    prior: GraphPrior,
    ordered: bool,
    count: int,
    rng: np.random.Generator,
) -> PairDraws:
    """The share that differ is drawn from its posterior on a grid, and then each pair given it."""
    pairs = tuple(x.astype(np.int32) for x in np.triu_indices(len(states[0].score), 1))
    members, uses, _ = linked.patterns_of(len(states), ordered)
    blocks, factors, chance = jax.device_get(
        call(_by_pair, states, dofs, prior, pairs, ordered=ordered)
    )
    with np.errstate(divide="ignore"):
        logs = np.vstack([np.log1p(-chance), np.log(chance) + factors]).astype(float)
    weights = softmax(logs, axis=0)
    absent, equal, unequal = weights[0], weights[1], weights[2:].sum(axis=0)
    heights = [np.log(absent + expit(-x) * equal + expit(x) * unequal).sum() for x in _LOG_ODDS]
    heights += np.log(expit([_LOG_ODDS, -_LOG_ODDS])).T @ np.array(DIFFERING, float)
    shares = expit(
        rng.choice(_LOG_ODDS, count, p=softmax(heights)) + rng.uniform(-0.25, 0.25, count)
    )

    entries = []
    for draw, share in enumerate(shares):
        present = (1 - share) * equal + share * unequal
        edges = np.flatnonzero(rng.random(len(absent)) * (absent + present) < present)
        own = weights[1:, edges] * np.where(np.arange(len(uses)) == 0, 1 - share, share)[:, None]
        patterns = np.sum(own.cumsum(axis=0)[:-1] < rng.random(len(edges)) * present[edges], axis=0)
        places, used = np.nonzero(uses[patterns])
        entries.append([np.full(len(used), draw), used, edges[places]])
    draws, used, edges = np.hstack(entries)
    values, shape = _quantiles(blocks, (used, edges), rng.random(len(used))), (count, len(absent))
    partial = [
        sparse.csr_array((values[own], (draws[own], edges[own])), shape)
        for own in members.T[:, used] > 0
    ]
    return PairDraws(partial, shares)

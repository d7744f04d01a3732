"""Split, merge and redivide whole clusters, bridging their graphs.

Two rows are drawn. If they share a cluster, it is split between them. If not, their two
clusters are merged or divided afresh. The means are integrated out, so the caller must
redraw them.

A short bridge understates the odds of where it leads, which keeps the move exact and
makes it rare when there are many variables. Warm-up may therefore ``search``: cross, rest
and cross back, and decide on the mean of the two estimates, whose biases are opposite.
A search is not exact, and no draw that follows one may be kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import GraphState, select
from ggmsel.kernels.mixture import allocation, bridge
from ggmsel.kernels.mixture.labels import pick
from ggmsel.kernels.randomness import fold_in, split, uniforms
from ggmsel.models.mixture import MixturePrior, cluster_sizes, log_label_prior, moments_of

_MERGE_SHARE = 0.5
_LOCATION_SHARE = 0.6


class Proposal(NamedTuple):
    labels: Array
    slots: Array  # the two that change
    log_ratio: Array  # of the labels' priors and proposals; minus infinity if there is no move


def propose_labels(
    noise: Array,
    labels: Array,
    rows: Array,
    slots: int,
    concentration: Array,
    prior: MixturePrior,
    search: Array | bool,
) -> Proposal:
    """``noise`` holds seven uniforms and then one for each row."""
    count, index = len(rows), jnp.arange(len(rows))
    first = (noise[0] * count).astype(jnp.int32)
    second = (first + 1 + (noise[1] * (count - 1)).astype(jnp.int32)) % count
    splitting = labels[first] == labels[second]
    merging = ~splitting & (noise[2] < _MERGE_SHARE)
    members = (labels == labels[first]) | (labels == labels[second])
    division = allocation.divide(rows, members, first, second, noise[3] < _LOCATION_SHARE)
    old_side, new_side = labels == labels[second], division.draw(noise[5:]) | (index == second)
    log_old, log_new = (
        jnp.where(search, -division.entropy(), division.log_probability(side))
        for side in (old_side, new_side)
    )

    # The larger part of a split keeps the slot, and a merge keeps the larger part's.
    sizes = cluster_sizes(labels, slots)
    empty = (sizes == 0).astype(rows.dtype)
    second_smaller = 2 * jnp.sum(jnp.where(splitting, new_side, old_side)) <= jnp.sum(members)
    pair = jnp.stack([labels[first], jnp.where(splitting, pick(empty, noise[4]), labels[second])])
    pair = jnp.where((splitting | merging) & ~second_smaller, pair[::-1], pair)
    new = jnp.where(members, jnp.where(new_side & ~merging, pair[1], pair[0]), labels)

    ratio = jnp.select(
        [splitting, merging],
        [
            jnp.log(_MERGE_SHARE * empty.sum()) - log_new,
            log_old - jnp.log(_MERGE_SHARE * (empty.sum() + 1)),
        ],
        log_old - log_new,
    )
    ratio += log_label_prior(cluster_sizes(new, slots), concentration, prior)
    ratio -= log_label_prior(sizes, concentration, prior)
    return Proposal(new, pair, jnp.where(jnp.any(new != labels), ratio, -jnp.inf))


def split_or_merge(
    rng_key: Array,
    labels: Array,
    components: GraphState,
    rows: Array,
    prior: MixturePrior,
    concentration: Array,
    mean_precision: Array | None,
    sweeps: int,
    search: Array | bool,
) -> tuple[Array, GraphState, Array]:
    """One attempt; returns the labels, the slots' states and whether it was accepted."""
    noise_key, *bridge_keys = split(rng_key, 3)
    noise = uniforms(noise_key, (8 + len(rows),), rows.dtype)
    proposal = propose_labels(
        noise[1:], labels, rows, len(components.log_det), concentration, prior, search
    )

    def cross(inputs: tuple[Array, Array]) -> tuple[GraphState, Array]:
        key, slot = inputs
        old, new = moments_of(rows, labels == slot), moments_of(rows, proposal.labels == slot)

        def leg(turn: Array, carry: tuple[GraphState, Array]) -> tuple[GraphState, Array]:
            state, total = carry
            ends = select(turn == 0, old, new), select(turn == 2, old, new)
            end, log_weight = bridge.cross(
                fold_in(key, turn), state, ends, prior.graph, mean_precision, sweeps
            )
            return select(turn == 2, (state, (total - log_weight) / 2), (end, total + log_weight))

        start = jax.tree.map(lambda x: x[slot], components), jnp.zeros((), rows.dtype)
        return lax.fori_loop(0, jnp.where(search, 3, 1), leg, start)

    def attempt() -> tuple[Array, GraphState, Array]:
        crossed, log_weights = lax.map(cross, (jnp.stack(bridge_keys), proposal.slots))
        changed = jax.tree.map(lambda x, new: x.at[proposal.slots].set(new), components, crossed)
        accepted = jnp.log(noise[0]) < proposal.log_ratio + log_weights.sum()
        return *select(accepted, (proposal.labels, changed), (labels, components)), accepted

    return lax.cond(
        proposal.log_ratio > -jnp.inf, attempt, lambda: (labels, components, jnp.array(False))
    )

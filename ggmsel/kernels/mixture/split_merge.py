"""Split, merge, transfer and redivide whole clusters, bridging their graphs.

Two rows are drawn. If they share a cluster, it is divided between them, and the second's
part becomes a new cluster or is transferred to a third row's. If not, their two clusters
are merged or divided afresh. Some attempts move a single row instead, which with many
variables a Gibbs update cannot. The means are integrated out, so the caller must redraw them.

Related clusters first screen a proposal on a rough evidence (Christen and Fox's delayed
acceptance), so that bridges are built only where they may lead somewhere.

A short bridge understates the odds of where it leads, which keeps the move exact and
makes it rare when there are many variables.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import each
from ggmsel.kernels.base import GraphState, select
from ggmsel.kernels.mixture import allocation, bridge
from ggmsel.kernels.mixture.labels import pick
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import only_if
from ggmsel.kernels.tools.noise import categorical
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.mixture import (
    MixturePrior,
    Moments,
    cluster_moments,
    cluster_sizes,
    log_label_prior,
    log_marginal,
)

ROW_SHARE = 0.25
_LOCATION_SHARE = 0.6
_LENIENCE = 6.0  # with one more for each variable: how far out the rough log evidence may be


class Proposal(NamedTuple):
    labels: Array
    slots: Array  # the two that change
    log_ratio: Array  # of the way back to the way there; minus infinity if there is no move


def propose_labels(noise: Array, labels: Array, rows: Array, slots: int) -> Proposal:
    """``noise`` holds seven uniforms and then one for each row."""
    count, index = len(rows), jnp.arange(len(rows))
    second = (noise[0] * count).astype(jnp.int32)
    first = (second + 1 + (noise[1] * (count - 1)).astype(jnp.int32)) % count
    together, changes_count = labels[first] == labels[second], noise[2] < 0.5
    splitting, transferring = together & changes_count, together & ~changes_count
    merging = ~together & changes_count
    members = (labels == labels[first]) | (labels == labels[second])
    outside = jnp.sum(~members, dtype=rows.dtype)
    third = categorical((~members).astype(rows.dtype), noise[4])
    sizes = cluster_sizes(labels, slots)
    empty = (sizes == 0).astype(rows.dtype)

    # The way there divides these members. The way back divides them too, unless it is a transfer.
    def divide(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Any]:
        division = allocation.divide(rows, *carry, second, noise[3] < _LOCATION_SHARE)
        side = division.draw(noise[5:]) | (index == second)
        return select(transferring, (side | (labels == labels[third]), third), carry), (
            division,
            side,
        )

    _, (divisions, (side, _)) = lax.scan(divide, (members, first), length=2)
    back_side = jnp.where(transferring, side, labels == labels[second])
    sides = jnp.stack([side, back_side])
    log_there, log_back = jax.vmap(allocation.Division.log_probability)(divisions, sides)

    # The larger part of a split keeps the slot, and a merge keeps the larger part's.
    other = jnp.select(
        [splitting, transferring], [pick(empty, noise[4]), labels[third]], labels[second]
    )
    second_smaller = 2 * jnp.sum(jnp.where(splitting, side, back_side)) <= jnp.sum(members)
    pair = jnp.stack([labels[first], other])
    pair = jnp.where(changes_count & ~second_smaller, pair[::-1], pair)
    new = jnp.where(members, jnp.where(side & ~merging, pair[1], pair[0]), labels)

    outside_after = jnp.sum(new != other, dtype=rows.dtype)
    ratio = jnp.select(
        [splitting, merging, transferring],
        [
            jnp.log(empty.sum()) - log_there,
            log_back - jnp.log(empty.sum() + 1),
            log_back - log_there + jnp.log(outside / jnp.maximum(outside_after, 1)),
        ],
        log_back - log_there,
    )
    return Proposal(new, pair, jnp.where(jnp.any(new != labels), ratio, -jnp.inf))


def propose_row(noise: Array, labels: Array, doubt: Array, slots: int) -> Proposal:
    """Offer one row another cluster. No cluster opens or closes, so the offer is symmetric."""
    row, sizes = categorical(doubt, noise[0]), cluster_sizes(labels, slots)
    others = (sizes > 0) & (jnp.arange(slots) != labels[row])
    target = pick(others.astype(noise.dtype), noise[1])
    possible = others.any() & (sizes[labels[row]] > 1)
    log_ratio = jnp.where(possible, jnp.zeros_like(noise[0]), -jnp.inf)
    return Proposal(labels.at[row].set(target), jnp.stack([labels[row], target]), log_ratio)


def rough_evidence(moments: Moments, mean_precision: Array) -> Array:
    """A cluster's log evidence by Schwarz's rule, as if it had half of all edges."""
    size, weight = len(mean_precision), moments.weight + 1e-9
    scatter = moments.products - jnp.outer(moments.total, moments.total) / weight
    ridge = jnp.diag(jnp.diagonal(scatter) * size / (moments.dof + size) ** 2 + 0.01)
    precision, log_det = invert((scatter + ridge) / (moments.dof + 0.01))
    fit = log_marginal(moments, precision, -log_det, mean_precision)
    return fit - size * (size + 3) / 8 * jnp.log1p(moments.dof)


def split_or_merge(
    rng_key: Array,
    labels: Array,
    components: GraphState,
    rows: Array,
    prior: MixturePrior,
    concentration: Array,
    mean_precision: Array | None,
    sweeps: int,
    doubt: Array | None = None,
    weights: Array | None = None,
) -> tuple[Array, GraphState, Array]:
    """One attempt; returns the labels, the slots' states and whether it was accepted.

    ``doubt`` is each row's chance that the attempt is to move it alone. It must not depend on
    the state. Student-t rows keep their ``weights``.
    """
    noise_key, *bridge_keys = split(rng_key, 3)
    noise = uniforms(noise_key, (9 + len(rows),), rows.dtype)
    slots = len(components.log_det)
    chances = jnp.full(len(rows), ROW_SHARE / len(rows), rows.dtype) if doubt is None else doubt
    proposal = lax.cond(
        noise[1] < chances.sum(),
        lambda: propose_row(noise[2:], labels, chances, slots),
        lambda: propose_labels(noise[2:], labels, rows, slots),
    )
    before, after = (
        log_label_prior(cluster_sizes(x, slots), concentration, prior)
        for x in (labels, proposal.labels)
    )

    def moments(members: Array) -> Moments:
        return cluster_moments(rows, members, weights, prior.kinship)

    members = jnp.stack([labels, proposal.labels]) == proposal.slots[:, None, None]
    ends = each(moments, members.reshape(4, -1))  # each slot's, before and after
    log_ratio, screen = proposal.log_ratio + after - before, jnp.zeros((), rows.dtype)
    if prior.kinship is not None:
        rough = each(partial(rough_evidence, mean_precision=prior.kinship.mean_precision), ends)
        guess = log_ratio + jnp.sum(rough[1::2] - rough[::2])
        screen = jnp.sign(guess) * jnp.maximum(jnp.abs(guess) - _LENIENCE - rows.shape[1], 0)
        screen = jnp.where(jnp.isnan(screen), 0, screen)

    def cross(inputs: tuple[Array, Array, Moments, Moments]) -> tuple[GraphState, Array]:
        key, slot, old, new = inputs
        start = jax.tree.map(lambda x: x[slot], components)
        return bridge.cross(key, start, (old, new), prior.graph, mean_precision, sweeps)

    def attempt(_: Any) -> tuple[Array, GraphState, Array]:
        old, new = (jax.tree.map(lambda x, i=i: x[i::2], ends) for i in range(2))
        crossed, log_weights = each(cross, (jnp.stack(bridge_keys), proposal.slots, old, new))
        changed = jax.tree.map(lambda x, new: x.at[proposal.slots].set(new), components, crossed)
        second = jnp.minimum(log_ratio + log_weights.sum() - screen, 0)
        accepted = jnp.log(noise[0]) < jnp.minimum(screen, 0) + second
        return *select(accepted, (proposal.labels, changed), (labels, components)), accepted

    hopeful = (log_ratio > -jnp.inf) & (jnp.log(noise[0]) < screen)
    return only_if(hopeful, attempt, (labels, components, jnp.array(False)))

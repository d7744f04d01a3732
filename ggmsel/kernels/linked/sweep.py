"""Visit every pair once in all the groups together, a column at a time as `griddy.columns` does.

The target is a pair's conditional posterior. Its pattern of ties and zeros is proposed by `shared`
or `sequence`, and its values are then moved by `pair.redraw_values`. Both act on the centres, which
any small departures follow as `pair.CentreLikelihood` describes.

A pair that is absent everywhere is visited only with a probability that bounds its chance of
appearing. Its absence then gets that factor in every visit, which keeps the sweep exact.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.griddy.columns import gather_owned, ownership
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.linked import sequence, shared
from ggmsel.kernels.linked.pair import CentreLikelihood, Conditional, Pair, redraw_values
from ggmsel.kernels.tools.loops import fused, in_place, put, take
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.graph import Statistics, effective_scales, inclusion_log_odds, slab_of
from ggmsel.models.linked import (
    Linked,
    LinkedPrior,
    centres_of,
    chance_unequal,
    each_group,
    first_graph,
    with_values,
)

_BLOCK = 32  # columns whose noise is drawn at once


class Columns(NamedTuple):
    """One variable's column in every group: the part that changes."""

    common: Array  # (p,)
    centres: Array  # (groups, p)
    values: Array  # (groups, p)
    projection: Array  # (groups, p)
    residual: Array  # (groups,)


def log_bayes_factor_bound(slope: Array, square: Array, dof: Array) -> Array:
    """About the most that the log Bayes factor of an absent pair can be.

    It takes each group's slope at zero and squared radius, with groups along the first axis.
    """

    def add(sums: Any, own: tuple[Array, Array]) -> Any:
        slope, variance = own
        best = jnp.maximum(sums[2], slope**2 * variance)
        return (sums[0] + slope, sums[1] + 1 / variance, best), None

    variance = (square.T / jnp.maximum(dof, 1)).T
    (pull, information, best), _ = lax.scan(add, (jnp.zeros_like(slope[0]),) * 3, (slope, variance))
    return jnp.maximum(pull**2 / information, best - 2 * math.log(len(slope))) / 2


def redraw_pair(pair: Pair, conditional: Conditional, noise: Array, ordered: bool) -> Pair:
    """Reject a pattern that was drawn as unequal but is not, or that rounding has spoilt."""
    count = 2 * len(pair.values)
    link = sequence if ordered else shared
    new, varied = link.redraw_pattern(pair, conditional, noise[count:])
    valid = varied == jnp.any(new.values != new.values[0])
    likelihood = conditional.likelihood
    valid &= jnp.all(likelihood.entry.room(likelihood.values(new.values)) > 0)
    valid &= ~conditional.forced | jnp.all(new.values != 0)
    return redraw_values(select(valid, new, pair), conditional, noise[:count].reshape(2, -1))


def sweep(
    rng_key: Array,
    position: Linked,
    inverse: Array,
    statistics: Statistics,
    prior: LinkedPrior,
    ordered: bool,
) -> tuple[Linked, Array, Array, Array]:
    """The new position and inverses, the changes of the log determinants, and the visits."""
    graphs, dof, rates = position.graphs, statistics.dof, position.rates
    (groups, size), dtype = graphs.scales.shape, graphs.scales.dtype
    scales = each_group(effective_scales, graphs, prior.graph)
    slab = slab_of(first_graph(graphs), prior.graph)
    log_odds = inclusion_log_odds(first_graph(graphs), prior.graph)
    log_equal = jnp.log1p(-position.differing)
    log_unequal = jnp.log(position.differing / chance_unequal(rates, groups, ordered))
    entries, of = jnp.arange(size, dtype=jnp.int32), partial(take, axis=1)
    centres, sd = centres_of(position), position.departure_sd
    of_centres = 2 * groups + (sequence if ordered else shared).noise_size(groups)
    per_pair = of_centres + (0 if sd is None else 2 * groups)

    def visit_column(inverse: Array, inputs: tuple[Array, ...]) -> tuple[Array, Any]:
        turn, gates, noise = inputs
        index = jnp.minimum(turn, size - 1)
        link, odds = of(inverse, index), take(log_odds, index)
        residual = 1 / of(link, index)
        leaving = link * jnp.sqrt(residual)[:, None]
        diagonal = inverse.reshape(groups, -1)[:, :: size + 1] - leaving**2
        tilt = of(scales, index)[:, None] * scales * of(statistics.scatter, index)
        reciprocal, values = 1 / diagonal, of(graphs.correlation, index)
        common, (owned, slot) = take(position.common, index), ownership(index, entries, size, False)
        present = (jnp.ones(groups, dtype) @ jnp.abs(of(centres, index))) > 0
        threshold = jnp.where(present, -jnp.inf, jnp.log(gates) - odds)
        threshold = jnp.where(owned & (turn < size), threshold, jnp.inf)

        def next_entry(columns: Columns, after: Array) -> Array:
            projection, residual = columns.projection, columns.residual[:, None]
            slope = -dof[:, None] / residual * projection - tilt
            bound = log_bayes_factor_bound(
                slope, (residual + projection**2 * reciprocal) * reciprocal, dof
            )
            return jnp.min(jnp.where((threshold < bound) & (entries > after), entries, size))

        def visit(carry: tuple[Columns, Array, Array]) -> tuple[Columns, Array, Array]:
            columns, entry, visits = carry
            old, projection = of(columns.values, entry), of(columns.projection, entry)
            offset = projection * of(reciprocal, entry)
            square = columns.residual * of(reciprocal, entry) + offset**2
            likelihood = EntryLikelihood(old - offset, jnp.sqrt(square), of(tilt, entry), dof)
            own_odds = take(odds, entry)
            log_absent = jnp.fmin(
                -own_odds, log_bayes_factor_bound(likelihood.slope(0.0), square, dof)
            )
            weights = log_absent, log_equal, log_unequal
            own, centre = take(noise, take(slot, entry)), of(columns.centres, entry)
            shifted = CentreLikelihood.of(likelihood)
            if sd is not None:
                shifted = shifted.departing(sd, centre, old, own[of_centres:].reshape(2, -1))
            common, centre = redraw_pair(
                Pair(take(columns.common, entry), centre),
                Conditional(shifted, slab, rates, *weights, own_odds == jnp.inf),
                own[:of_centres],
                ordered,
            )
            new = shifted.values(centre)
            step, row = new - old, of(inverse, entry) - of(leaving, entry)[:, None] * leaving
            columns = Columns(
                put(columns.common, entry, common),
                put(columns.centres, entry, centre, axis=1),
                put(columns.values, entry, new, axis=1),
                columns.projection + step[:, None] * row,
                columns.residual - step * (2 * projection + step * of(diagonal, entry)),
            )
            return columns, next_entry(columns, entry), visits + 1

        columns = Columns(common, of(centres, index), values, -link * residual[:, None], residual)
        zero = entries[0]
        columns, _, visits = lax.while_loop(
            lambda carry: carry[1] < size, visit, (columns, next_entry(columns, zero - 1), zero)
        )
        joining = columns.projection * lax.rsqrt(columns.residual)[:, None]
        inverse = in_place(lambda old: old - _outer(leaving) + _outer(joining), inverse, visits > 0)
        return inverse, (*columns[:3], columns.residual / residual, visits)

    blocks = -(-size // _BLOCK)
    width = -(-size // blocks)

    def visit_block(inverse: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        noise = uniforms(inputs[0], (width, size + size // 2 * per_pair), dtype)
        noises = noise[:, :size], noise[:, size:].reshape(width, -1, per_pair)
        turns = inputs[1] + entries[:width]
        return fused(partial(lax.scan, visit_column), inverse, (turns, *noises))

    inputs = split(rng_key, blocks), width * entries[:blocks]
    inverse, outputs = lax.scan(visit_block, inverse, inputs)
    common, *stacks, ratios, visits = (x.reshape(-1, *x.shape[2:])[:size] for x in outputs)
    moved, values = map(jax.vmap(gather_owned, 1), stacks)
    position = with_values(position, values, moved)._replace(common=gather_owned(common))
    return position, inverse, jnp.sum(jnp.log(ratios), axis=0), visits.sum()


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]

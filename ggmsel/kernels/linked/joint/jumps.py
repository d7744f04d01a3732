"""Change a pair's pattern while everything else follows, by reversible jumps (Green, 1995).

A jump draws all the pair's parts afresh from the Gaussian model. The other coordinates move by what
that model says they should, given the change in the pair's values. This shift does not depend on
the pair's own pattern, so it has a Jacobian of one, and the opposite jump undoes it. Patterns that
the Gaussian model all but rules out are passed over, which the acceptance ratio allows for.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.linked.joint.gaussian import Conditioned, Gaussian
from ggmsel.kernels.linked.joint.patterns import Pattern, relabelled
from ggmsel.kernels.linked.joint.point import Point
from ggmsel.kernels.tools.linalg import inverse_from_factor, invert_small
from ggmsel.kernels.tools.loops import first_after, fused, in_place, put, take
from ggmsel.kernels.tools.randomness import normal_from, split, uniforms

_LENIENCE = 1.5  # a jump is always tried unless its approximate log odds are below minus this
_PENDING = 32  # changes of rank one to the inverse, before they are applied as one matrix product


class Walk(NamedTuple):
    """The chain's place, and what is kept current of the observations' inverse covariance."""

    pattern: Pattern
    point: Point
    log_density: Array
    weights: Array  # (groups, entries): the inverse times the observations
    blocks: Array  # (pairs, groups, groups): its diagonal blocks
    pending: tuple[Array, Array]  # (jumps, groups, groups, entries): two factors of its change
    jumps: Array  # since it was last brought up to date
    last: Array  # the pair that was last visited


class Outlook(NamedTuple):
    """For each pair along the first axis, what the Gaussian model says given all the others."""

    mean: Array  # (groups,): of the likelihood of its values
    before: Array  # (groups, groups): that likelihood's covariance plus the prior's
    inverse_after: Array  # the inverse of the same under the proposed pattern
    log_ratio: Array  # of the proposed pattern's likelihood to the present one's


class Scan(NamedTuple):
    """What is drawn in advance for each pair. The last axis is that of the pairs."""

    proposed: Pattern
    log_prior_ratio: Array
    prior_blocks: Array  # under the present pattern
    changes: Array  # to those blocks
    gate: Array
    log_chance: Array
    normals: Array


def _times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def _combined(factors: Array, stack: Array) -> Array:
    """`jnp.tensordot` along one axis, in a form that `fused` accepts."""
    flat = stack.reshape(len(stack), -1)
    return lax.map(lambda row: row @ flat, factors).reshape(len(factors), *stack.shape[1:])


def _outlooks(walk: Walk, scan: Scan) -> Outlook:
    (before, log_det), weights = invert_small(walk.blocks), walk.weights.T[: len(walk.blocks)]
    inverse_after, log_det_after = invert_small(before + jnp.moveaxis(scan.changes, -1, 0))
    mean = _times(before, weights)
    fit = jnp.sum(mean * (weights - _times(inverse_after, mean)), axis=1)
    return Outlook(mean, before, inverse_after, (fit - log_det - log_det_after) / 2)


def _correlated(covariance: Array, noise: Array) -> Array:
    """Turn standard normals into a draw with this covariance, by Cholesky's algorithm."""

    def eliminate(rest: Array, index: Array) -> tuple[Array, Array]:
        column = take(rest, index) * lax.rsqrt(take(take(rest, index), index))
        return rest - jnp.outer(column, column), column

    return noise @ lax.scan(eliminate, covariance, jnp.arange(len(noise), dtype=jnp.int32))[1]


def _of_pair(tree: Any, pair: Array) -> Any:
    return jax.tree.map(lambda x: take(x, pair, x.ndim - 1), tree)


def _rows_of(inverse: Array, walk: Walk, pair: Array) -> Array:
    """A pair's rows of the inverse, (groups, groups, entries), with the pending changes made."""
    left, right = (x.reshape(-1, *x.shape[2:]) for x in walk.pending)
    return take(inverse, pair, 1) - _combined(take(left, pair, 2).T, right)


def _propose(
    walk: Walk, gaussian: Gaussian, pair: Array, own: Scan, outlook: Outlook, rows: Array
) -> tuple[Pattern, Point, Array]:
    """The proposal for one pair, and the log of its Hastings ratio."""
    (old, parts), groups = _of_pair((walk.pattern, walk.point.parts), pair), len(outlook.mean)
    new, covariance, variances = own.proposed, outlook.before - own.prior_blocks, gaussian.variances
    precision = invert_small(covariance[None])[0][0]
    drawn = new.exists * jnp.sqrt(variances) * own.normals[groups:]
    missed = outlook.mean - new.values(drawn) - _correlated(covariance, own.normals[:groups])
    drawn += variances * new.summed(outlook.inverse_after @ missed)

    def log_gaussian(pattern: Pattern, parts: Array) -> Array:
        priors = parts**2 / variances + jnp.log(2 * jnp.pi * variances)
        misfit = outlook.mean - pattern.values(parts)
        return -(jnp.where(pattern.exists, priors, 0).sum() + misfit @ precision @ misfit) / 2

    pull = outlook.before @ (precision @ (old.values(parts) - new.values(drawn)))
    point = walk.point.plus(gaussian.explaining(walk.pattern, _combined(pull[None], rows)[0]))
    return (
        jax.tree.map(lambda x, y: put(x, pair, y, 1), walk.pattern, new),
        point._replace(parts=put(point.parts, pair, drawn, 1)),
        outlook.log_ratio + log_gaussian(old, parts) - log_gaussian(new, drawn),
    )


def _after_jump(walk: Walk, outlook: Outlook, rows: Array) -> Walk:
    """Follow the change in the last pair's block, by Woodbury's formula."""
    before, pairs = outlook.before, len(walk.blocks)
    scaled = _combined(before - _combined(_combined(before, outlook.inverse_after), before), rows)
    change = jnp.sum(rows[:, :, None, :pairs] * scaled[:, None, :, :pairs], axis=0)
    return walk._replace(
        weights=walk.weights - _combined(take(walk.weights, walk.last, 1)[None], scaled)[0],
        blocks=walk.blocks - jnp.moveaxis(change, -1, 0),
        pending=(put(walk.pending[0], walk.jumps, rows), put(walk.pending[1], walk.jumps, scaled)),
        jumps=walk.jumps + 1,
    )


def _next_jump(model: Conditioned, inverse: Array, scan: Scan, walk: Walk) -> Walk:
    """Visit the pairs after the last, until one of them jumps."""
    outlooks, pairs = _outlooks(walk, scan), len(walk.blocks)
    odds = scan.log_prior_ratio + outlooks.log_ratio
    wanted = scan.gate < odds + _LENIENCE
    gating = jnp.minimum(_LENIENCE - odds, 0) - jnp.minimum(_LENIENCE + odds, 0)

    def attempt(carry: Any) -> Any:
        pair, own = carry[0], _of_pair(scan, carry[0])
        given = jax.tree.map(lambda x: take(x, pair), outlooks), _rows_of(inverse, walk, pair)
        pattern, point, ratio = _propose(walk, model.gaussian, pair, own, *given)
        density = model.frame.log_density(pattern, point)
        ratio += density - walk.log_density + own.log_prior_ratio + take(gating, pair)
        accepted = own.log_chance < ratio
        upcoming = jnp.where(accepted, pair, first_after(wanted, pair))
        return upcoming, accepted, (pattern, point, density), given

    nothing = jax.tree.map(lambda x: x[0], (outlooks, walk.pending[0]))
    start = first_after(wanted, walk.last), jnp.array(False), walk[:3], nothing
    pair, accepted, moved, given = lax.while_loop(lambda x: (x[0] < pairs) & ~x[1], attempt, start)
    pattern, point, density = select(accepted, moved, walk[:3])
    walk = walk._replace(pattern=pattern, point=point, log_density=density, last=pair)
    return in_place(lambda walk: _after_jump(walk, *given), walk, accepted)


def scan_pairs(
    rng_key: Array,
    model: Conditioned,
    point: Point,
    log_prior: Callable[[Pattern], Array],
    ordered: bool,
    scans: int,
) -> tuple[Pattern, Point]:
    """Propose another pattern for each pair in turn, several times over."""
    frame, gaussian, pattern, factor = model
    (groups, _), pairs = gaussian.entries.shape, pattern.labels.shape[1]
    room = -(-_PENDING // groups)

    def until_full(inverse: Array, scan: Scan, walk: Walk) -> Walk:
        step = partial(_next_jump, model, inverse, scan)
        return lax.while_loop(lambda x: (x.last < pairs) & (x.jumps < room), step, walk)

    def stretch(scan: Scan, carry: tuple[Array, Walk]) -> tuple[Array, Walk]:
        walk = fused(until_full, carry[0], scan, carry[1])
        left, right = (x.reshape(-1, len(factor)) for x in walk.pending)
        inverse = carry[0] - (lax.optimization_barrier(left.T) @ right).reshape(carry[0].shape)
        return inverse, walk._replace(pending=empty, jumps=zero)

    def visit_all(carry: tuple[Array, Walk], key: Array) -> tuple[Any, None]:
        (inverse, walk), noise = carry, uniforms(key, (5 + 3 * groups, pairs), factor.dtype)
        new = Pattern.of(relabelled(walk.pattern.labels, noise[:2]), ordered, frame.sd)
        blocks, gains = gaussian.blocks(walk.pattern), log_prior(new) - log_prior(walk.pattern)
        drawn = *jnp.log(noise[2:4]), normal_from(noise[4:])
        scan = Scan(new, gains, blocks, gaussian.blocks(new) - blocks, *drawn)
        start = inverse, walk._replace(last=zero - 1)
        return lax.while_loop(lambda x: x[1].last < pairs, partial(stretch, scan), start), None

    inverse = inverse_from_factor(factor).reshape(gaussian.entries.shape * 2)
    blocks = jnp.moveaxis(jnp.diagonal(inverse, axis1=1, axis2=3), -1, 0)[:pairs]
    zero = jnp.zeros((), jnp.int32)
    empty = (jnp.zeros((room, groups, *gaussian.entries.shape), factor.dtype),) * 2
    density, weights = (
        frame.log_density(pattern, point),
        model.weights(gaussian.observations(frame)),
    )
    walk = Walk(pattern, point, density, weights, blocks, empty, zero, zero)
    return lax.scan(visit_all, (inverse, walk), split(rng_key, scans))[0][1][:2]

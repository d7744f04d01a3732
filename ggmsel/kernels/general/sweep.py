"""Visit every pair of variables once, under any likelihood.

A grid of the likelihood itself would cost an evaluation for every cell. The grid is therefore laid
on a stand-in: the conditional of a Gaussian model that has the likelihood's slope and curvature. A
step that is reversible under the stand-in proposes the pair's presence and value. It is accepted on
the ratio of the likelihood to the stand-in (Christen and Fox, 2005), which makes the sweep exact as
long as the stand-in does not depend on the pair's own value.

Every matrix here may have a leading axis of groups, whose entries for a pair move together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.griddy.grid import conditional_mode
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import first_after, only_if
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.densities import Slab, upper_triangle

_REMATCHES = 2  # the most times that a stand-in is matched again, at its own mode
_FAR = 3.0  # that happens if its log density there is this much higher than where it was matched


class Point(NamedTuple):
    """A correlation matrix, with the log likelihood and its derivative for each pair."""

    correlation: Array
    inverse: Array
    log_likelihood: Array
    slopes: Array


class PairStep(NamedTuple):
    """How pairs are drawn under their stand-ins. A pair is a place in the flattened matrix.

    ``draw(pair, stand_in, values, extra)`` returns the new values and ``extra``, which is any
    further state. ``stays(stand_ins)`` marks the pairs that it is sure to leave at zero.
    """

    draw: Callable[[Array, EntryLikelihood, Array, Any], tuple[Array, Any]]
    stays: Callable[[EntryLikelihood], Array]


def _entry(matrix: Array, pair: Array) -> Array:
    return matrix.reshape(*matrix.shape[:-2], -1)[..., pair]


def _with_entry(matrix: Array, pair: Array, value: Array) -> Array:
    chosen = jnp.arange(matrix.shape[-1] ** 2).reshape(matrix.shape[-2:]) == pair
    return jnp.where(chosen | chosen.T, value[..., None, None], matrix)


def stand_ins(point: Point, dof: Array) -> EntryLikelihood:
    """For each pair, the Gaussian conditional that has the likelihood's slope at this point."""
    diagonal = jnp.diagonal(point.inverse, axis1=-2, axis2=-1)
    product = diagonal[..., :, None] * diagonal[..., None, :]
    minor = product - point.inverse**2
    centre, radius = point.correlation + point.inverse / minor, jnp.sqrt(product) / minor
    return EntryLikelihood(centre, radius, dof * point.inverse - point.slopes, dof)


def is_far(stand_in: EntryLikelihood, slab: Slab, value: Array) -> Array:
    return stand_in.log_ratio(conditional_mode(stand_in, slab), value) > _FAR


def match(
    slope_at: Callable[[Array], Array], stand_in: EntryLikelihood, slab: Slab, current: Array
) -> EntryLikelihood:
    """Match a pair's stand-in at zero, or mid-interval if zero lies outside, and then at its mode.

    ``stand_in`` was matched at ``current``, which saves an evaluation for an absent pair. Each
    further match takes its curvature from the change in the slope.
    """
    first = jnp.where(stand_in.room(0.0) > 0, 0, stand_in.centre)

    def unit_slope(value: Array) -> Array:
        return (stand_in.centre - value) / stand_in.room(value)

    def again(carry: tuple[Array, EntryLikelihood, Array]) -> Any:
        turn, old, before = carry
        far = (turn > 0) & is_far(old, slab, before)
        value = jnp.where(turn == 0, first, jnp.where(far, conditional_mode(old, slab), before))
        slope = slope_at(value)
        secant = (slope - old.slope(before)) / (unit_slope(value) - unit_slope(before))
        dof = jnp.where(far, jnp.maximum(secant, old.dof / 4), old.dof)
        return turn + 1, old._replace(tilt=dof * unit_slope(value) - slope, dof=dof), value

    def unfinished(carry: tuple[Array, EntryLikelihood, Array]) -> Array:
        turn, old, before = carry
        return (turn == 0) | ((turn <= _REMATCHES) & is_far(old, slab, before).any())

    start = jnp.all(current == first).astype(jnp.int32), stand_in, current
    return lax.while_loop(unfinished, again, start)[1]


def sweep(
    rng_key: Array,
    log_likelihood: Callable[[Array], Array],
    correlation: Array,
    extra: Any,
    slab: Slab,
    step: PairStep,
) -> tuple[Array, Any, Array, Array]:
    """Returns the new matrix and ``extra``, the acceptance rate, and the stand-ins' mean rows."""
    size, dtype = correlation.shape[-1], correlation.dtype
    probe_key, chance_key = split(rng_key, 2)
    chances, upper = uniforms(chance_key, (size * size,), dtype), upper_triangle(size)

    @jax.jit  # so that the likelihood is traced once
    def differentiate(correlation: Array) -> tuple[Array, Array]:
        value, gradient = jax.value_and_grad(log_likelihood)(correlation)
        slopes = gradient + gradient.mT
        return value, jnp.where(jnp.isfinite(slopes), slopes, 0)

    def evaluate(correlation: Array) -> Point:
        inverse, _ = invert(correlation) if correlation.ndim == 2 else lax.map(invert, correlation)
        return Point(correlation, inverse, *differentiate(correlation))

    # The curvature is that of `dof` Gaussian rows. It is found near the identity matrix, so that it
    # depends on no entry, and from one random direction, so that each pair's own is half trusted.
    signs = jnp.where(upper, jnp.sign(uniforms(probe_key, correlation.shape, dtype) - 0.5), 0)
    probe, identity = 0.3 / size * (signs + signs.mT), jnp.eye(size, dtype=dtype)
    points = lax.map(evaluate, jnp.stack([identity + probe, identity - probe, correlation]))
    own = (points.slopes[0] - points.slopes[1]) / (points.inverse[0] - points.inverse[1])
    own = jnp.where(upper, jnp.abs(own), 0)
    typical = jnp.sum(own, axis=(-2, -1)) / (size * (size - 1) / 2)
    dof = (own + typical[..., None, None]) / 2

    def next_pair(point: Point, after: Array) -> Array:
        every, zero = stand_ins(point, dof), jnp.zeros((), dtype)
        quiet = (point.correlation == 0) & ~is_far(every, slab, zero) & step.stays(every)
        return first_after(upper.ravel() & ~quiet.reshape(-1, size * size).all(axis=0), after)

    def visit(carry: tuple[Array, Point, Any, Array]) -> tuple[Array, Point, Any, Array]:
        pair, point, extra, counts = carry
        old = _entry(point.correlation, pair)

        def slope_at(value: Array) -> Array:
            return _entry(differentiate(_with_entry(point.correlation, pair, value))[1], pair)

        stand_in = EntryLikelihood(*(_entry(x, pair) for x in stand_ins(point, dof)))
        stand_in = match(slope_at, stand_in, slab, old)
        new, new_extra = step.draw(pair, stand_in, old, extra)
        moves = jnp.any(new != old)
        proposed = only_if(moves, lambda x: evaluate(_with_entry(x.correlation, pair, new)), point)
        ratio = proposed.log_likelihood - point.log_likelihood - stand_in.log_ratio(new, old).sum()
        accepted = (jnp.log(chances[pair]) < ratio) & jnp.isfinite(proposed.inverse.sum())
        point, extra = select(accepted, (proposed, new_extra), (point, extra))
        return next_pair(point, pair), point, extra, counts + jnp.stack([moves & accepted, moves])

    point = jax.tree.map(lambda x: x[2], points)
    start = next_pair(point, jnp.int32(0)), point, extra, jnp.zeros(2, jnp.int32)
    _, point, extra, counts = lax.while_loop(lambda carry: carry[0] < size * size, visit, start)
    rate = jnp.where(counts[1] > 0, counts[0] / counts[1], 1).astype(dtype)
    return point.correlation, extra, rate, typical.mean()

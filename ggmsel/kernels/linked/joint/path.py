"""Hamiltonian Monte Carlo whose velocities have the Gaussian model's posterior covariance.

A few steps then cross the posterior, however collinear the columns are. The change in the kinetic
energy is the work done along the path, so the masses are never formed.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import each
from ggmsel.kernels.base import select
from ggmsel.kernels.linked.joint.gaussian import Conditioned
from ggmsel.kernels.linked.joint.point import Point
from ggmsel.kernels.tools.linalg import differentiable_log_dets, invert
from ggmsel.kernels.tools.randomness import split, uniforms

_STEPS = 6
_LONGEST_STEP = 1.6  # in one dimension. Steps shrink with the fourth root of the dimensions


def follow_path(rng_key: Array, model: Conditioned, point: Point) -> Point:
    """Move every part and scale, and keep the pattern."""
    (frame, gaussian, pattern, _), (velocity_key, step_key) = model, split(rng_key, 2)
    place, chance = uniforms(step_key, (2,), point.diagonal.dtype)
    step = _LONGEST_STEP * 4**-place * gaussian.entries.size**-0.25
    log_dets = partial(differentiable_log_dets, partial(each, invert))
    differentiated = jax.value_and_grad(partial(frame.log_density, pattern, log_dets=log_dets))

    def leapfrog(carry: Any, turn: Array) -> tuple[Any, Array]:
        point, velocity, work = carry
        density, force = differentiated(point)
        push = gaussian.times_prior(pattern, force)
        push = model.accounting_for(push, -gaussian.observed(pattern, push))
        time = jnp.where(turn % _STEPS == 0, step / 2, step)
        faster = velocity.plus(push, time)
        work += time / 2 * sum(map(jnp.vdot, force, velocity.plus(faster)))
        return (point.plus(faster, step * (turn < _STEPS)), faster, work), density

    draw, observed = model.simulated(velocity_key)
    start = point, model.accounting_for(draw, -observed), jnp.zeros_like(step)
    (end, _, work), densities = lax.scan(leapfrog, start, jnp.arange(_STEPS + 1))
    accepted = jnp.log(chance) < densities[-1] - densities[0] - work
    return select(accepted, end, point)

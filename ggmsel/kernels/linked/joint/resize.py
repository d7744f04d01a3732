"""Change the small departures' standard deviation, while everything else makes up for it.

The point is first shifted to suit imaginary observations from the Gaussian model, which leaves it
about as its prior would have it. There the departures are rescaled, the imaginary observations
change with them, and the point is shifted back to suit the real ones. The shifts have Jacobians of
one. Were the model exact, this would be accepted as if the point had been integrated out.
"""

import math

import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.base import select
from ggmsel.kernels.linked.joint.gaussian import Conditioned
from ggmsel.kernels.linked.joint.patterns import Pattern
from ggmsel.kernels.linked.joint.point import Point
from ggmsel.kernels.tools.noise import log_logistic, logistic
from ggmsel.kernels.tools.randomness import normals, split, uniforms
from ggmsel.models.linked import DeparturePrior

_TO_ZERO = 0.2  # how often zero is proposed
_SD_STEP = 0.2  # otherwise, the scale of a logistic step in the logarithm


def _proposed_sd(old: Array, prior: DeparturePrior, noise: Array) -> tuple[Array, Array]:
    """Walk, or jump to or from zero. The log Hastings ratio comes too, with that of the prior."""
    middle = jnp.log(prior.scale) - 2

    def log_jump(sd: Array) -> Array:
        return log_logistic(jnp.log(sd), middle, 1.0) - jnp.log(sd * _TO_ZERO)

    step = logistic(noise[0])
    walked = jnp.where(noise[1] < _TO_ZERO, 0, old * jnp.exp(_SD_STEP * step))
    new = jnp.where(old == 0, jnp.exp(middle + step), walked)
    ratio = jnp.where(old == 0, -log_jump(new), jnp.where(new == 0, log_jump(old), _SD_STEP * step))
    return new, ratio + prior.log_density(new) - prior.log_density(old)


def resize_departures(
    rng_key: Array, model: Conditioned, point: Point, prior: DeparturePrior, ordered: bool
) -> tuple[Conditioned, Point]:
    """Return the model and the point, both under the new standard deviation if it is accepted."""
    (frame, gaussian, pattern, _), keys = model, split(rng_key, 3)
    noise, count = uniforms(keys[0], (3,), frame.sd.dtype), len(pattern.labels)
    sd, ratio = _proposed_sd(frame.sd, prior, noise[:2])
    other = Conditioned.of(
        frame._replace(sd=sd), gaussian.precisions, Pattern.of(pattern.labels, ordered, sd)
    )
    real, imagined = gaussian.observations(frame), model.simulated(keys[1])[1]
    free, edges = model.accounting_for(point, imagined - real), pattern.sources[1:] >= 0
    fresh = edges * normals(keys[2], edges.shape, sd.dtype)
    standard = jnp.where(frame.sd > 0, free.parts[count:] / frame.sd, fresh)
    changed = imagined + jnp.pad((sd - frame.sd) * standard, [(0, 0), (0, len(point.diagonal))])
    free = free._replace(parts=jnp.concatenate([free.parts[:count], sd * standard]))
    moved = other.accounting_for(free, real - changed)

    def log_weight(model: Conditioned, point: Point, imagined: Array) -> Array:
        """With the departures in standard units, which are auxiliary where there are none."""
        sd, auxiliary = model.frame.sd, -(standard**2 + math.log(2 * math.pi)) / 2
        total = jnp.sum(jnp.where(edges, jnp.where(sd > 0, jnp.log(sd), auxiliary), 0))
        return total + model.frame.log_density(model.pattern, point) + model.log_evidence(imagined)

    ratio += log_weight(other, moved, changed) - log_weight(model, point, imagined)
    return select(jnp.log(noise[2]) < ratio, (other, moved), (model, point))

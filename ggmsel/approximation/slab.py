"""One edge's value: what the data say of it, times the Laplace slab.

The data's word is a normal distribution, the *cavity*. On either side of zero its product with
the slab is a truncated normal, so everything here has a closed form. Values are entries of the
precision scaled to a unit diagonal, and so are partial correlations with the sign reversed.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, ndtri

_ROOT_TWO_PI = 2.5066282746310002
_FAR_TAIL = -5.0  # a normal centred below this is nearly exponential on the positive side


class Cavity(NamedTuple):
    """The normal likelihood of each pair's value, with every other pair integrated out."""

    score: Array  # its mean over its standard deviation
    deviation: Array


class SlabMoments(NamedTuple):
    """A pair's posterior given that it is an edge, in units of the cavity's deviation."""

    log_bayes_factor: Array
    mean: Array
    square: Array
    magnitude: Array  # the mean of the absolute value
    negative: Array  # the probability of a negative value, which is a positive partial correlation


def _positive_side(centre: Array) -> tuple[Array, Array]:
    """For a unit normal cut off below zero: its log mass over its height at zero, and its mean."""
    near, far = jnp.maximum(centre, _FAR_TAIL), -jnp.minimum(centre, _FAR_TAIL)
    mass = erfc(-near / 2**0.5) / 2
    mean = near + jnp.exp(-(near**2) / 2) / (_ROOT_TWO_PI * mass)
    fraction = far  # Laplace's continued fraction, which needs no difference of large numbers
    for term in range(7, 1, -1):
        fraction = far + term / fraction
    in_tail = centre < _FAR_TAIL
    mass = jnp.where(in_tail, 1 / (_ROOT_TWO_PI * (far + 1 / fraction)), mass)
    log_mass = jnp.log(mass) + jnp.where(in_tail, 0, near**2 / 2)
    return log_mass, jnp.where(in_tail, 1 / fraction, mean)


def slab_moments(cavity: Cavity, scale: Array, positive_share: Array) -> SlabMoments:
    """``positive_share`` is the prior chance that an edge's partial correlation is positive."""
    shrinkage = cavity.deviation / scale
    centres = jnp.stack([cavity.score, -cavity.score]) - shrinkage
    # The barrier keeps the compiler from repeating the special functions for every use.
    (log_above, log_below), (above, below) = lax.optimization_barrier(_positive_side(centres))
    log_above += jnp.log1p(-positive_share)
    log_below += jnp.log(positive_share)
    negative = lax.logistic(log_below - log_above)
    log_mass = jnp.maximum(log_above, log_below) - jnp.log(jnp.maximum(negative, 1 - negative))
    mean = (1 - negative) * above - negative * below
    magnitude = (1 - negative) * above + negative * below
    return SlabMoments(
        log_bayes_factor=log_mass + jnp.log(_ROOT_TWO_PI * shrinkage / -jnp.expm1(-1 / scale)),
        mean=mean,
        square=jnp.maximum(1 + cavity.score * mean - shrinkage * magnitude, magnitude**2),
        magnitude=magnitude,
        negative=negative,
    )


def slab_quantile(level: Array, cavity: Cavity, scale: Array, negative: Array) -> Array:
    """The quantile of an edge's value, in units of the cavity's deviation."""
    below = level < negative
    sign = jnp.where(below, -1.0, 1.0)
    beyond = jnp.where(below, level / negative, (1 - level) / (1 - negative))
    beyond = jnp.clip(beyond, 1e-7, 1 - 1e-6)
    centre = sign * cavity.score - cavity.deviation / scale
    normal = centre - ndtri(beyond * erfc(-jnp.maximum(centre, _FAR_TAIL) / 2**0.5) / 2)
    return sign * jnp.maximum(jnp.where(centre < _FAR_TAIL, jnp.log(beyond) / centre, normal), 1e-6)


def slab_tail(threshold: Array, sign: float, cavity: Cavity, scale: Array) -> Array:
    """Given that an edge has this sign, the chance that its magnitude exceeds ``threshold``."""
    centre, threshold = sign * cavity.score - cavity.deviation / scale, jnp.maximum(threshold, 0)
    log_ratio = _positive_side(centre - threshold)[0] - _positive_side(centre)[0]
    return jnp.minimum(jnp.exp(log_ratio + threshold * (centre - threshold / 2)), 1)

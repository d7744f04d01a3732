"""Proposal noise made from uniforms, which a kernel draws in one call."""

import jax.numpy as jnp
from jax import Array

from ggmsel.models.densities import logit

_STUDENT_WIDTH = 0.85  # about the best overlap with a standard normal
_LOGISTIC_WIDTH = 0.6


def student(uniform: Array) -> Array:
    """Student's t with two degrees of freedom: a normal's stand-in with polynomial tails."""
    return _STUDENT_WIDTH * (2 * uniform - 1) / jnp.sqrt(2 * uniform * (1 - uniform))


def log_student_kernel(value: Array) -> Array:
    return -1.5 * jnp.log(2 + (value / _STUDENT_WIDTH) ** 2)


def student_ratio(value: Array, other: Array) -> Array:
    """The density of `student` at one value over that at another, without a logarithm."""
    ratio = (2 * _STUDENT_WIDTH**2 + other**2) / (2 * _STUDENT_WIDTH**2 + value**2)
    return ratio * jnp.sqrt(ratio)


def logistic(uniform: Array) -> Array:
    """A normal's stand-in with exponential tails."""
    return _LOGISTIC_WIDTH * logit(uniform)


def log_logistic(value: Array, mean: Array, spread: Array | float) -> Array:
    """The log density of ``mean + spread * logistic(uniform)``."""
    width = _LOGISTIC_WIDTH * spread
    distance = jnp.abs(value - mean) / width
    return -distance - jnp.log(width * (1 + jnp.exp(-distance)) ** 2)


def categorical(weights: Array, uniform: Array) -> Array:
    """Indices drawn in proportion to ``weights``, one for each uniform."""
    cumulative = jnp.cumsum(weights)
    return jnp.minimum(jnp.searchsorted(cumulative, uniform * cumulative[-1]), len(weights) - 1)

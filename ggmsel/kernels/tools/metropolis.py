"""Metropolis-Hastings steps for one scalar. Each row of ``noise`` holds a step's two uniforms."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.tools.loops import fused
from ggmsel.kernels.tools.noise import log_student_kernel, student
from ggmsel.models.densities import Beta, logit


def metropolis(
    log_weight: Callable[[Array], Array],
    propose: Callable[[Array, Array], Array],
    start: Array,
    noise: Array,
) -> Array:
    """One step for each row of uniforms, accepted on the ratio of the weights."""

    def step(carry: tuple[Array, Array], pair: Array) -> tuple[tuple[Array, Array], None]:
        value, weight = carry
        new = propose(value, student(pair[0]))
        new_weight = log_weight(new)
        accepted = jnp.log(pair[1]) < new_weight - weight
        return (jnp.where(accepted, new, value), jnp.where(accepted, new_weight, weight)), None

    return fused(
        lambda start, noise: lax.scan(step, (start, log_weight(start)), noise), start, noise
    )[0][0]


def log_walk(
    log_density: Callable[[Array], Array], start: Array, spread: Array | float, noise: Array
) -> Array:
    """A random walk on the logarithm of a positive quantity."""
    return metropolis(
        lambda value: log_density(value) + jnp.log(value),
        lambda value, step: value * jnp.exp(spread * step),
        start,
        noise,
    )


def draw_share(conditional: Beta, start: Array, noise: Array) -> Array:
    """An independence sampler on the log odds; it compiles far faster than `random.beta`."""
    present, absent = conditional
    centre, spread = jnp.log(present / absent), jnp.sqrt(1 / present + 1 / absent)

    def log_weight(value: Array) -> Array:
        log_target = present * jnp.log(value) + absent * jnp.log1p(-value)
        return log_target - log_student_kernel((logit(value) - centre) / spread)

    return metropolis(
        log_weight, lambda _, step: 1 / (1 + jnp.exp(-centre - spread * step)), start, noise
    )

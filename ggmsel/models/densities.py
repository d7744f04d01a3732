"""The one-dimensional log densities from which the hierarchy is built."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betaln, gammaln, xlog1py, xlogy
from jax.typing import ArrayLike


class InverseGamma(NamedTuple):
    """Density proportional to ``x ** -(shape + 1) * exp(-scale / x)``."""

    shape: Array
    scale: Array

    def log_kernel(self, value: ArrayLike) -> Array:
        """The log density without its constant, which is all that a kernel needs."""
        return -(self.shape + 1) * jnp.log(value) - self.scale / value

    def log_density(self, value: ArrayLike) -> Array:
        return self.log_kernel(value) + self.shape * jnp.log(self.scale) - gammaln(self.shape)


class Gamma(NamedTuple):
    """Density proportional to ``x ** (shape - 1) * exp(-rate * x)``."""

    shape: Array
    rate: Array

    def log_kernel(self, value: Array) -> Array:
        return (self.shape - 1) * jnp.log(value) - self.rate * value


class LogNormal(NamedTuple):
    """``median * exp(width * z)`` for a standard normal ``z``."""

    median: Any
    width: Any

    def at(self, normal: Array) -> Array:
        return self.median * jnp.exp(self.width * normal)

    def log_kernel(self, value: Array) -> Array:
        return -((jnp.log(value / self.median) / self.width) ** 2) / 2 - jnp.log(value)

    def log_density(self, value: Array) -> Array:
        return self.log_kernel(value) - jnp.log(2 * jnp.pi * self.width**2) / 2


class Beta(NamedTuple):
    """Density proportional to ``x ** (present - 1) * (1 - x) ** (absent - 1)``."""

    present: Any
    absent: Any

    def log_density(self, value: Array) -> Array:
        kernel = xlogy(self.present - 1, value) + xlog1py(self.absent - 1, -value)
        return kernel - betaln(self.present, self.absent)

    def mean(self) -> Array:
        return self.present / (self.present + self.absent)


def upper_triangle(size: int) -> Array:
    """A mask that holds each pair of variables once."""
    index = jnp.arange(size)
    return index[:, None] < index[None, :]


def sum_pairs(terms: Array) -> Array:
    """The sum of a symmetric matrix over the pairs of variables."""
    return jnp.sum(jnp.triu(terms, 1))


def logit(probability: Array) -> Array:
    return jnp.log(probability / (1 - probability))


def log_bernoulli(selected: Array, probability: Array) -> Array:
    """Log probability of an indicator; exact at probabilities 0 and 1."""
    return jnp.where(selected, jnp.log(probability), jnp.log1p(-probability))


def log_laplace(value: Array, scale: Array) -> Array:
    """The Laplace density on the whole line."""
    return -jnp.abs(value) / scale - jnp.log(2 * scale)


class Slab(NamedTuple):
    """The density on (-1, 1) of an included edge.

    Without a shape it is the Laplace of the given scale. With one, it is the Laplace
    whose scale, drawn from ``InverseGamma(shape, scale)``, has been integrated out.
    ``lean`` is half the log odds that the value is negative, and so the partial correlation
    positive.
    """

    scale: Array
    shape: Array | None = None
    lean: Array | None = None

    def penalty(self, value: Array) -> Array:
        """How far the log density at ``value`` lies below `log_peak`."""
        if self.shape is None:
            penalty = jnp.abs(value) / self.scale
        else:
            penalty = (self.shape + 1) * jnp.log(1 + jnp.abs(value) / self.scale)
        return penalty if self.lean is None else penalty + self.lean * jnp.sign(value)

    def slope(self, value: Array) -> Array:
        """The derivative of the penalty with respect to ``abs(value)``."""
        if self.shape is None:
            return 1 / self.scale
        return (self.shape + 1) / (self.scale + jnp.abs(value))

    def log_peak(self) -> Array:
        """The log density at zero, midway between its two sides if it leans."""
        tilt = 0.0 if self.lean is None else jnp.log(jnp.cosh(self.lean))
        if self.shape is None:
            return -jnp.log(-2 * self.scale * jnp.expm1(-1 / self.scale)) - tilt
        mass = -jnp.expm1(-self.shape * jnp.log1p(1 / self.scale))
        return jnp.log(self.shape / (2 * self.scale * mass)) - tilt

    def log_density(self, value: Array) -> Array:
        return self.log_peak() - self.penalty(value)

    def quantile(self, probability: Array) -> Array:
        bias = 0.0 if self.lean is None else jnp.tanh(self.lean)
        offset = 2 * probability - 1 - bias
        sign = jnp.sign(offset)
        share = jnp.abs(offset) / (1 - sign * bias)
        if self.shape is None:
            return -sign * self.scale * jnp.log1p(share * jnp.expm1(-1 / self.scale))
        survival = jnp.log1p(share * jnp.expm1(-self.shape * jnp.log1p(1 / self.scale)))
        return sign * self.scale * jnp.expm1(-survival / self.shape)

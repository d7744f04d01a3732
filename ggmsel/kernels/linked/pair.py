"""One pair of variables in all the groups: its conditional, and a step that keeps its ties."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.tools.noise import student
from ggmsel.models.densities import Slab


class Pair(NamedTuple):
    common: Array
    values: Array  # (groups,)


class Conditional(NamedTuple):
    """All that bears on a pair, given the other pairs. The three weights share a constant."""

    likelihood: EntryLikelihood  # each field has an entry for each group
    slab: Slab
    rates: Array
    log_absent: Array
    log_equal: Array
    log_unequal: Array
    forced: Array

    def log_heights(self, values: Array) -> Array:
        """Each group's log likelihood, less about its maximum. Groups run along the last axis."""
        heights = self.likelihood.log_ratio(values, self.likelihood.mode())
        return jnp.where(self.forced & (values == 0), -jnp.inf, heights)

    def slab_density(self, values: Array) -> Array:
        return jnp.where(jnp.abs(values) < 1, jnp.exp(self.slab.log_density(values)), 0)

    def quadratics(self) -> tuple[Array, Array]:
        """Each likelihood's information, and that times its mode. Tied groups add theirs."""
        mode = self.likelihood.mode()
        information = self.likelihood.spread(mode) ** -2
        return information, information * mode


class Proposal(NamedTuple):
    """Student's t with two degrees of freedom."""

    mean: Array
    spread: Array

    @classmethod
    def near(cls, information: Array, pull: Array, slab: Slab) -> "Proposal":
        """For a Gaussian likelihood times the slab, which acts as a ridge at the typical value."""
        variance = 1 / information
        square = (pull * variance) ** 2 + variance
        ridge = slab.slope(jnp.sqrt(square)) * lax.rsqrt(square)
        return cls(pull / (information + ridge), lax.rsqrt(information + ridge * variance / square))

    def draw(self, uniform: Array) -> Array:
        return self.mean + self.spread * student(uniform)

    def density(self, value: Array) -> Array:
        width = self.spread * student(jnp.full_like(self.spread, 0.75)) * 1.5**0.5
        return lax.rsqrt(2 + ((value - self.mean) / width) ** 2) ** 3 / width


def pick(weights: Array, uniform: Array) -> Array:
    """An index drawn in proportion to the weights."""
    cumulative = jnp.cumsum(weights)
    below = jnp.sum(cumulative < uniform * cumulative[-1], dtype=jnp.int32)
    return jnp.minimum(below, len(weights) - 1)


def redraw_values(pair: Pair, conditional: Conditional, noise: Array) -> Pair:
    """A Metropolis step from Newton's proposal for each set of groups that share a value.

    ``noise`` is (2, groups).
    """
    likelihood, slab, old = conditional.likelihood, conditional.slab, pair.values
    tied, groups = old[:, None] == old[None, :], jnp.arange(len(old), dtype=jnp.int32)
    leads = groups == jnp.min(jnp.where(tied, groups, len(old)), axis=1)

    def total(terms: Array) -> Array:
        return jnp.sum(jnp.where(tied, terms, 0), axis=1)

    def of_leader(terms: Array) -> Array:
        return total(jnp.where(leads, terms, 0))

    def newton(values: Array) -> Proposal:
        information = total(likelihood.spread(values) ** -2)
        return Proposal.near(
            information, information * values + total(likelihood.slope(values)), slab
        )

    forward = newton(old)
    new = of_leader(forward.draw(noise[0]))
    ratio = total(likelihood.log_ratio(new, old)) + slab.log_density(new) - slab.log_density(old)
    accepted = noise[1] * forward.density(new) < jnp.exp(ratio) * newton(new).density(old)
    new = of_leader(jnp.where(accepted & (old != 0), new, old))
    holds = old == pair.common
    common = jnp.where(jnp.any(holds), jnp.max(jnp.where(holds, new, -1)), pair.common)
    return Pair(common, new)

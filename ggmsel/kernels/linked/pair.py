"""One pair of variables in all the groups: its conditional, and a step that keeps its ties."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.linked.departures import Departure
from ggmsel.kernels.tools.noise import log_student_kernel, student
from ggmsel.kernels.tools.randomness import normal_from
from ggmsel.models.densities import Slab


class Pair(NamedTuple):
    common: Array
    values: Array  # (groups,): the centres


class CentreLikelihood(NamedTuple):
    """Each group's likelihood of its centre, with the place of its small departure held fixed.

    It is near the likelihood with that departure integrated out. The standardised departure is
    then ``start - rate * centre``. Groups run along the last axis.
    """

    entry: EntryLikelihood
    mode: Array
    information: Array  # of the centre, at the mode
    sd: Any = 0.0
    start: Any = 0.0
    rate: Any = 0.0
    log_peak: Any = 0.0  # the departure's log weight where it is zero

    @classmethod
    def of(cls, entry: EntryLikelihood) -> "CentreLikelihood":
        """Without departures."""
        mode = entry.mode()
        return cls(entry, mode, entry.spread(mode) ** -2)

    def departing(
        self, sd: Array, centres: Array, values: Array, noise: Array
    ) -> "CentreLikelihood":
        """With the departures of these values, after a Metropolis step from ``noise`` (2, groups).

        The proposal has heavy tails, so that a value far from its mode is not left there. A group
        without a departure draws an auxiliary place instead.
        """
        entry, mode, information = lax.optimization_barrier(self[:3])
        pull, exists = information * (mode - centres), (centres != 0) & (sd > 0)
        fresh = Departure(sd, information, student(noise[0]))
        held = fresh.through(values - centres, pull, exists)
        ratio = entry.log_ratio(centres + sd * fresh.standard(pull), values)
        ratio += (held.standard(pull) ** 2 - fresh.standard(pull) ** 2) / 2
        ratio += log_student_kernel(held.place) - log_student_kernel(fresh.place)
        place = jnp.where(jnp.log(noise[1]) < ratio, fresh.place, held.place)
        place = jnp.where(exists, place, normal_from(noise[0]))
        new = fresh._replace(place=lax.optimization_barrier(place))
        information *= new.prior_share
        line = new.standard(self.information * mode), sd * information
        return lax.optimization_barrier(
            CentreLikelihood(entry, mode, information, sd, *line, new.log_peak)
        )

    def values(self, centres: Array) -> Array:
        return jnp.where(centres == 0, 0, centres + self.sd * self._standard(centres))

    def _standard(self, centres: Array) -> Array:
        return self.start - self.rate * centres

    def log_height(self, centres: Array) -> Array:
        """The log likelihood, less about its maximum."""
        weight = jnp.where(centres == 0, 0, self.log_peak - self._standard(centres) ** 2 / 2)
        return self.entry.log_ratio(self.values(centres), self.mode) + weight

    def log_ratio(self, new: Array, old: Array) -> Array:
        """The change in `log_height` between two centres that are not zero."""
        change = (self._standard(old) ** 2 - self._standard(new) ** 2) / 2
        return self.entry.log_ratio(self.values(new), self.values(old)) + change

    def derivatives(self, centres: Array) -> tuple[Array, Array]:
        """The slope of `log_height`, and about its negative curvature."""
        values, share = self.values(centres), 1 - self.sd * self.rate
        slope = share * self.entry.slope(values) + self.rate * self._standard(centres)
        return slope, share * self.entry.spread(values) ** -2


class Conditional(NamedTuple):
    """All that bears on a pair, given the other pairs. The three weights share a constant."""

    likelihood: CentreLikelihood
    slab: Slab
    rates: Array
    log_absent: Array
    log_equal: Array
    log_unequal: Array
    forced: Array

    def log_heights(self, values: Array) -> Array:
        """Each group's log likelihood, less about its maximum. Groups run along the last axis."""
        return jnp.where(self.forced & (values == 0), -jnp.inf, self.likelihood.log_height(values))

    def slab_density(self, values: Array) -> Array:
        return jnp.where(jnp.abs(values) < 1, jnp.exp(self.slab.log_density(values)), 0)

    def quadratics(self) -> tuple[Array, Array]:
        """Each likelihood's information, and that times its mode. Tied groups add theirs."""
        mode, information = self.likelihood.mode, self.likelihood.information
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
        slope, information = map(total, likelihood.derivatives(values))
        return Proposal.near(information, information * values + slope, slab)

    forward = newton(old)
    new = of_leader(forward.draw(noise[0]))
    ratio = total(likelihood.log_ratio(new, old)) + slab.log_density(new) - slab.log_density(old)
    accepted = noise[1] * forward.density(new) < jnp.exp(ratio) * newton(new).density(old)
    new = of_leader(jnp.where(accepted & (old != 0) & (jnp.abs(new) < 1), new, old))
    holds = old == pair.common
    common = jnp.where(jnp.any(holds), jnp.max(jnp.where(holds, new, -1)), pair.common)
    return Pair(common, new)

"""The groups' small departures from their centres, and the update of their standard deviation.

A move that held the departures fixed would be hindered where the rows determine them, and one that
held the values fixed where they do not. Moves therefore hold fixed each departure's place in a
normal approximation of its conditional: a partly non-centred parametrisation (Papaspiliopoulos,
Roberts and Sköld, 2007). The approximation only chooses coordinates, so the moves stay exact.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import each
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import fused
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.kernels.tools.noise import log_logistic, logistic
from ggmsel.kernels.tools.randomness import normal_from, uniforms
from ggmsel.models.densities import sum_pairs
from ggmsel.models.graph import Statistics, effective_scales
from ggmsel.models.linked import DeparturePrior, Linked, LinkedPrior, each_group

_JUMP_WIDTH, _WALK_WIDTH = 0.7, 0.5  # of the proposals for the log of the standard deviation
_PROPOSING_STEPS, _CENTRED_STEPS = 8, 3


class Departure(NamedTuple):
    """A departure as a function of its ``pull``, the slope of the log likelihood at its centre.

    Where there is no departure, ``place`` is an auxiliary standard normal.
    """

    sd: Array
    information: Array
    place: Array

    @property
    def prior_share(self) -> Array:
        """The prior's share of the conditional precision."""
        return 1 / (1 + self.sd**2 * self.information)

    @property
    def log_peak(self) -> Array:
        """`log_weight` for the pull that makes the departure zero."""
        return (self.place**2 + jnp.log(self.prior_share)) / 2

    def standard(self, pull: Array) -> Array:
        """The departure, in its prior's standard deviations."""
        return self.sd * self.prior_share * pull + jnp.sqrt(self.prior_share) * self.place

    def log_weight(self, pull: Array) -> Array:
        """The prior density of ``place``, over that which it has as an auxiliary."""
        return self.log_peak - self.standard(pull) ** 2 / 2

    def through(self, size: Array, pull: Array, exists: Array) -> "Departure":
        """With the place of a departure of this size, wherever one exists."""
        standard = size / jnp.where(self.sd > 0, self.sd, 1) - self.sd * self.prior_share * pull
        place = standard * lax.rsqrt(self.prior_share)
        return self._replace(place=jnp.where(exists & (self.sd > 0), place, self.place))


def _parts(position: Linked, prior: LinkedPrior) -> tuple[Array, Array, DeparturePrior]:
    if position.centres is None or position.departure_sd is None or prior.departure_sd is None:
        raise ValueError("a prior with small departures needs a position with centres and their sd")
    return position.centres, position.departure_sd, prior.departure_sd


def _wander(
    start: Array, prior: DeparturePrior, information: Array, reach: Array, noise: Array
) -> Array:
    """Propose a standard deviation by Metropolis steps that are reversible for its prior.

    They jump to and from zero, or else walk. An auxiliary ``anchor``, drawn near the start, keeps
    the log of a typical departure's `prior_share` within about ``reach`` of where it was.
    """
    anchor = jnp.log1p(start**2 * information) + reach * normal_from(noise[0])
    typical = lax.rsqrt(prior.scale**-2 + 2 * information / reach)

    def log_target(sd: Array) -> Array:
        return prior.log_density(sd) - ((jnp.log1p(sd**2 * information) - anchor) / reach) ** 2 / 2

    def log_jump(sd: Array) -> Array:
        """A jump is always made from zero, but to it only half of the time."""
        return log_logistic(jnp.log(sd), jnp.log(typical), _JUMP_WIDTH) - jnp.log(sd / 2)

    def attempt(old: Array, noise: Array) -> tuple[Array, None]:
        step = logistic(noise[0])
        born, walked = typical * jnp.exp(_JUMP_WIDTH * step), old * jnp.exp(_WALK_WIDTH * step)
        new = jnp.where(old == 0, born, jnp.where(noise[1] < 0.5, 0, walked))
        ratio = jnp.where(new == 0, log_jump(old), _WALK_WIDTH * step)
        ratio = jnp.where(old == 0, -log_jump(new), ratio) + log_target(new) - log_target(old)
        return jnp.where(jnp.log(noise[2]) < ratio, new, old), None

    return fused(partial(lax.scan, attempt), start, noise[1:].reshape(-1, 3))[0]


def propose(
    rng_key: Array, position: Linked, statistics: Statistics, prior: LinkedPrior
) -> tuple[Linked, Array]:
    """Another standard deviation, which may be zero, with all the departures moved to suit it.

    The log acceptance ratio that comes with it lacks the change in the log determinants.
    """
    graphs, (centres, old, spec) = position.graphs, _parts(position, prior)
    scales, dof = each_group(effective_scales, graphs, prior.graph), statistics.dof[:, None, None]
    tilt = statistics.scatter * scales[:, :, None] * scales[:, None, :]
    inverse = each(invert, centres)[0]
    diagonal = jnp.diagonal(inverse, axis1=1, axis2=2)
    products = diagonal[:, :, None] * diagonal[:, None, :]
    information = dof * (products + inverse**2)
    edges = jnp.triu(centres != 0, 1)
    known = edges & jnp.isfinite(information)  # the centres alone need not be positive definite
    information, pull = (jnp.where(known, x, 0) for x in (information, dof * inverse - tilt))

    # The approximation takes the edges to be independent, so it reaches less far if they are not.
    # Two edges that meet are about as correlated as the variables at their other ends.
    linked = (known | known.mT).astype(old.dtype)
    meetings = jnp.triu(linked @ linked, 1)
    reach = lax.rsqrt(1 + 2 * jnp.sum(jnp.where(meetings > 0, meetings * inverse**2 / products, 0)))
    typical = information.sum() / jnp.maximum(known.sum(dtype=old.dtype), 1)
    noise = uniforms(rng_key, (centres.size + 1 + 3 * _PROPOSING_STEPS,), centres.dtype)
    new = _wander(old, spec, typical, reach, noise[centres.size :])

    before = Departure(old, information, normal_from(noise[: centres.size]).reshape(centres.shape))
    before = before.through(graphs.correlation - centres, pull, edges)
    after = before._replace(sd=new)
    sizes = jnp.where(edges, new * after.standard(pull), 0)
    correlation = centres + sizes + sizes.mT
    terms = after.log_weight(pull) - before.log_weight(pull)
    log_ratio = jnp.sum(jnp.where(edges, terms - tilt * (correlation - graphs.correlation), 0))
    graphs = graphs._replace(correlation=correlation)
    return position._replace(graphs=graphs, departure_sd=new), log_ratio


def redraw_sd(rng_key: Array, position: Linked, prior: LinkedPrior) -> Linked:
    """Move a positive standard deviation on its conditional given the departures."""
    centres, old, spec = _parts(position, prior)
    count = sum_pairs(centres != 0).astype(old.dtype)
    squares = sum_pairs((position.graphs.correlation - centres) ** 2)

    def log_density(sd: Array) -> Array:
        return spec.log_density(sd) - count * jnp.log(sd) - squares / (2 * sd**2)

    step = 2 * lax.rsqrt(2 * count + 2)
    noise = uniforms(rng_key, (_CENTRED_STEPS, 2), old.dtype)
    return position._replace(departure_sd=log_walk(log_density, old, step, noise))

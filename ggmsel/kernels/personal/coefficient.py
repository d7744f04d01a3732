"""Update one coefficient: its value in the population, its spread, and every person's value.

If the people's likelihoods are Gaussian, their values integrate out, and all three are drawn
jointly from their full conditional. The population's value then moves freely whether people differ
much or little. Otherwise the same draw under Gaussian approximations serves as a proposal, which a
Metropolis-Hastings step corrects.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid

from ggmsel.kernels.base import select
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.noise import log_logistic, log_student_kernel, logistic, student
from ggmsel.kernels.tools.randomness import gammas, normal_from
from ggmsel.models.people import SPREADS, EntryLikelihood, Quadratic, ScaleLikelihood

_WINDOW = 3
SHARED_UNIFORMS = 8  # what an update needs besides those for each person


class Coefficient(NamedTuple):
    population: Array
    spread: Array  # its place in `SPREADS`
    personal: Array


class NormalSlab(NamedTuple):
    """A prior under which the population's value is zero, or else normal."""

    log_odds: Array
    scale: Array | float
    log_spread_weights: Array
    linear: Array | float = 0.0  # the slope of a further term in the slab's logarithm
    absent_scale: Array | None = None  # if given, an absent value is normal too, with this scale


def draw_log_spread_weights(rng_key: Array, spreads: Array, counted: Array, like: Array) -> Array:
    """Draw the spreads' probabilities from their Dirichlet conditional, up to a common factor."""
    matches = (spreads.ravel() == jnp.arange(len(SPREADS))[:, None]) & jnp.ravel(counted)
    return jnp.log(gammas(rng_key, 1 + jnp.sum(matches, axis=1, dtype=like.dtype)))


def _draw_shared(
    noise: Array, old_spread: Array, likelihood: Quadratic, prior: NormalSlab
) -> tuple[Array, Array]:
    """Draw the population's value and the spread, with the people's values integrated out.

    The spread is drawn within a random window around the old one, which saves most of the work.
    """
    steps = jnp.arange(_WINDOW, dtype=jnp.int32)
    places = old_spread - (_WINDOW * noise[-1]).astype(jnp.int32) + steps
    chosen = places[:, None] == jnp.arange(len(SPREADS))
    spreads = jnp.sum(chosen * jnp.asarray(SPREADS, noise.dtype), axis=1)
    weights = jnp.max(jnp.where(chosen, prior.log_spread_weights, -jnp.inf), axis=1)
    (slope, curvature), at_zero = likelihood.pooled(spreads)
    absent, instead = log_sigmoid(-prior.log_odds), jnp.zeros_like(slope)
    if prior.absent_scale is not None:
        excess = curvature * prior.absent_scale**2
        variance = prior.absent_scale**2 / (1 + excess)
        absent += (slope**2 * variance - jnp.log1p(excess)) / 2
        instead = slope * variance + jnp.sqrt(variance) * normal_from(noise[1])
    slope, curvature = slope + prior.linear, curvature + 1 / prior.scale**2
    present = log_sigmoid(prior.log_odds)
    present += (slope**2 / curvature - jnp.log(curvature * prior.scale**2)) / 2
    either = jnp.logaddexp(present, absent)
    logs = weights + at_zero + either
    cumulative = jnp.sum((steps[:, None] >= steps) * jnp.exp(logs - logs.max()), axis=1)
    step = jnp.sum(cumulative[:-1] < noise[0] * cumulative[-1], dtype=jnp.int32)
    values = slope / curvature + normal_from(noise[1]) * lax.rsqrt(curvature)
    values = jnp.where(jnp.log(noise[2]) < present - either, values, instead)
    return take(values, step), take(places, step)


def _conditional(likelihood: Quadratic, population: Array, spread: Array) -> tuple[Array, Array]:
    return likelihood.personal(population, take(jnp.asarray(SPREADS, population.dtype), spread))


def draw_gaussian(
    noise: Array, spread: Array, likelihood: Quadratic, prior: NormalSlab
) -> Coefficient:
    """A Gibbs step. ``noise`` holds `SHARED_UNIFORMS` uniforms, and then one for each person."""
    shared = _draw_shared(noise[:SHARED_UNIFORMS], spread, likelihood, prior)
    mean, deviation = _conditional(likelihood, *shared)
    return Coefficient(*shared, mean + deviation * normal_from(noise[SHARED_UNIFORMS:]))


def _approximation(exact: EntryLikelihood | ScaleLikelihood) -> Quadratic:
    """Expand each likelihood at its mode shrunk towards the others', whatever the current values.

    The amount of shrinkage is DerSimonian and Laird's estimate from the modes.
    """
    modes = exact.mode()
    rough = exact.around(modes)
    total = rough.curvature.sum() + 1e-6
    mean = jnp.sum(rough.curvature * modes) / total
    excess = jnp.sum(rough.curvature * (modes - mean) ** 2 - (exact.rows > 0))
    return exact.around(rough.personal(mean, jnp.sqrt(jnp.maximum(excess, 0) / total))[0])


def _shift(
    noise: Array,
    old: Coefficient,
    exact: EntryLikelihood | ScaleLikelihood,
    log_prior: Callable[[Array], Array],
    step: Array,
) -> Coefficient:
    """Shift everyone's value alike, by a small step or to and from a population value of zero.

    Far from the mode the approximations are poor, and only this move makes progress.
    """
    born, dies = old.population == 0, (old.population != 0) & (noise[0] < 0.5)
    change = jnp.where(dies, -old.population, step * logistic(noise[1]))
    new = Coefficient(old.population + change, old.spread, old.personal + change)
    ratio = log_prior(new.population) - log_prior(old.population)
    ratio += jnp.sum(exact.log_likelihood(new.personal) - exact.log_likelihood(old.personal))
    birth_over_death = log_logistic(change, 0 * change, step) + jnp.log(2)
    ratio += jnp.where(dies, birth_over_death, 0) - jnp.where(born, birth_over_death, 0)
    return select(jnp.log(noise[2]) < ratio, new, old)


def update_corrected(
    noise: Array,
    old: Coefficient,
    exact: EntryLikelihood | ScaleLikelihood,
    proposal: NormalSlab,
    log_slab: Callable[[Array], Array],
) -> Coefficient:
    """Three Metropolis-Hastings steps. ``noise`` holds `SHARED_UNIFORMS`, and then two per person.

    The first is `_shift`. The second proposes new shared values, and keeps each person's
    standardised place in their approximate conditional. The third proposes a new place for each
    person. ``log_slab`` is the true log density of a population value that is present. At zero it
    is 0, unless zero is impossible.
    """
    likelihood = _approximation(exact)

    def log_prior(value: Array) -> Array:
        return log_slab(value) + log_sigmoid(jnp.where(value != 0, 1, -1) * proposal.log_odds)

    old = _shift(noise[4:], old, exact, log_prior, 2 * lax.rsqrt(likelihood.curvature.sum() + 10))

    def log_error(personal: Array) -> Array:
        return exact.log_likelihood(personal) - likelihood.log_likelihood(personal)

    def log_weight(point: Coefficient) -> Array:
        value, scale = point.population, proposal.scale
        proposed = -((value / scale) ** 2 + jnp.log(2 * jnp.pi * scale**2)) / 2
        return log_slab(value) - (value != 0) * proposed + jnp.sum(log_error(point.personal))

    mean, deviation = _conditional(likelihood, old.population, old.spread)
    places = (old.personal - mean) / deviation
    shared = _draw_shared(noise[:SHARED_UNIFORMS], old.spread, likelihood, proposal)
    mean, deviation = _conditional(likelihood, *shared)
    new = Coefficient(*shared, mean + deviation * places)
    new = select(jnp.log(noise[3]) < log_weight(new) - log_weight(old), new, old)

    def log_own_weight(personal: Array, places: Array) -> Array:
        return log_error(personal) - places**2 / 2 - log_student_kernel(places)

    mean, deviation = _conditional(likelihood, new.population, new.spread)
    uniforms, chances = noise[SHARED_UNIFORMS:].reshape(2, -1)
    personal = mean + deviation * student(uniforms)
    ratio = log_own_weight(personal, student(uniforms)) - log_own_weight(new.personal, places)
    return new._replace(personal=jnp.where(jnp.log(chances) < ratio, personal, new.personal))

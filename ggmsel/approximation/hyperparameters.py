"""What the prior learns: the density of edges, the slab's scale, the signs and the hubs.

Given the cavities, each pair is independent evidence about these. Every step of propagation takes
one damped step of Fisher scoring towards their posterior mode.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.approximation.algebra import off_diagonal
from ggmsel.approximation.hubs import averaged_probability, propensity_posterior, rank_grid
from ggmsel.models import Beta, EdgeScales, GraphPrior, InverseGamma
from ggmsel.models.hubs import Hubs
from ggmsel.models.structure import Fixed, Shared, structure_of

_FIRST_SLAB_SCALE, _FIRST_DEGREE = 0.15, 4.0
_SETTLING_STEPS, _STEPS_BEFORE_HUBS = 2, 5  # the first cavities are too rough to learn from
# More edges weaken each other's cavities, which scoring cannot see. Adding this share of the
# information that known edges would carry keeps it from overshooting.
_CAUTION = 0.15
_LONGEST_STEP = 0.3


class Hyperparameters(NamedTuple):
    """The last three hold one number each for the floor, the log slab scale and the log spread."""

    floor: Array  # the log odds of an edge between two variables without any propensity
    slab_scale: Array
    positive_share: Array
    spread: Array
    propensity: Array  # (p,): posterior means
    propensity_variance: Array
    propensity_gap: Array  # how far they still ask to move apart, as a root mean square
    rank_weights: Array  # (p, grid): the posterior of each variable's rank
    correction: Array  # of the pairs' surplus of edges, from integrating over the propensities
    remaining: Array  # the undamped scoring step, which vanishes at the fixed point
    gain: Array  # the multiple of that step to take
    error: Array  # approximate posterior standard deviations


class Pairs(NamedTuple):
    """What the hyperparameters learn from. The last two are given that the pair is an edge."""

    probability: Array
    log_bayes_factor: Array
    magnitude: Array  # the mean absolute partial correlation
    negative: Array  # the probability of a positive one, whose entry is negative


def check_prior(prior: GraphPrior) -> None:
    """Refuse, by name, the priors that propagation does not approximate."""
    refused = {
        "structure='communities'": type(structure_of(prior.inclusion)) not in (Fixed, Shared, Hubs),
        "a slab_scale for each edge (set shared_slab_scale=True)": isinstance(
            prior.slab_scale, EdgeScales
        ),
        "a fixed precision_scale": not isinstance(prior.precision_scale, InverseGamma),
        "a learned noise_variance": isinstance(prior.noise_variance, InverseGamma),
    }
    if names := [name for name, present in refused.items() if present]:
        raise ValueError(
            f"Expectation propagation cannot fit a prior with {' or '.join(names)}. "
            "Change the prior, or use method='mcmc'."
        )


def _density_prior(prior: GraphPrior) -> Beta | None:
    structure = structure_of(prior.inclusion)
    if isinstance(structure, Hubs):
        return structure.inclusion
    return structure.prior if isinstance(structure, Shared) else None


def mean_propensity(prior: GraphPrior, spread: Array) -> Array:
    """Under the prior. The baseline log odds are the floor plus twice this."""
    hubs = prior.inclusion
    return spread * jnp.exp(hubs.skew**2 / 2) if isinstance(hubs, Hubs) else 0 * spread


def initial_hyperparameters(size: int, prior: GraphPrior, dtype: jnp.dtype) -> Hyperparameters:
    structure = structure_of(prior.inclusion)
    lean = structure.slab_lean if isinstance(structure, Fixed) else None
    spread = jnp.asarray(structure.spread.median if isinstance(structure, Hubs) else 1.0, dtype)
    learned_slab = isinstance(prior.slab_scale, InverseGamma)
    density, propensity = min(0.2, _FIRST_DEGREE / size), mean_propensity(prior, spread)
    normal = jnp.exp(-(rank_grid(dtype) ** 2) / 2)
    return Hyperparameters(
        floor=jnp.log(density / (1 - density)).astype(dtype) - 2 * propensity,
        slab_scale=jnp.asarray(_FIRST_SLAB_SCALE if learned_slab else prior.slab_scale, dtype),
        positive_share=jnp.asarray(0.5 if lean is None else lax.logistic(2 * lean), dtype),
        spread=spread,
        propensity=jnp.full(size, propensity, dtype),
        propensity_variance=jnp.zeros(size, dtype),
        propensity_gap=jnp.zeros((), dtype),
        rank_weights=jnp.tile(normal / jnp.sum(normal), (size, 1)),
        correction=jnp.zeros((), dtype),
        remaining=jnp.zeros(3, dtype),
        gain=jnp.full(3, 0.5, dtype),
        error=jnp.zeros(3, dtype),
    )


def _prior_log_odds(hyper: Hyperparameters, prior: GraphPrior) -> Array:
    if _density_prior(prior) is None:
        return structure_of(prior.inclusion).log_odds(None)
    return hyper.floor + (hyper.propensity[:, None] + hyper.propensity[None, :])


def edge_probability(hyper: Hyperparameters, prior: GraphPrior, evidence: Array | float) -> Array:
    """Of every pair, given its log Bayes factor."""
    variance = hyper.propensity_variance[:, None] + hyper.propensity_variance[None, :]
    return off_diagonal(averaged_probability(_prior_log_odds(hyper, prior) + evidence, variance))


def _learn_hubs(
    hyper: Hyperparameters,
    hubs: Hubs,
    evidence: Array,
    probability: Array,
    expected: Array,
    pull: Array,
    stiffness: Array,
    neighbours: Array,
    dof: Array,
) -> tuple[Hyperparameters, Array, Array]:
    """Move the propensities, and give the gradient and the information of the log spread.

    ``pull`` and ``stiffness`` are the gradient and the curvature of the baseline's log prior.
    """
    information = jnp.sum(expected * (1 - expected), axis=1)
    log_odds = hyper.floor + hyper.propensity[:, None] + hyper.propensity[None, :]
    log_odds += (0.5 - probability) * hyper.propensity_variance
    # A surplus of edges that all variables share is for the floor to absorb, and makes no hub.
    surplus = jnp.sum(probability - expected) / 2 + hyper.correction + pull
    shift = jnp.log(jnp.clip(1 + 2 * surplus / jnp.sum(information), 0.1, 10))
    rate = 0.5 / (1 + (2 * shift) ** 2)  # while the floor is far off, the hubs wait for it
    posterior = propensity_posterior(
        hubs, hyper.spread, hyper.propensity, log_odds + shift, log_odds + evidence, neighbours, dof
    )
    gap, weights = posterior.mean - hyper.propensity, information / jnp.sum(information)
    move = jnp.clip(rate * gap, -1, 1)
    # The floor undoes what the propensities do together, so only the rest counts as a gap.
    hyper = hyper._replace(
        floor=hyper.floor - 2 * jnp.sum(weights * move),
        propensity=hyper.propensity + move,
        propensity_variance=(hyper.propensity_variance + posterior.variance) / 2,
        propensity_gap=jnp.sqrt(jnp.sum(weights * (gap - jnp.sum(weights * gap)) ** 2)),
        rank_weights=posterior.weights,
        correction=hyper.correction + rate * (posterior.surplus + pull),
    )
    scores, own = posterior.mean_rank / hubs.skew, hubs.spread.width**-2
    lift = 2 * hyper.spread * jnp.exp(hubs.skew**2 / 2)  # of the baseline above the floor
    gradient = jnp.sum(scores) - own * jnp.log(hyper.spread / hubs.spread.median) + pull * lift
    curvature = jnp.sum(scores**2) + own + jnp.abs(pull) * lift + stiffness * lift**2
    return hyper, gradient, curvature / (2 * rate)


def learn(
    hyper: Hyperparameters,
    prior: GraphPrior,
    pairs: Pairs,
    neighbours: Array,
    dof: Array,
    iteration: Array,
    trust: Array,
) -> Hyperparameters:
    """One step, shortened by ``trust``, which lies between 0 and 1."""
    probability, dtype, scale = pairs.probability, pairs.probability.dtype, hyper.slab_scale
    expected, edges = edge_probability(hyper, prior, 0.0), jnp.sum(probability) / 2
    # Each pair's part of the gradient, and the priors' gradients and curvatures.
    truncation = 1 / (scale * jnp.expm1(1 / scale))
    by_floor = probability - expected
    by_scale = probability * (pairs.magnitude / scale - 1 + truncation)
    gradient, curvature = [jnp.zeros((), dtype)] * 3, [jnp.ones((), dtype)] * 3

    if (density := _density_prior(prior)) is None:
        by_floor = jnp.zeros_like(by_floor)
    else:
        baseline = lax.logistic(hyper.floor + 2 * mean_propensity(prior, hyper.spread))
        pull = density.present - (density.present + density.absent) * baseline
        stiffness = (density.present + density.absent) * baseline * (1 - baseline)
        if isinstance(hubs := prior.inclusion, Hubs):
            moved, *spread = _learn_hubs(
                hyper,
                hubs,
                pairs.log_bayes_factor,
                probability,
                expected,
                pull,
                stiffness,
                neighbours,
                dof,
            )
            ready = iteration >= _STEPS_BEFORE_HUBS
            hyper = Hyperparameters(*(jnp.where(ready, *x) for x in zip(moved, hyper, strict=True)))
            gradient[2], curvature[2] = jnp.where(ready, spread[0], 0), spread[1]
            positive, negative = hubs.positive_share
            share = jnp.sum(probability * pairs.negative) / 2 + positive
            change = share / (edges + positive + negative) - hyper.positive_share
            rate = jnp.where(iteration >= _SETTLING_STEPS, 0.7, 0)
            hyper = hyper._replace(positive_share=hyper.positive_share + rate * change)
        gradient[0] = jnp.sum(by_floor) / 2 + hyper.correction + pull
        curvature[0] += stiffness
    if isinstance(prior.slab_scale, InverseGamma):
        gradient[1] = (
            jnp.sum(by_scale) / 2 - prior.slab_scale.shape + prior.slab_scale.scale / scale
        )
        curvature[1] = prior.slab_scale.shape
    else:
        by_scale = jnp.zeros_like(by_scale)

    both = jnp.sum(by_floor * by_scale) / 2
    of_floor = jnp.sum(by_floor**2) / 2 + curvature[0] + _CAUTION * edges
    of_scale = jnp.sum(by_scale**2) / 2 + curvature[1] + _CAUTION * edges
    determinant = of_floor * of_scale - both**2
    variances = jnp.stack([of_scale / determinant, of_floor / determinant, 1 / curvature[2]])
    crossed = both / determinant * jnp.stack([gradient[1], gradient[0], 0 * both])
    remaining = variances * jnp.stack(gradient) - crossed
    remaining = jnp.where(iteration >= _SETTLING_STEPS, remaining, 0)

    turned = remaining * hyper.remaining < 0
    gain = jnp.where(turned, jnp.maximum(hyper.gain / 2, 0.3), jnp.minimum(1.2 * hyper.gain, 3))
    gain = jnp.where(iteration >= _SETTLING_STEPS, gain, hyper.gain)
    move = trust * jnp.clip(gain * remaining, -_LONGEST_STEP, _LONGEST_STEP)
    return hyper._replace(
        floor=hyper.floor + move[0],
        slab_scale=scale * jnp.exp(move[1]),
        spread=hyper.spread * jnp.exp(move[2]),
        remaining=remaining,
        gain=gain,
        error=jnp.sqrt(variances),
    )


def unsettled(hyper: Hyperparameters, iteration: Array) -> Array:
    """The longest step that remains, or 1 until everything has begun to be learned."""
    longest = jnp.maximum(jnp.max(jnp.abs(hyper.remaining)), hyper.propensity_gap)
    return jnp.where(iteration > _STEPS_BEFORE_HUBS + 2, longest, 1)

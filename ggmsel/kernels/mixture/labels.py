"""Move rows between clusters, one at a time, given every slot's parameters."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import on_host
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.randomness import gammas, split, uniforms
from ggmsel.models.mixture import (
    FiniteMixture,
    Mixture,
    MixturePrior,
    cluster_sizes,
    concentration_of,
)


def pick(weights: Array, uniform: Array) -> Array:
    """An index along the last axis, in proportion to a few weights."""
    index = jnp.arange(weights.shape[-1])
    cumulative = jnp.sum(jnp.where(index[:, None] >= index, weights[..., None, :], 0), axis=-1)
    below = cumulative[..., :-1] < uniform[..., None] * cumulative[..., -1:]
    return jnp.sum(below, axis=-1, dtype=jnp.int32)


def finite_labels(
    rng_key: Array, labels: Array, log_likelihoods: Array, concentration: Array
) -> Array:
    """Draw the Dirichlet weights, then all labels at once; ``log_likelihoods`` is (rows, slots)."""
    weight_key, boost_key, label_key = split(rng_key, 3)
    dtype = log_likelihoods.dtype
    shapes = cluster_sizes(labels, log_likelihoods.shape[1]).astype(dtype) + concentration
    boosts = jnp.log(uniforms(boost_key, shapes.shape, dtype)) / shapes  # for shapes below 1
    log_weights = jnp.log(gammas(weight_key, shapes + 1)) + boosts
    probabilities = jax.nn.softmax(log_likelihoods + log_weights[None, :], axis=1)
    return pick(probabilities, uniforms(label_key, labels.shape, dtype))


def open_or_close(label: Array, others: Array, fits: Array, odds: Array, noise: Array) -> Array:
    """The paper's first step: a row tries an empty slot, or a lone row tries another's cluster.

    ``others`` counts the other rows by slot, and ``odds`` is ``concentration / (rows - 1)``.
    """
    alone = take(others, label) == 0
    weights = jnp.where(alone, others, others == 0).astype(fits.dtype)
    new = pick(weights, noise[0])
    ratio = take(fits, new) - take(fits, label) + jnp.log(jnp.where(alone, 1 / odds, odds))
    return jnp.where((take(weights, new) > 0) & (jnp.log(noise[1]) < ratio), new, label)


def reassign(label: Array, others: Array, fits: Array, odds: Array, noise: Array) -> Array:
    """The paper's second step: a row that is not alone is redrawn among the existing clusters."""
    fits = jnp.where(others > 0, fits, -jnp.inf)
    new = pick(others.astype(fits.dtype) * jnp.exp(fits - jnp.max(fits)), noise[2])
    return jnp.where(take(others, label) == 0, label, new)


def process_labels(
    rng_key: Array, labels: Array, log_likelihoods: Array, concentration: Array
) -> Array:
    """Neal's Algorithm 7, with the empty slots as its draws from the base measure."""
    rows, slots = log_likelihoods.shape
    odds = concentration / (rows - 1)

    def visit(sizes: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        label, fits, noise = inputs
        others = put(sizes, label, take(sizes, label) - 1)
        for step in open_or_close, reassign:
            label = step(label, others, fits, odds, noise)
        return put(others, label, take(others, label) + 1), label

    with on_host():
        return fused(
            lambda sizes, inputs: lax.scan(visit, sizes, inputs),
            cluster_sizes(labels, slots),
            (labels, log_likelihoods, uniforms(rng_key, (rows, 3), log_likelihoods.dtype)),
        )[1]


def relabel(rng_key: Array, mixture: Mixture, log_likelihoods: Array, prior: MixturePrior) -> Array:
    """Redraw every label in the way that suits the prior; ``log_likelihoods`` is (rows, slots)."""
    update = finite_labels if isinstance(prior.clusters, FiniteMixture) else process_labels
    return update(rng_key, mixture.labels, log_likelihoods, concentration_of(mixture, prior))

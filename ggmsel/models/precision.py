"""The prior of the precision matrix alone, with the shared hyperparameters integrated out."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from ggmsel.models.densities import InverseGamma, Slab, upper_triangle
from ggmsel.models.graph import (
    GraphPrior,
    initial_graph,
    log_jacobian,
    log_positive_definite,
    log_scale_prior,
    noise_variance_of,
    slab_of,
    with_precision,
)
from ggmsel.models.structure import structure_of

_NODES = 241


def log_shared_slabs(edges: Array, total: Array, prior: InverseGamma) -> Array:
    """The joint density of ``edges`` values whose magnitudes sum to ``total``, by quadrature."""
    # The integrand peaks near the untruncated conjugate mode, and no further right than
    # where truncation has made the slab flat and only the prior is left.
    shape = prior.shape + edges
    low = jnp.log((prior.scale + total) / shape) - 8 / jnp.sqrt(shape + 4)
    flatness = jnp.minimum(3 * total / jnp.maximum(edges, 1), 1) ** 8
    high = low + 30 / jnp.sqrt(shape) + jnp.where(edges > 0, flatness * 8, 0)
    scales = jnp.exp(jnp.linspace(low, high, _NODES))
    slab = Slab(scales)
    logs = (
        prior.log_density(scales) + jnp.log(scales) + edges * slab.log_peak() - slab.penalty(total)
    )
    return logsumexp(logs) + jnp.log((high - low) / (_NODES - 1))


def log_precision_prior(precision: Array, prior: GraphPrior) -> Array:
    """The log density of the diagonal and non-zero entries, up to the restriction's constant.

    The noise variance must be fixed.
    """
    size = len(precision)
    graph = with_precision(initial_graph(size, prior), precision, prior)
    present = upper_triangle(size) & (precision != 0)
    edges = jnp.sum(present, dtype=precision.dtype)
    selection = structure_of(prior.inclusion).log_marginal(present)
    if isinstance(prior.slab_scale, InverseGamma):
        total = jnp.sum(jnp.where(present, jnp.abs(graph.correlation), 0))
        slabs = log_shared_slabs(edges, total, prior.slab_scale)
    else:
        slabs = jnp.sum(jnp.where(present, slab_of(graph, prior).log_density(graph.correlation), 0))
    degrees = jnp.sum(precision != 0, axis=1, dtype=precision.dtype) - 1
    jacobian = jnp.sum(log_jacobian(jnp.sqrt(jnp.diagonal(precision)), degrees))
    jacobian += size * jnp.log(noise_variance_of(graph, prior) / 4) / 2
    restriction = log_positive_definite(precision)
    density = selection + slabs + log_scale_prior(graph, prior) + jacobian
    return jnp.where(restriction == 0, density, restriction)

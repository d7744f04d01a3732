"""A graph's iteration in the form that BlackJAX's sequential Monte Carlo calls.

The particles are `Graph`s, which `draw_prior` supplies. Such a sampler hands its kernel the whole
tempered log posterior of a particle. The other kernels know the prior and want the likelihood
alone, so the prior is taken off again here.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from ggmsel.hardware import full_precision
from ggmsel.kernels import general, gibbs
from ggmsel.kernels.general import GeneralState, init
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    log_prior,
    precision_of,
    statistics_of,
    with_precision,
)

__all__ = ["build_kernel", "init"]


def build_kernel(prior: GraphPrior, gaussian: bool = False) -> Callable[..., tuple[Any, Any]]:
    """Build the ``mcmc_step_fn`` of ``blackjax.adaptive_tempered_smc`` or ``tempered_smc``.

    Args:
        prior: The prior as arrays. The sampler's ``logprior_fn`` must be `models.log_prior` under
            it, and its ``loglikelihood_fn`` must depend on a particle only through `precision_of`.
        gaussian: Use the fast kernel. That is right only if the precision is that of Gaussian
            rows, which is not checked.

    Returns:
        ``kernel(rng_key, state, logdensity_fn)``, whose ``mcmc_init_fn`` is `init`.

    Example:
        >>> step = kernels.smc.build_kernel(prior, gaussian=True)
        >>> def tempered(graph):
        ...     likelihood = models.log_likelihood(models.precision_of(graph, prior), statistics)
        ...     return models.log_prior(graph, prior) + 0.5 * likelihood
        >>> state, info = jax.jit(step, static_argnums=2)(key, kernels.smc.init(start), tempered)
        >>> bool(info.positive_definite)
        True
    """

    @full_precision
    def kernel(
        rng_key: Array, state: GeneralState, logdensity_fn: Callable[[Graph], Array]
    ) -> tuple[GeneralState, Any]:
        def log_likelihood(precision: Array) -> Array:
            graph = with_precision(state.position, precision, prior)
            return logdensity_fn(graph) - log_prior(graph, prior)

        if not gaussian:
            return general.build_kernel()(rng_key, state, log_likelihood, prior)
        diagonal = jnp.diagonal(precision_of(state.position, prior))
        statistics = statistics_of(log_likelihood, diagonal)
        moved, info = gibbs.build_kernel()(rng_key, gibbs.init(state.position), statistics, prior)
        return GeneralState(moved.position), info

    return kernel

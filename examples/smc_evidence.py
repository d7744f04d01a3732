"""The evidence for a sparse graph against no edges at all, by BlackJAX's tempered SMC.

The particles start as exact draws from the prior, so its unknown constant is never needed.
"""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import ggmsel
from ggmsel import kernels, models

PARTICLES = 1000


def log_evidence(log_likelihood, size, prior, gaussian=False):
    prior = prior.for_kernels(size)
    smc = blackjax.adaptive_tempered_smc(
        logprior_fn=partial(models.log_prior, prior=prior),
        loglikelihood_fn=lambda graph: log_likelihood(models.precision_of(graph, prior)),
        mcmc_step_fn=kernels.smc.build_kernel(prior, gaussian),
        mcmc_init_fn=kernels.smc.init,
        mcmc_parameters={},
        resampling_fn=blackjax.smc.resampling.systematic,
        target_ess=0.7,
        num_mcmc_steps=2,
    )
    key, *keys = jax.random.split(jax.random.key(0), PARTICLES + 1)
    state = smc.init(jax.lax.map(lambda key: kernels.draw_prior(key, size, prior), jnp.stack(keys)))
    step, total = jax.jit(smc.step), 0.0
    while state.tempering_param < 1:
        key, step_key = jax.random.split(key)
        state, info = step(step_key, state)
        total += float(info.log_likelihood_increment)
    return total


def main():
    rows = ggmsel.simulate.rows(np.eye(4) - 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1)), 100)
    statistics = models.Statistics(jnp.asarray(rows.T @ rows), jnp.asarray(100.0))
    log_likelihood = partial(models.log_likelihood, statistics=statistics)
    sparse, empty = (
        log_evidence(log_likelihood, 4, ggmsel.Prior(inclusion=x), gaussian=True) for x in (0.3, 0)
    )
    print(f"Log evidence: {sparse:.1f} with a sparse graph, and {empty:.1f} with no edges")
    print("The data favour", "the graph" if sparse > empty else "no edges")


if __name__ == "__main__":
    main()

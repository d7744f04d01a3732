"""`SparsePrecision` with hubs and communities."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from scipy import stats

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts
from ggmsel.prior import resolve
from tests import reference
from tests.reference import LIMIT


@pytest.mark.slow
def test_a_model_with_communities_agrees_with_weighted_draws_of_the_prior():
    prior = ggmsel.Prior(precision_scale=dist.InverseGamma(4.0, 4.0), structure="communities")
    rows = ggmsel.simulate.rows(np.eye(3) * 1.4 - 0.4, 8)

    def model():
        precision = numpyro.sample("precision", SparsePrecision(3, prior))
        numpyro.sample("unrelated", dist.Normal(0, 1))
        numpyro.sample("rows", dist.MultivariateNormal(precision_matrix=precision), obs=rows)

    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=20_000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    present = np.asarray(mcmc.get_samples()["precision"])[:, *np.triu_indices(3, 1)] != 0
    batches = present.reshape(40, -1, 3).mean(axis=1)

    def worst(dof):
        mean, error = reference.weighted_posterior(
            resolve(prior, range(3)), rows.T @ rows * dof / 8, dof, 300_000
        )
        gap = batches.mean(axis=0) - mean[:3]
        return np.max(np.abs(gap) / np.hypot(stats.sem(batches), error[:3]))

    assert worst(8) < LIMIT
    assert worst(16) > LIMIT

"""Multivariate probit: yes-or-no answers whose latent normals have a sparse graph.

The latent normals are integrated out one at a time (Geweke, Hajivassiliou and Keane's method), with
a uniform variable for each answer. The answers are simulated from a chain.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr, ndtri
from numpyro.infer import MCMC

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts


def model(signs):
    size = signs.shape[1]
    mean = numpyro.sample("mean", dist.Normal(0, 1).expand([size]).to_event())
    # Answers say nothing of the latent normals' scales, so those are fixed.
    precision = numpyro.sample("precision", SparsePrecision(size, ggmsel.Prior(precision_scale=1)))
    places = numpyro.sample("places", dist.Uniform().expand(signs.shape).to_event())
    root, signs = jnp.linalg.cholesky(jnp.linalg.inv(precision)), jnp.asarray(signs)

    def answer(white, j):
        chance = ndtr(signs[:, j] * (mean[j] + white @ root[j]) / root[j, j])
        return white.at[:, j].set(-signs[:, j] * ndtri(places[:, j] * chance)), chance

    _, chances = jax.lax.scan(answer, jnp.zeros(signs.shape), jnp.arange(size))
    numpyro.factor("answers", jnp.log(chances).sum())


def main():
    truth = np.eye(4) - 0.45 * (np.eye(4, k=1) + np.eye(4, k=-1))
    signs = np.sign(ggmsel.simulate.rows(truth, 300))

    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), signs)

    probability = np.mean(np.asarray(mcmc.get_samples()["precision"]) != 0, axis=0)
    print("Edges:", np.argwhere(np.triu(probability, 1) > 0.5).tolist())


if __name__ == "__main__":
    main()

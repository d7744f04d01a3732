"""Non-centred random effects with a sparse graph, where near variables are likelier to be linked.

The effects are simulated from a chain, so the edges found should join neighbours, and the slope of
the edges' log odds on distance should be negative.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from numpyro.infer import MCMC

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts


def model(distances, rows):
    _, people, size = rows.shape
    intercept, slope = numpyro.sample("odds", dist.Normal(0, 2).expand([2]).to_event())
    graph = SparsePrecision(size, log_odds=intercept + slope * distances)
    root = jnp.linalg.cholesky(numpyro.sample("precision", graph))
    white = numpyro.sample("white", dist.Normal().expand([size, people]).to_event())
    noise = numpyro.sample("noise", dist.HalfNormal(3))
    numpyro.sample("rows", dist.Normal(solve_triangular(root.T, white).T, noise), obs=rows)


def main():
    distances = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    effects = ggmsel.simulate.rows(np.eye(5) - 0.45 * (distances == 1), 500)
    rows = effects + np.random.default_rng(1).normal(size=(2, 500, 5))

    kernel = gibbs_with_nuts(model, max_tree_depth=6)
    mcmc = MCMC(kernel, num_warmup=200, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), distances, rows)

    draws = jax.tree.map(np.asarray, mcmc.get_samples())
    probability = np.mean(draws["precision"] != 0, axis=0)
    print("Edges:", np.argwhere(np.triu(probability, 1) > 0.5).tolist())
    print(f"Slope of the log odds on distance: {draws['odds'][:, 1].mean():.1f}")


if __name__ == "__main__":
    main()

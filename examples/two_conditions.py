"""Two conditions that share edges, with heavy-tailed rows.

Both are simulated from a chain, but the second lacks the edge between variables 0 and 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import ggmsel
from ggmsel.numpyro import LinkedPrecisions, gibbs_with_nuts


def model(tables):
    precisions = numpyro.sample("precision", LinkedPrecisions(2, tables.shape[-1]))
    dof = numpyro.sample("dof", dist.Gamma(2, 0.1))
    for name, rows, precision in zip(("control", "treated"), tables, precisions, strict=True):
        root = jnp.linalg.cholesky(jnp.linalg.inv(precision))
        numpyro.sample(name, dist.MultivariateStudentT(dof, 0, root), obs=rows)


def main():
    control = np.eye(4) - 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1))
    treated = control.copy()
    treated[0, 1] = treated[1, 0] = 0
    tables = [ggmsel.simulate.rows(x, 300, seed=i) for i, x in enumerate((control, treated))]
    tables = tables / np.sqrt(np.random.default_rng(2).chisquare(5, (2, 300, 1)) / 5)

    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), tables)

    differs = np.mean(np.asarray(mcmc.get_samples()["precision_differs"]), axis=0)
    print("Pairs that differ:", np.argwhere(np.triu(differs, 1) > 0.9).tolist())


if __name__ == "__main__":
    main()

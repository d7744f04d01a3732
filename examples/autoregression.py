"""A vector autoregression whose innovations have a sparse graph.

The innovations are simulated from a chain, so the edges found should join neighbours.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts


def model(series):
    size = series.shape[1]
    typical = numpyro.sample("typical", dist.Normal(0, 0.5))
    persistence = numpyro.sample("persistence", dist.Normal(typical, 0.3).expand([size]).to_event())
    precision = numpyro.sample("precision", SparsePrecision(size))
    following = dist.MultivariateNormal(persistence * series[:-1], precision_matrix=precision)
    with numpyro.plate("time", len(series) - 1):
        numpyro.sample("series", following, obs=series[1:])


def main():
    series = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 6), 300)
    for time in range(1, len(series)):
        series[time] += 0.6 * series[time - 1]

    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), series)

    draws = jax.tree.map(np.asarray, mcmc.get_samples())
    print("Persistence, simulated as 0.6:", draws["persistence"].mean(axis=0).round(2))
    print(
        "Edges:", np.argwhere(np.triu(np.mean(draws["precision"] != 0, axis=0), 1) > 0.5).tolist()
    )


if __name__ == "__main__":
    main()

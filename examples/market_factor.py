"""Regress stock returns on the market, with a sparse graph on the residuals.

What is left once the market is accounted for is mostly links within a sector.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts


def model(market, returns):
    size = returns.shape[1]
    intercept = numpyro.sample("intercept", dist.Normal(0, 1).expand([size]).to_event())
    slope = numpyro.sample("slope", dist.Normal(0, 1).expand([size]).to_event())
    precision = numpyro.sample("precision", SparsePrecision(size))
    mean = intercept + slope * market[:, None]
    with numpyro.plate("days", len(returns)):
        numpyro.sample(
            "returns", dist.MultivariateNormal(mean, precision_matrix=precision), obs=returns
        )


def main():
    table = ggmsel.datasets.stocks().tail(250)
    table = (table - table.mean()) / table.std()
    # The market is the mean of the other stocks: with these in it, the residuals would sum to zero.
    stocks, market = table.iloc[:, ::2], table.iloc[:, 1::2].mean(axis=1)

    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), market.to_numpy(), stocks.to_numpy())

    probability = np.mean(np.asarray(mcmc.get_samples()["precision"]) != 0, axis=0)
    sectors = ggmsel.datasets.stock_sectors()
    for i, j in zip(*np.nonzero(np.triu(probability, 1) > 0.9), strict=True):
        first, second = stocks.columns[[i, j]]
        print(
            f"{first} ({sectors[first]}) -- {second} ({sectors[second]}): {probability[i, j]:.2f}"
        )


if __name__ == "__main__":
    main()

"""
A NumPyro model
===============

Regress stock returns on the market, with a sparse graph on the residuals. Which stocks still move
together? The returns derive from ``stockdata`` in the R package huge.
"""

# %%
# The market is the mean of twelve other stocks. With these twelve in it, the residuals would sum
# to zero.
import jax
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts, summarise

ggmsel.datasets.stocks().tail(250).to_csv("returns.csv", index=False)
table = ggmsel.read_table("returns.csv")
table = (table - table.mean()) / table.std()
stocks, market = table.iloc[:, ::2], table.iloc[:, 1::2].mean(axis=1)


# %%
# One site is a ``SparsePrecision``, and ``gibbs_with_nuts`` takes the place of ``NUTS``.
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


mcmc = MCMC(gibbs_with_nuts(model), num_warmup=300, num_samples=3000, progress_bar=False)
mcmc.run(jax.random.key(0), market.to_numpy(), stocks.to_numpy())

# %%
# ``summarise`` gives the site the tables, checks and plots of an ordinary fit.
residuals = summarise(mcmc, "precision", names=list(stocks))
sectors = ggmsel.datasets.stock_sectors()
ggmsel.plot.network(residuals, groups=sectors, fdr=0.05)

# %%
# What a paper would print:
edges, slopes = residuals.edges(fdr=0.05).query("selected"), mcmc.get_samples()["slope"].mean(0)
within = (edges["source"].map(sectors) == edges["target"].map(sectors)).sum()
print(
    f"The stocks' standardised slopes on the market ran from {slopes.min():.2f} to "
    f"{slopes.max():.2f}.\nGiven the market, {len(edges)} pairs were directly linked at a false "
    f"discovery rate of 5%,\nand {within} of them lay within a sector."
)

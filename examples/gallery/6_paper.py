"""
The paper's stock study
=======================

Talluri, Baladandayuthapani and Mallick fit nine stocks over 60 periods, list the most probable
graphs, and predict 13 further periods. Their table is not available, so the bundled returns stand
in for it. They derive from ``stockdata`` in the R package huge.
"""

# %%
# Daily returns are summed into 73 periods of 17 days.
import numpy as np
import numpyro.distributions as dist

import ggmsel

daily = ggmsel.datasets.stocks()[["XOM", "CVX", "COP", "OXY", "JPM", "BAC", "C", "GS", "D"]]
daily.groupby(daily.index // 17).sum().head(73).to_csv("periods.csv", index=False)
table = ggmsel.read_table("periods.csv")
past, future = table.head(60), table.tail(13)

# %%
# The paper's selection model gives each edge a penalty and an inclusion probability of its own.
# ``sampler="griddy"`` is its kernel, made exact by a Metropolis step.
prior = ggmsel.Prior(dist.InverseGamma(2.0, 0.5), dist.Beta(1.0, 1.0), shared_inclusion=False)
fit = ggmsel.fit(past, prior=prior, tails="gaussian", sampler="griddy", draws=5000, progress=False)
ggmsel.plot.network(fit, groups=ggmsel.datasets.stock_sectors(), edge_labels=True)

# %%
# No one graph is probable, so the edges' own probabilities are the better summary.
print(best := fit.top_graphs(3))
ggmsel.plot.edge_probability(fit)

# %%
# What a paper would print, after predicting each stock from the others:
errors = [fit.predict(future.assign(**{x: np.nan}))[x] - future[x] for x in future]
explained = 1 - np.mean(np.square(errors)) / np.mean(np.square(future - past.mean()))
sure = (f"{x.source}-{x.target}" for x in fit.edges().query("probability > 0.9").itertuples())
print(
    f"The most visited graph had a frequency of only {best['frequency'][0]:.4f}.\n"
    f"The links with a probability above 0.9 were {', '.join(sure)}.\n"
    f"In the 13 periods that were held out, the other stocks explained {explained:.0%} of a "
    "stock's variance."
)

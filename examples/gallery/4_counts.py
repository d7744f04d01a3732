"""
Counts
======

Ten taxa are counted in 300 samples from two sites, at very unequal sequencing depths. Which taxa
are directly associated?
"""

# %%
# The simulated log abundances form a chain, and the first taxon is commoner at the coast.
import numpy as np
import pandas as pd

import ggmsel

rng, chain = np.random.default_rng(0), ggmsel.simulate.precision("banded", 10)
site = rng.choice(["inland", "coast"], 300)
logs = 2.5 + ggmsel.simulate.rows(chain, 300, seed=rng) / 2
logs[:, 0] += site == "coast"
depths = rng.lognormal(0, 0.8, (300, 1))
reads = pd.DataFrame(rng.poisson(depths * np.exp(logs))).add_prefix("otu")
reads.assign(site=site).to_csv("reads.csv", index=False)

# %%
# Give the raw counts. Each sample's depth is learned, so it links nothing.
fit = ggmsel.fit("reads.csv", counts=True, covariates="site", progress=False)
print(fit.summary(3))
ggmsel.plot.network(fit, fdr=0.05)

# %%
# What a paper would print:
edges, effects = fit.edges(fdr=0.05).query("selected"), fit.effects()
shifted = effects.loc[effects["effect"].abs().idxmax()]
low, middle, high = np.exp(shifted[["effect_lower", "effect", "effect_upper"]].astype(float))
print(
    f"Allowing for depth and site, {len(edges)} pairs of taxa were directly associated at a false\n"
    f"discovery rate of 5%, and {(edges['partial_correlation'] < 0).sum()} of them negatively. "
    f"The share of {shifted['variable']} {shifted['level']} was\n"
    f"{middle:.2f} times that at the coast (95% interval {low:.2f} to {high:.2f})."
)

# %%
# Since this table is simulated, we can compare the graph with the truth.
print(f"Matthews' correlation: {ggmsel.metrics.mcc(fit.graph(fdr=0.05), chain):.2f}")

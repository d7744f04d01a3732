"""
Subtypes in a wide table
========================

120 genes are measured in 300 tumours. Do the tumours fall into subtypes, and are the genes wired
differently in them?
"""

# %%
# The simulated subtypes differ in the level of 30 genes, and the smaller one has lost the links
# among the first ten. As is usual, the file has a row for each gene.
import numpy as np
import pandas as pd

import ggmsel

first = ggmsel.simulate.precision("sparse", 120, density=0.015)
first[:10], first[:, :10] = 0, 0
first[:10, :10] = ggmsel.simulate.precision("banded", 10)
second = first.copy()
second[:10, :10] = np.eye(10)
rows = np.vstack([ggmsel.simulate.rows(first, 180), ggmsel.simulate.rows(second, 120, seed=1)])
rows[180:, -30:] += 2
genes = pd.DataFrame(rows.T).rename(index="g{}".format, columns="tumour{}".format)
genes.round(3).to_csv("expression.tsv", sep="\t", index_label="gene")

# %%
# The :doc:`approximation </approximation>` fits such a table in seconds. Its ``extend`` would go
# on with exact chains.
table = ggmsel.read_table("expression.tsv", transpose=True)
mixture = ggmsel.fit_mixture(table, 2, method="ep", progress=False)
print(mixture.summary(0))
ggmsel.plot.cluster_heatmap(mixture)

# %%
# A mixture's clusters borrow a pooled covariance, which blurs their differences. These subtypes are
# beyond doubt, so we compare them as known groups, whose edges are tied one by one.
print(f"The least certain tumour has a membership of {mixture.membership.max(axis=1).min():.2f}.")
subtypes = ggmsel.fit_groups(table, mixture.labels, method="ep", progress=False)
ggmsel.plot.differences(subtypes, fdr=0.05)

# %%
# What a paper would print:
sizes, differing = np.bincount(mixture.labels), subtypes.differences(fdr=0.1).query("selected")
counts = subtypes.edges(fdr=0.05).groupby("group")["selected"].sum().to_numpy()
pairs = (f"{x.source}-{x.target}" for x in differing.head(3).itertuples())
print(
    f"An approximate mixture divided the tumours into subtypes of {sizes[0]} and {sizes[1]},\n"
    f"whose networks had {counts[0]} and {counts[1]} edges at a false discovery rate of 5%.\n"
    f"At a rate of 10%, {len(differing)} pairs differed by more than 0.1, "
    f"among them {', '.join(pairs)}."
)

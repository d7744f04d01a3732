"""
A symptom network
=================

Five hundred people rate eight symptoms in words, and some refuse an item. Which symptoms are
directly linked, and which ones bridge mood and sleep?
"""

# %%
# We simulate the file that a survey tool would export. Only one link joins the two domains.
import numpy as np
import pandas as pd

import ggmsel

symptoms = ["sad", "guilt", "joyless", "worry", "fatigue", "insomnia", "waking", "restless"]
answers = ["never", "sometimes", "often", "always"]
precision = np.eye(8)
for i, j in (0, 1), (0, 2), (1, 3), (0, 3), (2, 4), (4, 5), (5, 6), (5, 7):
    precision[i, j] = precision[j, i] = -0.33
rng = np.random.default_rng(0)
levels = np.digitize(ggmsel.simulate.rows(precision, 500, seed=rng), [-0.3, 0.8, 1.8])
survey = pd.DataFrame(np.take(answers, levels), columns=symptoms)
survey.mask(rng.random(survey.shape) < 0.02, "refused").to_csv("survey.csv", index=False)

# %%
# The answers are ordered but not evenly spaced, so the copula uses only their ranks.
table = ggmsel.read_table("survey.csv", levels=answers, missing="refused")
fit = ggmsel.fit(table, copula=True, progress=False)
print(fit.summary(3))

domains = ["mood"] * 4 + ["sleep"] * 4
ggmsel.plot.network(fit, groups=domains, fdr=0.05, edge_labels=True, predictability=True)

# %%
# A gap in that picture may be an absent edge or an undecided one. Bayes factors tell them apart.
ggmsel.plot.evidence(fit)

# %%
# What a paper would print:
edges = fit.edges(fdr=0.05).query("selected")
strongest = edges.loc[edges["partial_correlation"].idxmax()]
bridges = fit.centrality(domains)["bridge_strength"].nlargest(2)
absent = (fit.bayes_factors()["evidence"] == "absent").sum()
print(
    f"At a false discovery rate of 5%, {len(edges)} of 28 pairs were directly linked,\n"
    f"and the data gave evidence against {absent} others. The strongest link was between\n"
    f"{strongest.source} and {strongest.target} (partial correlation "
    f"{strongest.partial_correlation:.2f}, 95% interval {strongest.lower:.2f} to "
    f"{strongest.upper:.2f}).\nThe two domains were bridged by {' and '.join(bridges.index)}."
)

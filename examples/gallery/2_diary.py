"""
A diary
=======

Sixty people report four moods, five times a day for a week. What predicts the next report, what
goes together within one, and what goes together between people?
"""

# %%
# In the simulated file, stress predicts the next report's tiredness. People who are usually
# stressed are usually sad, and a tenth of the prompts go unanswered.
import itertools

import numpy as np
import pandas as pd

import ggmsel

moods, rng = ["stress", "sad", "tired", "alert"], np.random.default_rng(0)
means = rng.normal(size=(60, 4))
means[:, 1] += means[:, 0]
lags, within = 0.3 * np.eye(4), np.eye(4)
lags[0, 2], within[2, 3], within[3, 2] = 0.25, 0.4, 0.4
deviations, prompts = np.zeros((60, 4)), []
for day, beep in itertools.product(range(7), range(5)):
    deviations = deviations @ lags + ggmsel.simulate.rows(within, 60, seed=rng)
    answers = pd.DataFrame(means + deviations, columns=moods)
    prompts.append(answers.assign(id=range(60), day=day, beep=beep))
pd.concat(prompts).sample(frac=0.9, random_state=0).round(2).to_csv("diary.csv", index=False)

# %%
# With two time columns, a lag never crosses the night. If people differed in their networks, the
# fit would warn, and ``random_effects=True`` would give each their own.
fit = ggmsel.fit("diary.csv", subject="id", time=["day", "beep"], progress=False)
print(fit.summary(3))
ggmsel.plot.panel_networks(fit, fdr=0.05, edge_labels=True)

# %%
# What a paper would print:
for x in fit.temporal_edges(fdr=0.05).query("selected and source != target").itertuples():
    print(
        f"Being higher than usual on {x.source} predicted {x.target} at the next prompt\n"
        f"(standardised lag {x.coefficient:.2f}, 95% interval {x.lower:.2f} to {x.upper:.2f})."
    )
for where, graph in {"Within a prompt": fit, "Between people": fit.between}.items():
    for x in graph.edges(fdr=0.05).query("selected").itertuples():
        print(
            f"{where}, {x.source} and {x.target} had a partial correlation of "
            f"{x.partial_correlation:.2f} ({x.lower:.2f} to {x.upper:.2f})."
        )

"""
Two groups
==========

986 people answered eight items on boredom, in English or in French (Martarelli et al. 2023, CC BY
4.0). Do the items hang together in the same way in both languages?
"""

# %%
# The answers run from 1 to 7, so we use the copula. The groups are fitted together, and borrow
# strength as far as they agree.
import ggmsel

ggmsel.datasets.boredom().to_csv("boredom.csv", index=False)
fits = ggmsel.fit_groups("boredom.csv", "language", copula=True, progress=False)
print(fits.summary(0))

# %%
# A yellow band would mark an edge that probably differs outright.
ggmsel.plot.differences(fits)

# %%
# A paper would answer three questions, :doc:`in this order </groups>`. It should also pass on the
# summary's warning that heavy tails may have inflated the Bayes factor.
evidence, total = fits.evidence(), fits.centrality_differences("en", "fr").iloc[0]
differences = fits.differences("en", "fr", fdr=0.05)
print(
    f"The Bayes factor that the networks differ at all was {'at least ' * evidence['is_bound']}"
    f"{evidence['bayes_factor']:.3g},\nand edges departed from their common values with a standard "
    f"deviation of {evidence['departure_sd']:.3f}.\n"
    f"Total strength in English less that in French was {total['difference']:.2f} "
    f"(95% interval {total['lower']:.2f} to {total['upper']:.2f}).\n"
    f"At a false discovery rate of 5%, {differences['selected'].sum()} of the {len(differences)} "
    "pairs differed by more than 0.1."
)

"""What each sheet is called and what it says, in the report's order."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd


class Caption(NamedTuple):
    heading: str
    text: str
    rank: Callable[[pd.DataFrame], pd.Series] | None = None  # a long sheet keeps its highest rows


def _probability(table: pd.DataFrame) -> pd.Series:
    """Rank rows by their probability, which is that of exceeding a size if one was chosen."""
    return table.get("probability_exceeds", table["probability"])


# What a caption adds if its sheet has the column.
REMARKS = {
    "probability_exceeds": "Probability exceeds is that of a partial correlation above the chosen "
    "size.",
    "settled": "An edge is settled if its estimate has converged, so that a longer run would "
    "hardly change it.",
    "probability_only_one": "Probability only one is that of an edge in one of the two and none in "
    "the other.",
    "degree": "Degree is the expected number of edges: every pair counts by its probability, "
    "whether or not it is selected.",
    "scale": "Where the scale is latent, the figures are those of the normal scores or log "
    "abundances behind the cells.",
    "observed_mean": "The observed mean is the mean answer that the latent one implies.",
    "observed_r_squared": "Observed r squared is that of a linear regression on the other cells "
    "themselves, with counts taken as log(1 + count).",
    "row": "A row is named by its label. Rows that had none are numbered from 0.",
    "cluster_in_mode_1": "A rival mode's clusters are numbered to match the reported ones as "
    "closely as they can.",
}
SHEETS = {
    "edges": Caption(
        "Edges",
        "The probability that two variables are directly linked; their correlation once all the "
        "others are accounted for, with its 95% interval; and how much the probability would "
        "change in a longer run (mc error).",
        _probability,
    ),
    "bayes_factors": Caption(
        "Evidence for and against edges",
        "A gap in the network may mean evidence that an edge is absent, or too little evidence "
        "either way. The Bayes factor is an edge's posterior odds over its prior odds: above 3 the "
        "edge is called present, and below 1/3 absent.",
        lambda x: x["bayes_factor"],
    ),
    "differences": Caption(
        "Differences",
        "The first partial correlation less the second, with its 95% interval, and the "
        "probability that they differ by more than 0.1.",
        lambda x: x["probability_differs"],
    ),
    "common_edges": Caption(
        "The common graph",
        "The probability that most groups have the edge, and its median partial correlation; "
        "then the probabilities that all groups have it with one value, apart from small "
        "departures, and that it differs outright.",
        _probability,
    ),
    "departures": Caption(
        "Departures",
        "The probability that a group's edge has a value that most groups do not share, by more "
        "than the small departures that any edge may have.",
        _probability,
    ),
    "changes": Caption(
        "Changes",
        "The probability that an edge changes from one group to the next by more than the small "
        "departures that any edge may have, and by how much.",
        _probability,
    ),
    "temporal_edges": Caption(
        "Temporal edges",
        "The probability that the source predicts the target's next value, given all the other "
        "variables, and the coefficient for standardised columns with its 95% interval. Where "
        "every lag is present, a lag counts only if it has its estimated sign and exceeds 0.02.",
        _probability,
    ),
    "temporal_variables": Caption(
        "Variables over time",
        "Sums of the cross lags that lead to each variable (in) and from it (out): absolute "
        "(strength) and signed (expected influence), with 95% intervals.",
        lambda x: x["out_strength"],
    ),
    "temporal_bayes_factors": Caption(
        "Evidence for and against temporal edges",
        "Each cross lag's posterior odds over its prior odds: above 3 it is called present, and "
        "below 1/3 absent. Where every lag is present, absent means smaller than 0.02.",
        lambda x: x["bayes_factor"],
    ),
    "between_edges": Caption(
        "Edges between people",
        "Direct links among people's means: whether those who are usually high on one variable "
        "are usually high on another, given their other means. The columns are those of the edges.",
        _probability,
    ),
    "temporal_differences": Caption(
        "Differences in temporal edges",
        "The first group's lag less the second's, with its 95% interval, and the probability that "
        "they differ by more than 0.1. Each group's lags were estimated from its own rows.",
        lambda x: x["probability_differs"],
    ),
    "between_differences": Caption(
        "Differences in edges between people",
        "The first group's partial correlation among people's means less the second's. The columns "
        "are those of the differences. Each group's graph was estimated from its own people.",
        lambda x: x["probability_differs"],
    ),
    "variation": Caption(
        "Variation between people",
        "The standard deviation (sd) of the people's own partial correlations or lags, with its "
        "95% interval. Where it is large, the population's edge describes few individuals.",
        lambda x: x["sd"],
    ),
    "personal_edges": Caption(
        "Personal edges",
        "Each person's own partial correlations and lags, shrunk towards the population's, with "
        "95% intervals. None is exactly zero, so the probability is that of a size above 0.1.",
        _probability,
    ),
    "person_means": Caption(
        "People's means",
        "Each person's mean on each variable, shrunk towards the others', with its 95% interval.",
    ),
    "variables": Caption(
        "Variables",
        "Sums of each variable's partial correlations: absolute (strength), signed (expected "
        "influence), and both across communities alone (bridge); and the share of its variance "
        "that the others explain (r squared). A hub score, if the prior learns one, is the "
        "propensity for edges over that of the median variable. All have 95% intervals.",
        lambda x: x["strength"],
    ),
    "stability": Caption(
        "Stability",
        "The correlation between these estimates and those of 20 refits without a share of the "
        "sample, with its 5% and 95% quantiles. The stability coefficient is the largest share up "
        "to which the lower quantile is at least 0.7. It should be 0.25 or more, and better 0.5.",
    ),
    "edge_stability": Caption(
        "Stability of each edge",
        "The share of the refits that select the edge, for each share of the sample dropped.",
        _probability,
    ),
    "centrality_differences": Caption(
        "Differences in centrality",
        "The first group's measure less the second's, with its 95% interval. What the two "
        "probabilities leave is that of no difference at all.",
        lambda x: (x["probability_greater"] - x["probability_less"]).abs() + (x["variable"] == ""),
    ),
    "effects": Caption(
        "Effects of covariates",
        "How one unit of a covariate, or a level against the first level, shifts a variable's "
        "mean, with its 95% interval. A copula's effects are in normal scores, and those "
        "on counts in log abundance.",
        lambda x: x["effect"].abs() / (x["effect_upper"] - x["effect_lower"]),
    ),
    "loadings": Caption(
        "Hidden factors",
        "What one standard deviation of a factor adds to each variable. Only the space that the "
        "factors span is identified: these are its principal axes.",
    ),
    "forecast": Caption(
        "Forecasts",
        "Each variable's next values after the last row, with 95% intervals.",
        lambda x: -x["step"],
    ),
    "row_weights": Caption(
        "Row weights",
        "An ordinary row has a weight near 1, and a wild one near 0. An outlier is too far out "
        "for a Gaussian.",
        lambda x: -x["weight"],
    ),
    "clusters": Caption(
        "Clusters", "Each row's most probable cluster, and its probability of being in each."
    ),
    "modes": Caption(
        "Rival clusterings",
        "Mode 0 is the one reported. Each rival has an estimate of its log evidence relative to "
        "that, the rows that it puts in another cluster, and the chains that stayed in it.",
    ),
    "imputed": Caption("Missing cells", "Each one's posterior mean, with its 95% interval."),
    "assumptions": Caption(
        "Assumptions",
        "Checks on what the model leaves unexplained. Each value must stay below its limit.",
    ),
}

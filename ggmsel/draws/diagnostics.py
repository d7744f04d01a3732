"""Whether the chains agree, judged on scalar summaries and on the edges themselves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.trace import Trace

_EDGE_LIMITS, _EDGE_GOALS = (0.05, 0.4, 0.2), (0.03, 0.3, 0.1)
_FEW_PAIRS = 1000
_SUPERCHAINS, _FEWEST_NESTED = range(8, 3, -1), 8  # how many there may be, and the chains of each


def superchains(chains: int) -> int:
    """How many groups of chains the diagnostics compare. The chains of a group share their start.

    Many chains are each too short to be compared, but their groups are not (Margossian and others
    2024). Fewer chains, or a number that no count of groups divides, are compared singly.
    """
    counts = (x for x in _SUPERCHAINS if chains % x == 0 and chains >= x * _FEWEST_NESTED)
    return next(counts, chains)


def by_superchain(values: np.ndarray) -> np.ndarray:
    """Divide the first axis, which is that of the chains, into (superchains, chains in each)."""
    return values.reshape(superchains(len(values)), -1, *values.shape[1:])


class Check(NamedTuple):
    """One diagnostic. ``limit`` decides convergence, and a run aims at the stricter ``goal``."""

    name: str
    value: float
    limit: float
    goal: float
    at_least: bool = False

    def meets(self, threshold: float) -> bool:
        """False for NaN."""
        return bool(self.value >= threshold if self.at_least else self.value <= threshold)

    @property
    def relaxed_goal(self) -> float:
        """Three quarters of the way from the goal to the limit. An infinite goal stays so."""
        return (self.goal + 3 * self.limit) / 4

    @property
    def out_of_reach(self) -> bool:
        """Whether four times the draws would still fail, even if the chains began to mix well.

        For every check, that holds from about five times the limit's distance from the goal.
        """
        distance, margin = abs(self.value - self.goal), abs(self.limit - self.goal)
        return not self.meets(self.limit) and distance > 5 * margin

    def __str__(self) -> str:
        bound = "at least" if self.at_least else "at most"
        return f"{self.name} is {self.value:.3g} (should be {bound} {self.limit:g})"


class EdgeEstimates(NamedTuple):
    """Edge probabilities by chain (chains, pairs), and the pooled estimate's standard error."""

    by_chain: np.ndarray
    error: np.ndarray

    @property
    def gap(self) -> np.ndarray:
        """How far apart the chains are on each pair, or their superchains if they have any."""
        return np.ptp(np.clip(by_superchain(self.by_chain).mean(axis=1), 0, 1), axis=0)


def batch_error(sums: Sequence[np.ndarray], lengths: np.ndarray) -> np.ndarray:
    """The standard error of a mean from batch sums, each (chains, pairs).

    Batches are measured from the mean of all chains, so chains stuck apart raise it. Chains
    that share a start are not independent, so each superchain is then one batch.
    """
    if (starts := superchains(chains := len(sums[0]))) < chains:
        pooled = by_superchain(np.sum(sums, axis=0, dtype=float)).mean(axis=1)
        return np.std(pooled / lengths.sum(), axis=0, ddof=1) / np.sqrt(starts)
    count, total = chains * len(sums), chains * lengths.sum()
    if count < 2:
        return np.full(sums[0].shape[1], 0.5)
    mean = sum(batch.sum(axis=0, dtype=float) for batch in sums) / total
    squares = sum(
        length * np.sum((batch / length - mean) ** 2, axis=0)
        for batch, length in zip(sums, lengths, strict=True)
    )
    return np.sqrt(squares / ((count - 1) * total))


def summed_estimates(trace: Trace) -> EdgeEstimates:
    """Estimates from every iteration's report."""
    error = batch_error(trace.batches, trace.batch_lengths())
    return EdgeEstimates(trace.totals["edges"] / trace.length, error)


def counted_estimates(draws: GraphDraws) -> EdgeEstimates:
    """Estimates from the stored indicators alone."""
    length = len(draws) // draws.chains
    present = draws.with_values(np.ones(draws.partial.nnz))
    batches = np.array_split(np.arange(length), min(4, length))
    sums = [
        np.array([present[chain * length + batch].sum(axis=0) for chain in range(draws.chains)])
        for batch in batches
    ]
    return EdgeEstimates(
        np.sum(sums, axis=0) / length, batch_error(sums, np.array([*map(len, batches)]))
    )


def _normal_scores(values: np.ndarray) -> np.ndarray:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - counts / 2
    return ndtri(ranks / values.size)[inverse].reshape(values.shape)


def _variances(values: np.ndarray) -> tuple[float, float]:
    """The variance within chains, and the estimate that also counts their disagreement."""
    within = values.var(axis=1, ddof=1).mean()
    if len(values) == 1:
        return (values.var(),) * 2
    return within, values.var(axis=1).mean() + values.mean(axis=1).var(ddof=1)


def split_rhat(values: np.ndarray) -> float:
    """R-hat over the halves of each chain (Gelman et al., 2013), for (chains, draws)."""
    half = values.shape[1] // 2
    within, overall = _variances(np.concatenate([values[:, :half], values[:, -half:]]))
    return np.sqrt(overall / within)


def nested_rhat(values: np.ndarray) -> float:
    """R-hat between superchains (Margossian and others 2024), for (chains, draws)."""
    nested = by_superchain(values)
    means = nested.mean(axis=2)
    within = means.var(axis=1, ddof=1).mean() + nested.var(2, ddof=int(values.shape[1] > 1)).mean()
    return np.sqrt(1 + means.mean(axis=1).var(ddof=1) / within)


def effective_size(values: np.ndarray) -> float:
    """The effective sample size by Geyer's (1992) initial monotone sequence."""
    length, (within, overall) = values.shape[1], _variances(values)
    spectrum = np.fft.rfft(values - values.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / overall)
    first, *later = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    return values.size / (2 * (first + np.minimum.accumulate(np.maximum(later, 0)).sum()) - 1)


def scalar_checks(scalars: dict[str, np.ndarray]) -> list[Check]:
    """Rank-normalised split R-hat and effective size of each (chains, draws) series.

    Nested chains get the nested R-hat, and the effective size of their superchains laid end to end.
    A series that is one constant in every chain has nothing to show. Chains stuck at
    different constants, NaNs and runs too short to tell all fail.
    """
    checks = []
    for name, values in scalars.items():
        starts = superchains(len(values))
        kind, rhat_of = ("nested ", nested_rhat) if starts < len(values) else ("", split_rhat)
        if values.size < 8 * starts or np.isnan(values).any():
            rhat, size = np.inf, 0.0
        elif np.ptp(values) == 0:
            continue
        else:
            scores = _normal_scores(values)
            with np.errstate(divide="ignore", invalid="ignore"):
                rhat, size = rhat_of(scores), effective_size(scores.reshape(starts, -1))
            # Antithetic draws can make the estimated autocorrelation time negative.
            size = values.size if size < 0 else min(size, values.size)
        checks.append(Check(f"{kind}R-hat of the {name}", float(rhat), 1.1, 1.03))
        checks.append(Check(f"effective sample size of the {name}", float(size), 50, 150, True))
    return checks


def _edge_measures(estimates: EdgeEstimates, draws: GraphDraws) -> tuple[np.ndarray, ...]:
    """Each edge's Monte Carlo error, gap between chains, and R-hat less one if it is likely."""
    starts = superchains(draws.chains)
    means = draws.group_means(draws.partial.data, starts)
    squares = draws.group_means(draws.partial.data**2, starts)
    within = np.mean(squares - means**2, axis=0)
    between = np.var(means, axis=0, ddof=min(1, starts - 1))
    likely = estimates.by_chain.mean(axis=0) > 0.5
    excess = np.sqrt(1 + likely * between / np.maximum(within, 1e-300)) - 1
    return estimates.error, estimates.gap, excess


def unsettled_edges(estimates: EdgeEstimates, draws: GraphDraws) -> np.ndarray:
    """The edges that fail a limit as it stands for a small graph."""
    measures = zip(_edge_measures(estimates, draws), _EDGE_LIMITS, strict=True)
    return ~np.all([values <= limit for values, limit in measures], axis=0)


def edge_checks(estimates: EdgeEstimates, draws: GraphDraws, where: str = "") -> list[Check]:
    """The worst edge by three measures.

    By chance alone the worst of many edges lies further out, as the root of the logarithm of
    their number, and the limits follow. Chains stuck apart on an edge fail at any size.
    """
    allowance = np.sqrt(np.clip(np.log(len(estimates.error)) / np.log(_FEW_PAIRS), 1, 2.5))
    names = (
        "Monte Carlo error of an edge probability",
        "gap between chains in an edge probability",
        "R-hat of a partial correlation",
    )
    parts = names, _edge_measures(estimates, draws), _EDGE_LIMITS, _EDGE_GOALS
    return [
        Check(
            f"largest {name}{where}",
            *(base + x for x in (values.max(), limit * slack, goal * slack)),
        )
        for name, values, limit, goal, base, slack in zip(
            *parts, (0, 0, 1), (allowance, allowance, allowance**2), strict=True
        )
    ]

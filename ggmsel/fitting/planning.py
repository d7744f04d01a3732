"""Simulate studies of several sizes, to see how much of a network each would recover."""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy
from jax import lax

from ggmsel import approximation, simulate
from ggmsel.approximation.hyperparameters import check_prior
from ggmsel.approximation.programs import call
from ggmsel.approximation.propagation import MOST_STEPS
from ggmsel.errors import ConvergenceWarning, warn, whole_number
from ggmsel.hardware import each, prefers_batches
from ggmsel.models import GraphPrior, Statistics
from ggmsel.prior import Prior, resolve
from ggmsel.results import network
from ggmsel.results.posterior import GraphPosterior
from ggmsel.sampling.control.placement import Device, Hardware

_FEWEST_ROWS, _MOST_ROWS = 5, 20_000
_ENTRIES_AT_ONCE = 2**22  # of the replicates' matrices, which then work in about 1.5 GB
_ROUNDING = 1e-8  # a smaller partial correlation is a zero that went through a matrix inversion
_MEASURES = "sensitivity", "false_share", "weight_correlation", "weight_error"


def _drawn_truths(source: GraphPosterior, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    data = source._data  # noqa: SLF001
    if data.margin.all_latent or data.missing.any() or data.factors or not data.study.is_blank:
        warn(
            "plan simulates complete, independent Gaussian rows. Ranks, counts, gaps, covariates, "
            "factors and repeated measures leave less information, so a study like this fit's may "
            "need more rows than shown.",
            UserWarning,
        )
    draws = source._draws  # noqa: SLF001
    blocks = draws.precisions(rng.integers(len(draws), size=count))
    return [matrix for _, block in blocks for matrix in block]


def _given_truth(source: Any) -> np.ndarray:
    try:
        matrix = np.array(source, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    valid = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 1
    if valid and np.isfinite(matrix).all() and np.diagonal(matrix).min() > 0:
        matrix /= np.sqrt(np.outer(np.diagonal(matrix), np.diagonal(matrix)))
        if np.allclose(matrix, matrix.T, atol=1e-6) and np.linalg.eigvalsh(matrix)[0] > 0:
            if len(matrix) > 3 and np.abs(matrix).min() > _ROUNDING:
                warn(
                    "The precision matrix has no zeros, so every pair counts as an edge to be "
                    "found. If it is a fit's posterior mean, pass the fit itself.",
                    UserWarning,
                )
            return matrix
    raise ValueError(
        "source must be one graph (a fit, one group's fit or one of a mixture's components), or a "
        "symmetric positive-definite precision matrix."
    )


def _sample_correlation(truth: np.ndarray, rows: int, rng: np.random.Generator) -> np.ndarray:
    """The scatter of very many rows is drawn from its Wishart distribution, without the rows."""
    if rows <= max(_MOST_ROWS, len(truth)):
        return np.asarray(np.corrcoef(simulate.rows(truth, rows, seed=rng).T))
    scatter = scipy.stats.wishart(float(rows - 1), np.linalg.inv(truth)).rvs(random_state=rng)
    roots = np.sqrt(np.diagonal(scatter))
    return scatter / np.outer(roots, roots)


def _approximate_fits(correlations: Any, dof: Any, prior: GraphPrior) -> tuple[Any, ...]:
    """Each pair's edge probability and mean partial correlation, and whether each fit converged."""

    def fit(correlation: Any) -> tuple[Any, ...]:
        statistics = Statistics(dof * correlation, dof)

        def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, info = approximation.step(carry[0], statistics, prior)
            return state, carry[1] + 1, info.converged

        start = approximation.init(statistics, prior), 0, False
        state, _, converged = lax.while_loop(lambda x: (x[1] < MOST_STEPS) & ~x[2], step, start)
        found = approximation.edge_marginals(state, jax.numpy.triu_indices(len(correlation), 1))
        return found.probability, found.probability * found.centre, converged

    return each(fit, correlations)


def _fitted(
    truths: list[np.ndarray], rows: int, prior: GraphPrior, rng: np.random.Generator
) -> Iterator[tuple[Any, ...]]:
    """`_approximate_fits` of a table from each truth. An accelerator takes many at a time."""
    batch = max(_ENTRIES_AT_ONCE // truths[0].size, 1) if prefers_batches() else 1
    for start in range(0, len(truths), batch):
        found = np.stack([_sample_correlation(x, rows, rng) for x in truths[start : start + batch]])
        with jax.enable_x64(True):
            fits = jax.device_get(call(_approximate_fits, found, np.float64(rows - 1), prior))
        yield from zip(*fits, strict=True)


def _scores(
    truth: np.ndarray, selected: np.ndarray, estimate: np.ndarray, min_size: float
) -> list[float]:
    """The `_MEASURES` of one simulated study; NaN where one is undefined."""
    wanted, absent = np.abs(truth) > max(min_size, _ROUNDING), np.abs(truth) <= _ROUNDING
    varies = np.ptp(truth) > _ROUNDING and np.ptp(estimate) > 0
    return [
        selected[wanted].mean() if wanted.any() else np.nan,
        np.sum(selected & absent) / max(selected.sum(), 1),
        np.corrcoef(truth, estimate)[0, 1] if varies else np.nan,
        np.abs(estimate - truth)[wanted].mean() if wanted.any() else np.nan,
    ]


def plan(
    source: Any,
    rows: int | Iterable[int],
    *,
    replicates: int = 20,
    fdr: float | None = None,
    min_size: float = 0.0,
    prior: Prior | None = None,
    level: float = 0.95,
    seed: int = 0,
    device: Device = "auto",
) -> pd.DataFrame:
    """Estimate how much of a network a study of each size would recover.

    The answer is approximate: each simulated table of independent Gaussian rows is fitted by
    expectation propagation, and not by Markov chains.

    Args:
        source: A fit, whose posterior gives each replicate a true network of its own, or a
            precision matrix, whose zeros are the absent edges.
        rows: The sample sizes to try.
        replicates: How many studies to simulate at each size.
        fdr: Selects the edges, as in `Fit.graph`.
        min_size: Count only the true edges whose absolute partial correlation exceeds this, for
            ``sensitivity`` and ``weight_error``. Selecting a smaller edge is still not false.
        prior: The prior under which the simulated tables are fitted.
        level: The share of replicates that lie between a measure's ``_lower`` and ``_upper``.
        seed: The same seed gives the same result.
        device: As in `fit`. A GPU fits the replicates of one size together.

    Returns:
        One row for each number of ``rows``, with the means over the replicates of ``sensitivity``
        (the share of true edges that are selected), ``false_share`` (the share of selected edges
        that are not true), ``weight_correlation`` (between the true and the estimated partial
        correlations of all pairs) and ``weight_error`` (the mean absolute error in those of the
        true edges).

    Example:
        >>> import ggmsel
        >>> studies = ggmsel.plan(ggmsel.simulate.precision("banded", 5), [10, 300], replicates=3)
        >>> studies["sensitivity"].is_monotonic_increasing
        True
    """
    asked = rows if isinstance(rows, Iterable) else [rows]
    sizes = [whole_number("rows", x, _FEWEST_ROWS) for x in asked]
    if not sizes:
        raise ValueError("rows must hold at least one sample size")
    if not 0 <= min_size < 1:
        raise ValueError(f"min_size must be at least 0 and below 1, not {min_size}")
    count, tails = whole_number("replicates", replicates), network.tails(level)
    if isinstance(source, GraphPosterior):
        truths = _drawn_truths(source, count, np.random.default_rng(whole_number("seed", seed, 0)))
        labels = list(source.mean.index)
    else:
        truths = [_given_truth(source)] * count
        labels = list(getattr(source, "columns", range(len(truths[0]))))
    placement = Hardware(device=device).for_approximation()
    check_prior(resolved := resolve(prior, labels, "hubs"))
    upper, records, unsettled = np.triu_indices(len(labels), 1), [], 0
    for size in sizes:
        rng, scores = np.random.default_rng([whole_number("seed", seed, 0), size]), []
        with placement.as_default():
            fits = list(_fitted(truths, size, resolved, rng))
        for truth, (probability, estimate, converged) in zip(truths, fits, strict=True):
            roots = np.sqrt(np.diagonal(truth))
            partial = -(truth / np.outer(roots, roots))[upper]
            scores.append(_scores(partial, network.select(probability, fdr), estimate, min_size))
            unsettled += not converged
        record = {"rows": size}
        for name, values in pd.DataFrame(scores, columns=list(_MEASURES)).items():
            low, high = values.quantile(list(tails))
            record |= {name: values.mean(), f"{name}_lower": low, f"{name}_upper": high}
        records.append(record)
    if unsettled > 0.1 * count * len(sizes):
        warn(
            f"The approximation did not converge for {unsettled:,} of {count * len(sizes):,} "
            "simulated tables, as happens with nearly collinear variables. Check a size by "
            "giving rows from ggmsel.simulate.rows to ggmsel.fit.",
            ConvergenceWarning,
        )
    return pd.DataFrame(records)

"""Missing cells and the copula, against answers found without the chains."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ggmsel
from ggmsel.kernels.rows import ranks
from ggmsel.kernels.rows.cells import CellConditional
from ggmsel.kernels.tools import randomness
from tests import reference
from tests.fits import QUIET, TRUTH, table
from tests.reference import LIMIT

PRIOR = jax.tree.map(float, ggmsel.Prior().for_kernels(2))
EXACT = {"prior": ggmsel.Prior(structure="uniform"), "draws": 10_000} | QUIET


def largest_error(fit, expected, expected_error):
    values = fit.to_inference_data().posterior["partial_correlation"].to_numpy().reshape(40, -1)
    batches = np.array([values != 0, values, values**2]).mean(axis=2)
    return np.max(
        np.abs(batches.mean(axis=1) - expected)
        / np.hypot(batches.std(axis=1) / np.sqrt(40), expected_error)
    )


def weighted(values, weights):
    features, weights = np.array([values != 0, values, values**2]), weights / weights.sum()
    mean = features @ weights
    return mean, np.sqrt((features - mean[:, None]) ** 2 @ weights**2)


@pytest.mark.slow
def test_missing_cells_against_the_observed_data_likelihood(tmp_path):
    rows = np.array(
        [[0.1, 1], [1.2, 2.5], [-0.7, 0.4], [0.5, 0.2], [2.9, np.nan], [np.nan, -1.9], [-2, np.nan]]
    )
    location, scale = np.nanmean(rows, axis=0), np.nanstd(rows, axis=0, ddof=1)
    scores = (rows - location) / scale
    graphs = reference.draw_prior(PRIOR, 2, 400_000, np.random.default_rng(0))
    covariances = np.linalg.inv(
        graphs.correlation * graphs.scales[:, :, None] * graphs.scales[:, None, :]
    )

    def posterior(scores):
        """Each prior draw's likelihood with the flat mean integrated out, and that mean."""
        logs, information, pull = 0, 0, 0
        for row in scores:
            seen = np.flatnonzero(~np.isnan(row))
            inverse, part = np.zeros_like(covariances), covariances[:, seen][:, :, seen]
            inverse[:, seen[:, None], seen] = np.linalg.inv(part)
            row = np.nan_to_num(row)
            logs = logs - (np.linalg.slogdet(part)[1] + inverse @ row @ row) / 2
            information, pull = information + inverse, pull + inverse @ row
        centre = np.linalg.solve(information, pull[..., None])[..., 0]
        return np.exp(
            logs + (np.sum(centre * pull, axis=1) - np.linalg.slogdet(information)[1]) / 2
        ), centre

    fit, values = ggmsel.fit(rows, **EXACT), -graphs.correlation[:, 0, 1]
    weights, centre = posterior(scores)
    assert largest_error(fit, *weighted(values, weights)) < LIMIT
    assert (
        largest_error(fit, *weighted(values, posterior(scores[:4])[0])) > LIMIT
    )  # dropping the rows

    guess = centre[:, 1] + covariances[:, 0, 1] / covariances[:, 0, 0] * (
        scores[4, 0] - centre[:, 0]
    )
    batches = fit.imputed_draws[:, 0].reshape(40, -1).mean(axis=1)
    assert abs(
        batches.mean() - location[1] - scale[1] * np.average(guess, weights=weights)
    ) < LIMIT * stats.sem(batches)
    assert list(fit.imputed()["row"]) == ["4", "5", "6"]
    assert "3 missing cells in 3 rows" in fit.summary()
    fit.save(tmp_path / "fit.nc")
    assert ggmsel.load(tmp_path / "fit.nc").imputed().equals(fit.imputed())


@pytest.mark.slow
def test_the_copula_against_simulating_until_the_ranks_match():
    rows = np.array([[0, 1], [0, 2], [1, 2], [1, 5], [np.nan, 5], [2, 5]])
    rng = np.random.default_rng(0)
    values = np.tile(-reference.draw_prior(PRIOR, 2, 300_000, rng).correlation[:, 0, 1], 12)
    # Rows are exchangeable, so sorting the second column leaves only the first to chance.
    second = np.sort(rng.standard_normal((len(values), 6)), axis=1)
    second[:, 1:3], second[:, 3:] = (
        rng.permuted(second[:, 1:3], axis=1),
        rng.permuted(second[:, 3:], axis=1),
    )
    first = values[:, None] * second + np.sqrt(1 - values**2)[:, None] * rng.standard_normal(
        second.shape
    )
    matched = (first[:, :2].max(axis=1) < first[:, 2:4].min(axis=1)) & (
        first[:, 2:4].max(axis=1) < first[:, 5]
    )

    fit = ggmsel.fit(rows, copula=True, **EXACT)
    assert largest_error(fit, *weighted(values, matched * 1.0)) < LIMIT
    assert (
        largest_error(fit, *weighted(values, 1.0 * (first[:, :2].max(axis=1) < first[:, 5])))
        > LIMIT
    )
    assert set(fit.imputed_draws.ravel()) == {0, 1, 2}
    assert np.allclose(np.diag(fit.covariance), 1)


def test_the_copula_finds_the_graph_behind_mixed_columns():
    normals = pd.DataFrame(stats.zscore(ggmsel.simulate.rows(TRUTH, 500)))
    mixed = (
        normals.assign(
            binary=normals[0] > 0.3,
            likert=np.digitize(normals[1], [-1, 0, 1]) * 2,
            skewed=np.exp(3 * normals[2]),
            counts=stats.poisson(2).ppf(stats.norm.cdf(normals[3])),
            zeros=np.maximum(normals[4], 0),
        )
        .iloc[:, 5:]
        .astype(float)
    )
    mixed = mixed.mask(np.random.default_rng(0).random(mixed.shape) < 0.05)
    fit = ggmsel.fit(mixed, copula=True, **QUIET)
    assert fit.converged
    assert ggmsel.metrics.mcc(fit.edge_probability > 0.95, TRUTH) == 1
    absent = fit.edges().query("probability <= 0.95")  # a long run gives one of them 0.49
    assert (absent["probability"] < 0.5 + 3 * absent["mc_error"]).all()
    assert np.allclose(np.diag(fit.partial_correlation, 1), -0.5, atol=0.15)
    assert set(fit.sample_predictive(200)["likert"]) == {0, 2, 4, 6}
    # The best guess for someone who knows the graph and the normals behind the other columns.
    ideal = -0.5 * normals[1] * np.sqrt(np.linalg.inv(TRUTH)[1, 1] / np.linalg.inv(TRUTH)[0, 0])
    guesses = fit.predict(mixed.assign(binary=np.nan))["binary"]
    ours, best = (np.mean(x == (normals[0] > 0.3)) for x in (guesses, ideal > 0.3))
    assert ours > max(best - 0.05, np.mean(normals[0] <= 0.3) + 0.05)


@pytest.mark.slow
def test_a_gap_in_every_row_is_fine():
    rows = table(300).mask(np.eye(5, dtype=bool)[np.arange(300) % 5])
    fit = ggmsel.fit(rows, **QUIET)
    assert ggmsel.metrics.mcc(fit.graph(), TRUTH) == 1
    cells, truth = fit.imputed(level=0.9), table(300).to_numpy()[rows.isna().to_numpy()]
    covered = np.mean((cells["value_lower"] < truth) & (truth < cells["value_upper"]))
    assert abs(covered - 0.9) < LIMIT * np.sqrt(0.09 / 300)


@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, np.inf), (-1, 0.5), (12, np.inf), (-20, -19.9), (3, 3 + 1e-9)]
)
def test_slice_steps_reach_truncated_normals_far_into_the_tails(low, high, float64):
    def p_value(curvature):
        values = np.full(4000, stats.truncnorm(low, high).median())
        for noise in randomness.words(jax.random.key(0), (20, len(values))):
            given = CellConditional(curvature * values, curvature, None)
            values = given.slice_step(values, True, noise, low, high)
        return stats.kstest(values, stats.truncnorm(low, high).cdf).pvalue

    assert p_value(1.0) > 1e-3
    assert p_value(2.0) < 1e-6 or high - low < 1e-6  # so narrow a range is uniform under either


def test_one_sweep_moves_all_but_the_extremes_of_every_other_level(float64):
    levels = np.array([[1, 1, 1, 2, 2, 2, 3, 4, ranks.MISSING, ranks.PADDING]], np.int32)
    values = np.array([-3, -2, -1, 0, 1, 2, 3, 4, 0.5, 0])
    for parity, held in (0, [3, 5, 7]), (1, [0, 2, 6]):
        low, high = ranks._bounds(jax.numpy.asarray(values), levels[0], parity)
        assert list(np.flatnonzero(((values <= low) | (values >= high))[:-1])) == held

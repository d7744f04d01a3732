"""Many small lags or a few large ones: their prior, their selection and their summaries."""

from functools import cache

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import sparse, stats

import ggmsel
from ggmsel.draws.lags import LagDraws
from ggmsel.errors import CheckpointError
from ggmsel.models.rows import DEFAULT_LAGS
from ggmsel.report import repeat
from ggmsel.report.sheets import Selection, sheets
from ggmsel.results import temporal
from tests.fits import QUIET, unchecked
from tests.storage.released_calls import DATA

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")

SIZE, ROWS = 6, 3000
OTHERS = ~np.eye(SIZE, dtype=bool)
OPTIONS = {"time": "day", "tails": "gaussian", "chains": 2, "warmup": 100, "draws": 500}
TRUTHS = {"dense": 0.05 * np.random.default_rng(0).normal(size=OTHERS.shape) * OTHERS}
TRUTHS["sparse"] = 0.25 * np.eye(SIZE, k=4)


def series(name):
    """The table, and its lags for standardised columns."""
    lags = 0.3 * np.eye(SIZE) + TRUTHS[name]
    values = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", SIZE), ROWS, seed=1)
    for row in range(1, ROWS):
        values[row] += values[row - 1] @ lags
    scale = values.std(axis=0)
    return pd.DataFrame(values).assign(day=range(ROWS)), lags * scale[:, None] / scale


@cache
def fitted(name):
    return unchecked(ggmsel.fit, series(name)[0], **OPTIONS)


def matrix(table, column):
    return table.pivot(index="source", columns="target", values=column).to_numpy()


def test_many_small_lags_are_covered_and_only_the_clear_ones_are_selected():
    fit, truth = fitted("dense"), series("dense")[1]
    edges = fit.temporal_edges(fdr=0.05)
    assert np.mean((matrix(edges, "lower") < truth) & (truth < matrix(edges, "upper"))) > 0.85
    selected = matrix(edges, "selected") & OTHERS
    assert 0 < selected.sum() < OTHERS.sum() / 2
    assert np.all((np.sign(matrix(edges, "coefficient")) * truth)[selected] > 0)
    assert np.mean(1 - matrix(edges, "probability")[selected]) <= 0.05
    assert "every lag is present" in fit.summary()


def test_a_sparse_network_stays_sparse():
    fit, truth = fitted("sparse"), series("sparse")[1]
    assert np.array_equal(matrix(fit.temporal_edges(), "selected"), truth != 0)
    assert "every lag is present" not in fit.summary()
    evidence = fit.bayes_factors(temporal=True)
    present = evidence.query("evidence == 'present'")
    assert set(zip(present["source"], present["target"], strict=True)) == {(0, 4), (1, 5)}
    assert (evidence["evidence"] == "absent").sum() > 20


def test_a_lag_counts_by_presence_in_a_sparse_draw_and_by_sign_and_size_in_a_dense_one():
    values, scales = np.array([[0.0], [-0.01], [0.015], [-0.2], [0.5]]), np.ones((5, 1))
    small = np.array([0, 0, 0.04, 0.04, 0.04])
    lags = LagDraws(1, sparse.csr_array(values), scales, scales, None, small)
    assert lags.estimates().by_chain == pytest.approx(2 / 5)
    assert lags.counted(signed=False).share_beyond(0) == pytest.approx(3 / 5)
    assert lags.estimates(0).by_chain == pytest.approx(2 / 5)
    assert lags.estimates(0.1).by_chain == pytest.approx(1 / 5)


def test_certain_own_lags_do_not_admit_doubtful_cross_lags():
    assert not temporal.select(np.array([1, 0.9, 0.1, 1]), 0.05)[1]


def test_in_and_out_strength_sum_the_cross_lags_of_each_draw():
    fit = fitted("dense")
    lags = fit._rows.lags.partial.toarray().reshape(-1, SIZE, SIZE) * OTHERS
    table, leaving = fit.temporal_centrality(level=0.8), np.abs(lags).sum(axis=2)
    assert np.allclose(table["in_strength"], np.abs(lags).sum(axis=1).mean(axis=0))
    assert np.allclose(table["out_strength_upper"], np.quantile(leaving, 0.9, axis=0))
    assert np.allclose(table["in_expected_influence"], lags.sum(axis=1).mean(axis=0))


def test_the_prior_chance_of_a_lag_is_that_of_simulating_the_prior():
    lags, rng, count = fitted("dense")._rows.lags, np.random.default_rng(0), 400_000
    large = rng.normal(0, rng.choice([0.1, 0.16, 0.25, 0.4], count)) * (
        rng.random(count) < rng.beta(1, SIZE, count)
    )
    scale = rng.exponential(0.04, count) * (rng.random(count) < 1 / 3)
    expected = np.mean(np.abs(large + scale * rng.normal(size=count)) > 0.02 * (scale > 0))
    assert temporal.prior_probability(lags, DEFAULT_LAGS, True) == pytest.approx(
        expected, abs=0.003
    )
    held = 2 * stats.norm(scale=lags.small_scale.mean()).sf(0.02)
    assert temporal.prior_probability(lags, DEFAULT_LAGS, False) == pytest.approx(held, abs=0.04)


def test_the_report_selects_lags_as_asked_and_has_their_sheets():
    fit = fitted("dense")
    tables = sheets(fit, Selection(0.01))
    assert tables["temporal_edges"].equals(fit.temporal_edges(fdr=0.01))
    assert "out_strength" in tables["temporal_variables"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ggmsel.ConvergenceWarning")
def test_sensitivity_moves_the_prior_of_the_lags():
    fit = fitted("dense")
    table = fit.sensitivity(temporal=True, **QUIET)
    assert np.allclose(matrix(table, "probability"), matrix(fit.temporal_edges(), "probability"))
    assert table["probability_narrower"].sum() < table["probability_wider"].sum()
    assert table.attrs["priors"]["wider"]["lag_scale"] == "fixed at 0.4"


@pytest.mark.slow
def test_a_stated_prior_is_used_saved_and_repeated(tmp_path):
    prior = ggmsel.Prior(lag_inclusion=dist.Beta(2, 9), lag_scale=0.1, small_lag_scale=0)
    table, path = series("dense")[0], tmp_path / "checkpoint.nc"
    unchecked(ggmsel.fit, table, prior=prior, checkpoint=path, **OPTIONS)
    fit = ggmsel.load(path)
    assert fit._rows.lags.partial.nnz < 0.9 * len(fit._rows.lags) * SIZE**2
    assert (fit.model.prior.lag_scale, fit.model.prior.lag_inclusion.concentration0) == (0.1, 9)
    assert "lag_inclusion=dist.Beta(2, 9), lag_scale=0.1, small_lag_scale=0" in repeat.call(fit, 6)
    with pytest.raises(CheckpointError):
        ggmsel.fit(table, checkpoint=path, **OPTIONS, **QUIET)


def test_an_earlier_file_keeps_its_prior_when_saved_again(tmp_path):
    ggmsel.load(DATA / "format3_series.nc").save(tmp_path / "again.nc")
    fit = ggmsel.load(tmp_path / "again.nc")
    assert fit.model.prior.small_lag_scale == 0
    present = fit._rows.lags.share_beyond(0)
    assert np.allclose(np.sort(fit.temporal_edges()["probability"]), np.sort(present))


@pytest.mark.parametrize(
    "wrong",
    [
        {"lag_inclusion": 1.5},
        {"lag_inclusion": dist.Beta(0.5, 2)},
        {"lag_scale": 0},
        {"lag_scale": dist.InverseGamma(2, 1)},
        {"small_lag_scale": -1},
        {"small_lag_scale": "learned"},
    ],
)
def test_a_wrong_prior_is_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ggmsel.Prior(**wrong)


def test_a_prior_of_lags_needs_time():
    with pytest.raises(ValueError, match="time="):
        ggmsel.Model(prior=ggmsel.Prior(lag_scale=0.1))

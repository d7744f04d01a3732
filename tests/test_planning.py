"""Plans of sample size, against exact fits and against the theory of large samples."""

import numpy as np
import pandas as pd
import pytest

import ggmsel
from tests.fits import QUIET, TRUTH, chain_fit
from tests.reference import LIMIT
from tests.report.samples import saved

WEAK = np.eye(5) + 0.2 * (np.eye(5, k=1) + np.eye(5, k=-1))
UPPER = np.triu_indices(5, 1)


def test_a_large_sample_finds_every_edge_with_the_error_that_theory_gives():
    units = np.array([1, 10, 0.1, 3, 1])
    covariance = np.linalg.inv(WEAK) * np.outer(units, units)
    table = ggmsel.plan(np.linalg.inv(covariance), [20, 10_000], replicates=50).set_index("rows")
    assert table.loc[20, "sensitivity"] < 0.5
    large = table.loc[10_000]
    assert large["sensitivity_lower"] == 1
    assert large["false_share"] < 0.05
    assert large["weight_correlation"] > 0.99
    # The mean absolute error of 200 estimates has a relative standard error of 5%.
    assert large["weight_error"] == pytest.approx((1 - 0.2**2) / 100 * (2 / np.pi) ** 0.5, rel=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_plan_predicts_what_exact_fits_recover():
    rng, found = np.random.default_rng(1), []
    for _ in range(30):
        rows = ggmsel.simulate.rows(WEAK, 120, seed=rng)
        fit = ggmsel.fit(rows, tails="gaussian", warmup=64, draws=128, **QUIET)
        found.append(fit.graph().to_numpy()[UPPER][WEAK[UPPER] != 0].mean())
    error = np.std(found) * np.sqrt(1 / 30 + 1 / 200)
    half, planned = ggmsel.plan(WEAK, [30, 120], replicates=200)["sensitivity"]
    assert abs(planned - np.mean(found)) < LIMIT * error < abs(half - np.mean(found))


def test_a_fit_is_planned_from_its_posterior():
    table = ggmsel.plan(chain_fit(), [8, 1000], min_size=0.3)
    assert table["sensitivity"].iloc[0] < table["sensitivity"].iloc[1] == 1
    pd.testing.assert_series_equal(
        ggmsel.plan(chain_fit(), 1000, min_size=0.3).iloc[0], table.iloc[1], check_names=False
    )
    assert list(ggmsel.plot.plan(table).lines[0].get_ydata()) == list(table["sensitivity"])
    with pytest.warns(UserWarning, match="independent Gaussian rows"):
        ggmsel.plan(saved("copula"), 100, replicates=2)
    with pytest.warns(UserWarning, match="no zeros"):
        ggmsel.plan(chain_fit().precision, 100, replicates=2)


def test_an_empty_graph_has_no_sensitivity_and_a_stricter_rate_finds_less():
    assert ggmsel.plan(np.eye(5), 100, replicates=3)["sensitivity"].isna().all()
    strict, loose = (ggmsel.plan(WEAK, 100, fdr=x).iloc[0] for x in (0.01, 0.4))
    assert strict["sensitivity"] < loose["sensitivity"]
    assert strict["false_share"] < loose["false_share"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.ones((5, 5)), {}, "positive-definite"),
        (np.ones((9, 5)), {}, "precision matrix"),
        ("table.csv", {}, "precision matrix"),
        (TRUTH, {"rows": []}, "at least one"),
        (TRUTH, {"rows": [2.5]}, "rows"),
        (TRUTH, {"prior": ggmsel.Prior(structure="communities")}, "communities"),
    ],
)
def test_bad_plans_are_refused(source, options, message):
    with pytest.raises(ValueError, match=message):
        ggmsel.plan(source, **{"rows": 100} | options)


def test_a_sample_too_large_to_simulate_has_the_error_that_theory_gives():
    [error] = ggmsel.plan(WEAK, [10**10], replicates=50)["weight_error"]
    assert error == pytest.approx((1 - 0.2**2) / 10**5 * (2 / np.pi) ** 0.5, rel=0.2)

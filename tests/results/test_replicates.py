"""Replicate tables and the likelihood of their cells, as ArviZ reads them."""

import numpy as np
import pytest
from scipy import stats

from tests.fits import chain_fit, mixture_fit
from tests.report.samples import saved

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
BOTH = {"posterior_predictive": True, "log_likelihood": True}


def loo_pit(exported):
    import arviz as az

    if az.__version__.startswith("0."):
        return np.ravel(az.loo_pit(exported, y="rows"))
    return np.ravel(az.loo_pit(exported)["rows"])


def test_replicates_have_the_moments_that_the_posterior_predicts():
    fit = chain_fit()
    exported = fit.to_inference_data(posterior_predictive=True)
    tables = exported.posterior_predictive["rows"]
    assert tables.dims == ("chain", "draw", "row", "node")
    assert tables.shape[:2] == exported.posterior["edge_count"].shape
    tables, spread = tables.to_numpy().reshape(-1, 300, 5), fit.data.std().to_numpy()
    covariance = np.mean([np.cov(x.T) for x in tables], axis=0)
    assert np.abs((covariance - fit.covariance.to_numpy()) / np.outer(spread, spread)).max() < 0.02
    # A table's mean varies by the error in the fitted mean, and as much again by its own rows.
    means = (tables.mean(axis=1) - fit.mean.to_numpy()) / spread
    assert np.mean(means**2, axis=0) == pytest.approx(np.full(5, 2 / 300), rel=0.2)


def test_a_cells_likelihood_is_its_normal_conditional_under_the_same_draw():
    fit = chain_fit()
    exported = fit.to_inference_data(**BOTH)
    logs, draws = exported.log_likelihood["rows"].to_numpy(), exported.posterior
    for chain, draw in (0, 0), (2, 17), (3, -1):
        partial = np.zeros((5, 5))
        partial[np.triu_indices(5, 1)] = draws["partial_correlation"][chain, draw]
        scales = draws["precision_scale"][chain, draw].to_numpy()
        residuals = fit.data.to_numpy() * scales @ (np.eye(5) - partial - partial.T)
        # Minus twice the log density is (residual - mean) ** 2 and a constant, for one mean.
        squares = -2 * (logs[chain, draw] - np.log(scales)) - np.log(2 * np.pi)
        for column in range(5):
            found = np.polyfit(residuals[:, column], squares[:, column], 2)
            assert found[0] == pytest.approx(1)
            assert found[2] == pytest.approx(found[1] ** 2 / 4)


def test_loo_pit_is_uniform_for_the_true_model_and_not_for_a_wrong_one():
    exported = chain_fit().to_inference_data(**BOTH)
    values = loo_pit(exported).reshape(300, 5)
    assert min(stats.kstest(x, "uniform").pvalue for x in values.T) > 0.01
    exact = stats.norm.cdf(stats.zscore(chain_fit().data.to_numpy()))
    assert np.abs(values - exact).mean() < 0.02
    exported.posterior_predictive["rows"].values[..., 0] *= 2
    assert stats.kstest(loo_pit(exported).reshape(300, 5)[:, 0], "uniform").pvalue < 0.001


def test_arviz_draws_its_predictive_plots():
    import arviz as az

    exported = chain_fit().to_inference_data(**BOTH)
    if az.__version__.startswith("0."):
        assert az.plot_ppc(exported, flatten=["row"], num_pp_samples=5).size >= 5
        assert az.plot_loo_pit(exported, y="rows", n_unif=5).lines
    else:
        drawn = az.plot_ppc_dist(exported, cols=["node"], num_samples=5, backend="matplotlib")
        assert len(drawn.viz["figure"].item().axes) >= 5
        assert az.plot_loo_pit(exported, backend="matplotlib").viz["figure"].item().axes


@pytest.mark.parametrize("kind", ["study", "unlinked", "mixture"])
def test_every_kind_of_result_exports_just_its_observed_cells(kind):
    exported = saved(kind, 2).to_inference_data(**BOTH)
    observed = exported.observed_data["rows"]
    for group in exported.posterior_predictive, exported.log_likelihood:
        assert group["rows"].shape == (*exported.posterior["edge_count"].shape[:2], *observed.shape)
        assert np.isfinite(group["rows"]).all()
    assert np.isfinite(observed).all()
    assert 0.4 < loo_pit(exported).mean() < 0.6


def test_a_mixtures_replicates_have_its_two_clusters():
    exported = mixture_fit().to_inference_data(posterior_predictive=True)
    cells = exported.posterior_predictive["rows"]
    assert cells.sizes["cell"] == 60 * 5 - 2
    first = cells.to_numpy()[..., cells["node"].to_numpy() == "a"]
    assert np.mean(first > 4) == pytest.approx(25 / 60, abs=0.04)
    assert np.mean(np.abs(first - 4) < 0.5) < 0.04


def test_copulas_replicate_the_observed_values_but_have_no_likelihood():
    fit = saved("linked", 2)
    cells = fit.to_inference_data(posterior_predictive=True).posterior_predictive["rows"]
    assert np.isin(cells, fit.data).all()
    with pytest.raises(ValueError, match="single cells"):
        fit.to_inference_data(**BOTH)

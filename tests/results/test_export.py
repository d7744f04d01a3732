"""The precision, the mean and the sample statistics that ArviZ gets."""

import numpy as np
import pytest

from ggmsel.results import export
from tests.fits import chain_fit
from tests.report.samples import saved


def test_the_precision_and_a_gaussian_mean_are_in_the_datas_units():
    fit = chain_fit()
    posterior, rows = fit.to_inference_data()["posterior"], fit.data
    assert posterior["precision"].dims == ("chain", "draw", "node", "node_bis")
    assert np.allclose(posterior["precision"].mean(("chain", "draw")), fit.precision, atol=1e-5)
    means = posterior["mean"].to_numpy().reshape(-1, 5)
    errors = (means - rows.mean().to_numpy()) / rows.sem().to_numpy()
    assert np.allclose(errors.mean(axis=0), 0, atol=4 / np.sqrt(len(means)))
    assert np.allclose(np.cov(errors.T), rows.corr(), atol=0.1)


def test_the_pointwise_likelihood_is_that_of_the_exported_draws():
    from scipy.stats import multivariate_normal

    data = chain_fit().to_inference_data(log_likelihood=True)
    draw = data["posterior"].isel(chain=1, draw=7)
    normal = multivariate_normal(draw["mean"], np.linalg.inv(draw["precision"]))
    assert np.allclose(data["log_likelihood"]["rows"][1, 7], normal.logpdf(chain_fit().data))


def test_groups_have_independent_means():
    means = saved("unlinked", 2).to_inference_data()["posterior"]["mean"].to_numpy()
    first, second = (means[:, :, x, 0].ravel() for x in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


@pytest.mark.parametrize("name", ["plain", "ranks", "approximation", "linked", "process"])
@pytest.mark.parametrize("replicates", [False, True])
def test_sample_stats_go_with_the_posteriors_draws(name, replicates):
    data = saved(name, 3).to_inference_data(posterior_predictive=replicates)
    strength = abs(data["posterior"]["partial_correlation"]).sum("edge")
    assert np.allclose(data["sample_stats"]["total_strength"], strength, atol=1e-5)
    assert ("mean" in data["posterior"]) == (name != "ranks")


def test_a_wide_tables_precision_is_left_out(monkeypatch):
    monkeypatch.setattr(export, "_DENSE_BYTES", 8 * 24 * len(chain_fit()._draws))
    posterior = chain_fit().to_inference_data()["posterior"]
    assert (posterior.attrs["precision_left_out"], posterior.attrs["edges_left_out"]) == (1, 0)
    assert "precision" not in posterior

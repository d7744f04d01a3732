import copy
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import ggmsel
from ggmsel.draws.diagnostics import (
    EdgeEstimates,
    batch_error,
    edge_checks,
    scalar_checks,
    unsettled_edges,
)
from ggmsel.draws.graph import GraphDraws, symmetric
from ggmsel.results import export
from tests.fits import NAMES, QUIET, chain_fit, table, unchecked


@pytest.fixture(scope="module")
def dense():
    """The fit's draws as dense partial correlations and precisions, from its export."""
    posterior = chain_fit().to_inference_data().posterior
    partial = symmetric(posterior["partial_correlation"].to_numpy().reshape(-1, 10), 5, 0.0)
    scales = posterior["precision_scale"].to_numpy().reshape(-1, 5)
    return partial, (np.eye(5) - partial) * scales[:, :, None] * scales[:, None, :]


def test_sparse_summaries_equal_dense_ones(dense):
    fit, (partial, precisions) = chain_fit(), dense
    assert np.allclose(fit.precision, precisions.mean(axis=0))
    assert np.allclose(fit.covariance, np.linalg.inv(precisions).mean(axis=0))
    assert np.allclose(fit.chain_edge_probability.mean(axis=0), fit.edge_probability)
    for edge in fit.edges(level=0.9).itertuples():
        values = partial[:, NAMES.index(edge.source), NAMES.index(edge.target)]
        assert edge.partial_correlation == pytest.approx(values.mean())
        assert [edge.lower, edge.upper] == list(np.quantile(values, [0.05, 0.95], method="nearest"))
        assert edge.probability == pytest.approx(np.mean(values != 0), abs=0.03)


def test_centrality_and_predictability(dense):
    fit, (partial, precisions) = chain_fit(), dense
    found = fit.centrality(dict(zip(NAMES[::-1], "yyyxx", strict=True)))
    assert np.allclose(found["strength"], np.abs(partial).sum(axis=2).mean(axis=0))
    assert np.allclose(
        found["expected_influence_upper"], np.quantile(partial.sum(axis=2), 0.975, axis=0)
    )
    assert found["bridge_strength"].iloc[1] == pytest.approx(
        np.abs(partial[:, 1, 2:]).sum(axis=1).mean()
    )
    assert fit.centrality()["community"].nunique() == 2
    explained = 1 - 1 / np.einsum("dii,dii->di", precisions, np.linalg.inv(precisions))
    assert np.allclose(fit.predictability()["r_squared"], explained.mean(axis=0))
    with pytest.raises(ValueError, match="communities"):
        fit.centrality(["x", "y"])


@pytest.mark.parametrize("fdr", [0.0, 0.05, 0.3, 1.0])
def test_the_selected_graph_is_the_largest_within_the_false_discovery_rate(fdr):
    edges = chain_fit().edges(fdr=fdr)
    shares, count = (1 - edges["probability"]).expanding().mean(), edges["selected"].sum()
    assert count == (shares <= fdr).sum()
    assert chain_fit().graph(fdr).to_numpy().sum() == 2 * count


def test_top_graphs_count_the_draws(dense):
    top = chain_fit().top_graphs(3)
    _, counts = np.unique(dense[0] != 0, axis=0, return_counts=True)
    assert list(top["visits"]) == sorted(counts)[::-1][:3]
    assert top["frequency"][0] == counts.max() / len(dense[0])
    assert top["edges"][0] == list(pairwise(NAMES))
    with pytest.warns(UserWarning, match="No graph was visited twice"):
        unchecked(ggmsel.fit, table(), chains=1, draws=1).top_graphs(3)


def test_prediction_averages_the_conditional_means(dense):
    fit, rows = chain_fit(), table(3, seed=9)
    rows.iloc[0, [1, 2]] = rows.iloc[1] = np.nan
    edges = np.count_nonzero(dense[0], axis=(1, 2)) // 2
    covariances, mean = np.linalg.inv(dense[1][edges == 4]), fit.mean.to_numpy()
    seen, residual = [0, 3, 4], rows.iloc[0].to_numpy() - mean
    weights = np.linalg.solve(covariances[:, seen][:, :, seen], residual[seen, None])
    expected = mean[1:3] + (covariances[:, 1:3][:, :, seen] @ weights).mean(axis=0)[:, 0]
    found = fit.predict(rows[NAMES[::-1]], top=1)
    assert list(found.columns) == NAMES[::-1]
    assert np.allclose(found[NAMES].iloc[0, 1:3], expected)
    assert np.allclose(found[NAMES].iloc[1], mean)
    assert found[NAMES].iloc[2].equals(rows.iloc[2])
    assert np.allclose(fit.predict(rows.to_numpy()[0])[1:3], expected, rtol=0.05)


def test_predictive_rows_have_the_fitted_moments():
    fit = chain_fit()
    rows = fit.sample_predictive(20_000)
    assert np.all(np.abs(rows.mean() - fit.mean) < 4.5 * rows.sem())
    assert ggmsel.metrics.kl_loss(rows.cov(), fit.covariance) < 0.005


@pytest.mark.slow
def test_bayes_factors_tell_absent_from_undecided():
    fit = ggmsel.fit(table(5000), **QUIET)
    evidence = fit.bayes_factors()["evidence"]
    assert list(evidence[:4]) == ["present"] * 4
    assert (evidence[4:] == "absent").sum() >= 5
    few = ggmsel.fit(table(4), **QUIET).bayes_factors()
    assert (few["evidence"] == "undecided").sum() >= 8
    assert few["prior_probability"].nunique() == 1


def test_graphml_keeps_names_and_signs(tmp_path):
    chain_fit().to_graphml(tmp_path / "graph.graphml")
    graph = nx.read_graphml(tmp_path / "graph.graphml")
    assert list(graph.nodes) == NAMES
    assert graph.number_of_edges() == 4
    assert (
        graph.edges["a", "p44/42"]["partial_correlation"]
        == chain_fit().partial_correlation.iloc[0, 1]
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::FutureWarning")
def test_arviz_reads_the_export(dense):
    import arviz as az

    data = chain_fit().to_inference_data(log_likelihood=True)
    assert data.posterior["partial_correlation"].dims == ("chain", "draw", "edge")
    assert "partial_correlation[a -- p44/42]" in az.summary(data).index
    assert az.rhat(data)["partial_correlation"].max() < 1.01
    assert az.plot_trace(data, var_names=["edge_count", "slab_scale"]) is not None
    loo = az.loo(data)
    assert (loo.p if hasattr(loo, "p") else loo.p_loo) == pytest.approx(5 + 5 + 5, abs=3)
    exact = stats.multivariate_normal(chain_fit().mean, chain_fit().covariance).logpdf(table(300))
    assert np.allclose(data.log_likelihood["rows"].mean(["chain", "draw"]), exact, atol=0.3)


def test_editing_an_export_leaves_the_result_alone():
    fit = ggmsel.fit(table(), **QUIET)
    before, edited = copy.deepcopy(fit.to_inference_data()), fit.to_inference_data()
    for group in "posterior", "observed_data":
        for variable in edited[group].data_vars.values():
            variable.to_numpy()[...] = 0
        assert not edited[group].equals(before[group])
        assert fit.to_inference_data()[group].equals(before[group])
    assert fit.data.equals(table().set_axis(fit.data.index))


def test_a_large_export_keeps_the_most_probable_edges_and_says_so(monkeypatch):
    monkeypatch.setattr(export, "_DENSE_BYTES", 4 * 8 * 4096)
    posterior = chain_fit().to_inference_data().posterior
    assert posterior.attrs["edges_left_out"] == 6
    assert list(posterior["edge"].to_numpy()) == [f"{a} -- {b}" for a, b in pairwise(NAMES)]


def failures(checks):
    return [check.name for check in checks if not check.meets(check.limit)]


def test_constant_series_pass_only_if_the_chains_share_the_constant():
    noise = np.random.default_rng(0).normal(size=(4, 500))
    assert not failures(scalar_checks({"noise": noise, "constant": np.ones((4, 500))}))
    for bad in (
        np.arange(4.0)[:, None] + 0 * noise,
        noise.cumsum(axis=1),
        noise * np.nan,
        noise[:, :3],
    ):
        assert failures(scalar_checks({"bad": bad}))


def test_chains_stuck_on_different_edges_fail_though_every_scalar_agrees():
    values = np.zeros((4, 80, 3))
    values[:3, :, 0] = values[3:, :, 1] = np.random.default_rng(0).normal(0.5, 0.01, 80)
    draws = GraphDraws(4, sparse.csr_array(values.reshape(-1, 3)), *[np.ones((320, 3))] * 2, None)
    present = (values != 0).mean(axis=1)
    estimates = EdgeEstimates(present, batch_error([10 * present] * 8, np.full(8, 10)))
    assert len(failures(edge_checks(estimates, draws))) == 3


@pytest.mark.slow
def test_the_monte_carlo_error_matches_the_spread_between_seeds():
    edges = [
        ggmsel.fit(table(), seed=seed, **QUIET).edges().set_index(["source", "target"])
        for seed in range(16)
    ]
    grouped = pd.concat(edges).groupby(level=[0, 1])
    ratio = np.sqrt(grouped["probability"].var().sum() / (grouped["mc_error"].mean() ** 2).sum())
    assert 0.7 < ratio < 1.4


def test_known_groups_give_the_posterior_of_each_difference(tmp_path):
    first, second = table(400), table(400, seed=1)
    second["a"] = np.random.default_rng(0).normal(size=400)
    rows = pd.concat([first.assign(arm="linked"), second.assign(arm="cut")], ignore_index=True)
    result = ggmsel.fit_groups(rows, "arm", **QUIET)
    assert result.converged
    assert list(result.groups) == ["linked", "cut"]
    top = result.differences().iloc[0]
    assert (top["source"], top["target"]) == ("a", "p44/42")
    assert top["probability_only_one"] > 0.7
    assert top["lower"] < -0.5 < top["upper"] < 0
    assert result.differences("cut").iloc[0]["difference"] == -top["difference"]
    assert result.to_inference_data().posterior["partial_correlation"].dims[2:] == ("group", "edge")
    result.save(tmp_path / "groups.nc")
    assert ggmsel.load(tmp_path / "groups.nc").differences().equals(result.differences())
    assert result.extend(8, **QUIET).groups["cut"].settings["draws"] == 1032
    with pytest.raises(ValueError, match="different groups"):
        result.differences("cut", "placebo")


def test_many_edges_widen_the_limits_but_one_stuck_edge_still_fails():
    def verdict(size, gap):
        pairs = size * (size - 1) // 2
        blank = np.ones((8, size))
        draws = GraphDraws(2, sparse.csr_array((8, pairs)), blank, blank, None)
        estimates = EdgeEstimates(np.zeros((2, pairs)), np.zeros(pairs))
        estimates.by_chain[0, 3] = gap
        assert list(np.flatnonzero(unsettled_edges(estimates, draws))) == [3]
        return all(check.meets(check.limit) for check in edge_checks(estimates, draws))

    assert not verdict(20, 0.5)
    assert verdict(1000, 0.5)
    assert not verdict(1000, 0.9)
    assert chain_fit().edges()["settled"].all()


def short_chains(offsets, correlation=0.0, length=4):
    """Eight superchains of 64 autoregressive chains, each stationary about its own offset."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((512, length))
    for draw in range(1, length):
        values[:, draw] *= np.sqrt(1 - correlation**2)
        values[:, draw] += correlation * values[:, draw - 1]
    return values + np.repeat(offsets, 64)[:, None]


@pytest.mark.parametrize("length", [1, 4, 50])
def test_nested_rhat_passes_short_stationary_chains_and_fails_those_that_recall_their_start(length):
    mixed = scalar_checks({"x": short_chains(np.zeros(8), 0.95, length)})
    assert all(check.meets(check.goal) for check in mixed)
    assert mixed[0].value == pytest.approx(np.sqrt(1 + 1 / 64), abs=0.012)
    apart = scalar_checks({"x": short_chains(np.linspace(-1, 1, 8), 0.95, length)})
    assert not any(check.meets(check.limit) for check in apart)

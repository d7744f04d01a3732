"""Summaries that could mislead, checked on saved fits so that nothing need be sampled."""

import inspect
import re
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import ggmsel
from ggmsel.draws.diagnostics import Check, counted_estimates
from ggmsel.draws.trace import Thinned
from ggmsel.results import network, runs, study
from ggmsel.results.inference import GraphEstimate, Wording
from ggmsel.sklearn import BayesianGraphicalMixture
from ggmsel.tables.study import Roles
from tests.fits import reader, table
from tests.storage import format2_calls
from tests.storage.released_calls import DATA


@cache
def saved(name):
    return ggmsel.load(DATA / f"format2_{name}.nc")


def test_draws_without_a_run_make_an_ordinary_fit():
    inference = saved("communities")._inference
    draws = inference.graphs[0].draws
    graph = GraphEstimate(draws, counted_estimates(draws))
    wording = Wording(("Independent draws.",), "Ask for more.", failed="The draws are too few")
    checks = [Check("error", 2, 1, 1)]
    fit = ggmsel.Fit(replace(inference, graphs=(graph,), wording=wording, checks=checks))
    assert fit.partial_correlation.equals(saved("communities").partial_correlation)
    assert fit.edges().equals(ggmsel.GraphPosterior(inference.data, graph).edges())
    assert "The draws are too few: the error is 2" in fit.summary()
    assert "The chains" not in fit._repr_html_()
    with pytest.raises(ValueError, match="needs the run behind"):
        fit.extend(8)


def test_groups_have_their_rows_settings_and_likelihoods():
    result = saved("unlinked")
    for name, fit in result.groups.items():
        assert result.data.loc[name].equals(fit.data)
        assert result.settings["seed"][name] == fit.settings["seed"]
    assert result.settings["link"] == "none"
    assert saved("linked").settings["copula"] is True
    each = [x.to_inference_data(log_likelihood=True) for x in (result, *result.groups.values())]
    together, *apart = (x.log_likelihood["rows"].to_numpy() for x in each)
    assert np.array_equal(together, np.concatenate(apart, axis=2))


def test_a_mixture_predicts_from_the_cluster_that_a_row_resembles():
    mixture, rows = saved("mixture"), format2_calls.study().drop(columns=["person", "day"])
    rows[rows.columns[2]] = np.nan
    predicted, shares = mixture.predict(rows), mixture.classify(rows)
    assert not predicted.isna().any(axis=None)
    assert predicted.mask(rows.isna()).equals(rows)
    for cluster, component in enumerate(mixture.components):
        sure = shares[cluster] > 1 - 1e-4
        assert sure.sum() > 5
        own = component.predict(rows[sure])
        assert np.allclose(predicted[sure].iloc[:, :5], own.iloc[:, :5], atol=0.01)
    assert set(mixture.assumptions["cluster"]) == {0, 1, "all"}
    assert mixture.row_weights()["weight"].between(0.1, 2).all()
    assert mixture.row_weights()["weight"].nunique() > 1


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_groups_that_use_different_numbers_of_factors_are_saved(tmp_path):
    [run] = saved("communities")._continuation.runs
    store, fits = run.trace.draws, {}
    for name, loading in ("a", 2.0), ("b", 0.0), ("c", 3.0):
        draws = {x: store[x] for x in store.names}
        draws["loadings"] = np.full_like(draws["loadings"], loading)
        trace = replace(run.trace, draws=Thinned(store.limit, store.stride, draws))
        fits[name] = runs.fit_of(replace(run, trace=trace))
    ggmsel.GroupFit(fits).save(tmp_path / "groups.nc")
    posterior = ggmsel.load(tmp_path / "groups.nc").to_inference_data().posterior
    assert posterior.attrs["edges_left_out"] == 0
    loadings = posterior["loading"].mean(["chain", "draw"], skipna=False)
    assert loadings.sel(group="b").isnull().all()
    assert np.allclose(loadings.sel(group="c").T, fits["c"].loadings())


@pytest.mark.parametrize("sites", [3, 40])
@pytest.mark.parametrize("silent", [0, 1])
def test_a_site_that_never_measured_a_variable_has_no_effect_on_it(sites, silent):
    site = np.arange(400) % sites
    rows = table(400).assign(site=[f"s{x:02}" for x in site], dose=np.arange(400.0) % 7 + 1e6)
    rows.loc[site == silent, "a"] = rows.loc[:5, "<b>"] = np.nan
    data = reader(roles=Roles.of(["site", "dose"], None, None)).of_table(rows)
    draws = replace(saved("study")._rows, effects=np.ones((4, sites, 5)))
    effects = study.effects(data, draws, 0.95)
    # Without the first level, no other can be compared with it.
    levels = effects["covariate"] == "site" if silent == 0 else effects["level"] == "s01"
    assert effects["estimable"].equals(~(levels & (effects["variable"] == "a")))
    assert effects["effect_lower"].notna().equals(effects["estimable"])


def test_predicting_for_an_unknown_subject_warns():
    rows = format2_calls.study().query("person == 0")
    assert not saved("study").predict(rows).isna().any(axis=None)
    with pytest.warns(ggmsel.DataWarning, match="no 'person' called '9'"):
        saved("study").predict(rows.assign(person=9))


@pytest.mark.parametrize(
    ("name", "unused"),
    [("study", []), ("mixture", ["person", "day"]), ("communities", ["site", "person", "day"])],
)
def test_predicting_no_rows_gives_an_empty_frame(name, unused):
    rows = format2_calls.study().drop(columns=unused).iloc[:0]
    predicted = saved(name).predict(rows)
    assert predicted.empty
    assert list(predicted.columns) == list(rows.columns)


def test_the_clusterer_scores_rows_by_their_student_t_predictive_density():
    mixture = saved("bic")
    rows, posterior = (
        mixture.data.dropna().to_numpy()[:6] * 1.5,
        mixture._posterior(),
    )
    draws, total = posterior.stack(sample=["chain", "draw"]), 0
    for sample in range(draws.sizes["sample"]):
        for component in range(2):
            x = draws.isel(sample=sample, component=component)
            dof, scales = float(x["degrees_of_freedom"]), x["precision_scale"].to_numpy()
            upper = np.zeros((5, 5))
            upper[np.triu_indices(5, 1)] = x["partial_correlation"]
            covariance = np.linalg.inv((np.eye(5) - upper - upper.T) * np.outer(scales, scales))
            student = stats.multivariate_t(x["mean"], covariance * (dof - 2) / dof, dof)
            total += float(x["weight"]) * student.pdf(rows) / draws.sizes["sample"]
    estimator = BayesianGraphicalMixture()
    estimator.result_ = mixture
    assert np.allclose(estimator.score_samples(rows), np.log(total))


def test_extending_a_mixture_renews_its_row_of_the_bic_table(monkeypatch):
    monkeypatch.setattr(runs.driver, "extend", lambda chains, *_: chains)
    [run], bic = saved("bic")._continuation.runs, saved("bic").bic
    stale = runs.mixture_of(run, bic.assign(bic=0.0))._continuation.extend(8, "auto", False)
    assert list(stale.bic["bic"]) == pytest.approx(list(bic["bic"] * (bic.index == 2)))
    assert "no longer has the lowest BIC" in stale.summary()
    assert "Number of clusters: 2, fixed in advance." in saved("mixture").summary()


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("study", ggmsel.fit),
        ("unlinked", ggmsel.fit_groups),
        ("linked", ggmsel.fit_groups),
        ("mixture", ggmsel.fit_mixture),
    ],
)
def test_advice_names_only_arguments_of_the_function_that_was_called(name, function):
    result = saved(name)
    assert not result.converged
    texts = [text for text, _ in result._notices()] + list(result.assumptions["remedy"])
    named = set(re.findall(r"(\w+)=", " ".join(texts))) - {"structure", "inclusion"}
    assert named
    assert named <= set(inspect.signature(function).parameters)


def test_a_dense_graph_does_not_pass_for_evidence_on_every_edge():
    fit = ggmsel.load(DATA / "format2_study.nc")
    prior_runs, silent = fit._continuation.prior_runs, np.mean(fit._probability)
    prior_runs.update({False: np.full(10, silent), True: np.full(10, 1e-6)})
    others = np.sum(fit.bayes_factors()["evidence"] != "present")
    with pytest.warns(UserWarning, match=f"verdict on {others} of 10 pairs"):
        assert set(fit.bayes_factors(marginal=True)["evidence"]) == {"present"}
    prior_runs[True] = prior_runs[False]
    assert fit.bayes_factors(marginal=True).equals(fit.bayes_factors())


def test_linked_groups_say_what_an_interval_of_zero_means():
    assert "too small to detect is reported as none" in saved("linked").summary()
    assert "too small to detect" not in saved("unlinked").summary()


def test_graphml_has_names_true_booleans_and_distinct_parallel_edges(tmp_path):
    fit, path = saved("study"), tmp_path / "graph.graphml"
    for target in path, tmp_path / "graph.graphml.gz":
        fit.to_graphml(target)
        graph = nx.read_graphml(target)
        assert [name for _, name in graph.nodes(data="name")] == list(fit.mean.index)
        assert graph.size() == fit.edges()["selected"].sum() > 0
    assert set(re.findall(">(true|false)<", path.read_text(), re.I)) in (
        {"true"},
        {"false"},
        {"true", "false"},
    )
    parallel = nx.MultiGraph([("x", "y", {"group": "a"}), ("x", "y", {"group": "b"})])
    network.write_graphml(parallel, path, "group")
    assert [x.get("label") for x in ElementTree.parse(path).iterfind(".//{*}edge")] == ["a", "b"]

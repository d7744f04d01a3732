"""``fit(method="ep")`` as users meet it."""

import signal
from functools import cache

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.driver import InterruptionWarning
from ggmsel.fitting import approximate
from ggmsel.sampling.approximate import Propagation, exact_start, memory, progress
from tests.fits import NAMES, QUIET, TRUTH, chain_fit, table, unchecked

EP = {"method": "ep", **QUIET}


@cache
def quick():
    return ggmsel.fit(table(300), **EP)


def test_it_matches_the_exact_fit_of_a_chain():
    ours, exact = (x.edges().set_index(["source", "target"]) for x in (quick(), chain_fit()))
    gaps = (ours.astype(float) - exact.astype(float)).abs().max()
    assert gaps["probability"] < 0.1
    assert gaps[["partial_correlation", "lower", "upper"]].max() < 0.04
    assert gaps[["selected", "settled"]].max() == 0
    for name in "precision", "covariance":
        found, expected = (getattr(x, name).to_numpy() for x in (quick(), chain_fit()))
        units = np.sqrt(np.outer(np.diagonal(expected), np.diagonal(expected)))
        np.testing.assert_allclose(found / units, expected / units, atol=0.03)
    for name, column in [("centrality", "strength"), ("predictability", "r_squared")]:
        found, expected = (getattr(x, name)()[column] for x in (quick(), chain_fit()))
        np.testing.assert_allclose(found, expected, rtol=0.12)
    rows = table(20, seed=1).mask(np.eye(20, 5, dtype=bool))
    gap = (quick().predict(rows) - chain_fit().predict(rows)) / table(300).std()
    assert gap.abs().max().max() < 0.05


def test_it_is_an_ordinary_fit_that_calls_itself_approximate():
    result = quick()
    assert type(result) is ggmsel.Fit
    assert result.converged
    assert result.settings["method"] == "ep"
    assert "Approximate" in result.summary()
    assert result.graph(fdr=0.05, min_size=0.2).to_numpy().sum() == 8
    assert set(result.hubs().index) == set(NAMES)
    posterior = result.to_inference_data(log_likelihood=True).posterior
    assert set(posterior.data_vars) == set(chain_fit().to_inference_data().posterior.data_vars)


def test_a_covariance_gives_what_its_rows_do():
    result = ggmsel.fit(covariance=table(300).cov(), n=300, **EP)
    pd.testing.assert_frame_equal(result.edge_probability, quick().edge_probability)


def test_it_is_saved_whole_and_extended_by_exact_chains(tmp_path):
    quick().save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert (loaded.summary(), loaded.settings) == (quick().summary(), quick().settings)
    for name in "edges", "centrality", "hubs":
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(quick(), name)())
    for chain in exact_start(loaded._continuation.approximations[0], 1).chains:
        np.testing.assert_allclose(chain.graph.correlation, TRUTH, atol=0.3)
    exact = loaded.extend(1000, **QUIET)
    assert (exact.settings["method"], exact.settings["draws"]) == ("mcmc", 1000)
    np.testing.assert_allclose(exact.edge_probability, chain_fit().edge_probability, atol=0.05)


@pytest.mark.parametrize("method", ["ep", "mcmc"])
def test_few_draws_are_no_evidence_for_a_rare_edge(method, monkeypatch):
    result = quick() if method == "ep" else chain_fit()
    monkeypatch.setitem(result._inference.settings, "draws", 2)
    monkeypatch.setitem(vars(result), "_probability", np.repeat([1e-5, 1.0], 5))
    monkeypatch.setattr(
        type(result._continuation), "prior_probability", lambda *_: np.full(10, 1e-3)
    )
    faint = "absent" if method == "ep" else "undecided"
    assert list(result.bayes_factors()["evidence"]) == ["present"] * 5 + [faint] * 5


def test_its_sensitivity_is_approximated_too():
    denser = ggmsel.Prior(inclusion=np.full((5, 5), 0.9))
    found = quick().sensitivity({"denser": denser}, progress=False).set_index(["source", "target"])
    expected = ggmsel.fit(table(300), prior=denser, **EP).edges().set_index(["source", "target"])
    np.testing.assert_allclose(found["probability_denser"][expected.index], expected["probability"])


def test_prior_knowledge_forces_and_forbids():
    knowledge = np.full((5, 5), 0.3)
    knowledge[[0, 1, 0, 4], [1, 0, 4, 0]] = 0, 0, 1, 1
    result = ggmsel.fit(table(300), prior=ggmsel.Prior(inclusion=knowledge), **EP)
    assert result.edge_probability.to_numpy()[0, [1, 4]].tolist() == [0, 1]
    assert result.precision.iloc[0, 1] == result.partial_correlation.iloc[0, 1] == 0
    present = result._draws.dense_partial(np.array([0, 3])) != 0
    assert present.mean(axis=0).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "vi"}, "method must be"),
        ({"subject": "a", "random_effects": True}, "random_effects="),
        ({"checkpoint": "unused.nc"}, "checkpoint="),
        ({"sampler": "paper"}, "sampler='paper'"),
        ({"prior": ggmsel.Prior(structure="communities")}, "communities"),
        ({"prior": ggmsel.Prior(slab_scale=dist.InverseGamma(3.0, 0.5))}, "slab_scale for each"),
        ({"prior": ggmsel.Prior(precision_scale=1.0)}, "precision_scale"),
        ({"prior": ggmsel.Prior(noise_variance=dist.InverseGamma(3.0, 2.0))}, "noise_variance"),
    ],
)
def test_what_it_cannot_fit_is_refused_by_name(options, named):
    with pytest.raises(ValueError, match=named):
        ggmsel.fit(table(), **EP | options)


def test_collinear_columns_are_named_and_extend_is_advised():
    rows = table(300)
    rows["a"] = rows["<b>"] + 0.2 * rows["a"]
    with pytest.warns(ggmsel.DataWarning, match=r"rough near .*'a'.*extend\(\)"):
        result = unchecked(ggmsel.fit, rows, **EP)
    assert "rough near" in result.summary()


def test_a_time_budget_gives_an_unsettled_result():
    with pytest.warns(UserWarning, match="time budget"), pytest.warns(ggmsel.ConvergenceWarning):
        result = ggmsel.fit(table(300), time_budget=1e-6, **EP)
    assert result.settings["steps"] == 1
    assert not result.edges()["settled"].all()


def test_ctrl_c_gives_the_approximation_so_far(monkeypatch):
    def advance_and_interrupt(self, advance=Propagation.advance):
        advance(self)
        if self.steps == 3:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Propagation, "advance", advance_and_interrupt)
    with pytest.warns(InterruptionWarning, match="after 3 steps"):
        assert not unchecked(ggmsel.fit, table(300), **EP).converged


def test_a_table_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("ggmsel.sampling.control.memory.available_memory", lambda: 10**6)
    with pytest.raises(ggmsel.DataError, match="Approximating 60 rows of 5 variables"):
        ggmsel.fit(table(), **EP)


def test_a_long_exact_fit_names_the_approximation_first(monkeypatch):
    monkeypatch.setattr(approximate, "LONG", 0)
    with pytest.warns(UserWarning, match="method='ep'"):
        unchecked(ggmsel.fit, table(300), draws=256)


@pytest.mark.parametrize(
    ("rows", "size", "arguments", "offered"),
    [
        (500, 100, {}, False),
        (500, 300, {}, True),
        (250, 200, {"link": "shared"}, True),
        (250, 1000, {"components": 2}, True),
        (10**6, 10, {"copula": True}, False),
        (500, 1000, {"subject": "id", "random_effects": True}, False),
    ],
)
def test_it_is_offered_where_the_graphs_make_an_exact_fit_long(rows, size, arguments, offered):
    minutes = approximate.exact_minutes(rows, size, arguments)
    assert approximate.suits_approximation(minutes, size, arguments) == offered


def test_the_guard_is_asked_again_for_double_precision(monkeypatch):
    monkeypatch.setattr(progress, "WIDE", 2)
    monkeypatch.setattr(memory, "WIDE", 2)
    monkeypatch.setattr(progress, "_ROUNDING_LIMIT", 1.0)
    free = memory.working_bytes(5, 6)
    monkeypatch.setattr("ggmsel.sampling.control.memory.device_memory", lambda _: free)
    with pytest.raises(ggmsel.DataError, match=r"in double precision.*each device's memory"):
        ggmsel.fit(table(300), **EP)


def test_single_precision_is_given_up_where_it_is_unsafe(monkeypatch):
    monkeypatch.setattr(progress, "WIDE", 2)
    single = ggmsel.fit(table(300), **EP)
    monkeypatch.setattr(progress, "_ROUNDING_LIMIT", 1.0)
    double = ggmsel.fit(table(300), **EP)
    for result, dtype in (single, np.float32), (double, np.float64):
        assert result._continuation.approximations[0].graphs[0].swing.dtype == dtype
        np.testing.assert_allclose(result.edge_probability, quick().edge_probability, atol=1e-3)


def test_check_proposes_it_and_the_report_says_that_it_is_approximate(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(approximate, "LONG", 0)
    table(300).set_axis(list("vwxyz"), axis=1).to_csv("table.csv", index=False)
    assert not main(["check", "table.csv"])
    printed = capsys.readouterr().out
    assert "An exact fit may take under a minute" in printed
    words = printed.splitlines()[-1].split()[1:]
    assert words == ["fit", "table.csv", "--method", "ep", "--out", "results"]
    assert not main(words)
    report = (tmp_path / "results" / "report.html").read_text("utf-8")
    assert "steps of expectation propagation" in report
    assert "R-hat" not in report
    assert ggmsel.load("results/fit.nc").settings["method"] == "ep"

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ggmsel
from ggmsel import compiling
from tests import reference
from tests.fits import NAMES, QUIET, TRUTH, chain_fit, table, unchecked
from tests.reference import LIMIT

PAPER_PRIOR = ggmsel.Prior(dist.InverseGamma(2.0, 0.5), 0.3, dist.InverseGamma(1.0, 1.0), 1.0)


def lomax(values):
    return 2 * (1 + np.abs(values) / 0.5) ** -3 / (1 - 3.0**-2)


def with_correlation(value):
    return np.array([[4.0, 2 * value], [2 * value, 1.0]])


def errors(fit, dof, correlation):
    """Of the edge's probability and its value's mean and variance, in standard errors."""
    scatter = dof * np.array([[1, correlation], [correlation, 1]])
    exact = reference.two_variables(scatter, dof, lomax, 0.3, 1.0, 1.0)
    draws = fit.to_inference_data().posterior["partial_correlation"].to_numpy().reshape(40, -1)
    batches = np.array([draws != 0, draws, (draws - exact[1]) ** 2]).mean(axis=2)
    return np.abs(batches.mean(axis=1) - exact) / (batches.std(axis=1) / np.sqrt(40) + 1e-12)


@pytest.mark.parametrize(
    ("n", "correlation"), [(5, 0.6), (40, -0.3), (1_000_000, 0.5), (1_000_000, 0.003)]
)
def test_two_variables_against_quadrature(n, correlation):
    fit = ggmsel.fit(
        covariance=with_correlation(correlation), n=n, prior=PAPER_PRIOR, draws=5000, **QUIET
    )
    assert errors(fit, n - 1, correlation).max() < LIMIT
    assert errors(fit, 2 * n, correlation).max() > LIMIT


@pytest.mark.slow
def test_the_papers_sampler_is_close_until_its_grid_is_too_coarse():
    prior, options = ggmsel.Prior(0.5, 0.3), {"sampler": "paper", "draws": 4000}
    fit = ggmsel.fit(covariance=with_correlation(0.3), n=40, prior=prior, **options, **QUIET)
    exact = reference.two_variables(
        39 * np.array([[1, 0.3], [0.3, 1]]),
        39,
        lambda x: np.exp(-2 * np.abs(x)) / (1 - np.exp(-2)),
        0.3,
        1,
        1,
    )
    [edge] = fit.edges().itertuples()
    assert abs(edge.probability - exact[0]) < LIMIT * edge.mc_error
    coarse = unchecked(
        ggmsel.fit, covariance=with_correlation(0.5), n=10**6, prior=prior, **options
    )
    values = coarse.to_inference_data().posterior["partial_correlation"].to_numpy()
    assert np.isin(np.round(-values, 9), np.linspace(-1, 1, 100).round(9)).all()


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_the_papers_sampler_finds_a_clear_graph_with_everything_learned(shared):
    prior = ggmsel.Prior(
        dist.InverseGamma(2.0, 0.5),
        dist.Beta(1.0, 3.0),
        None,
        dist.InverseGamma(3.0, 3.0),
        shared,
        shared,
    )
    fit = unchecked(ggmsel.fit, table(300), prior=prior, sampler="paper", draws=500)
    assert ggmsel.metrics.mcc(fit.graph(), TRUTH) == 1


def test_a_default_fit_finds_the_graph_in_the_datas_units_and_stops_early():
    fit, scale = chain_fit(), np.array([1, 10, 0.1, 3, 1])
    assert fit.converged
    assert fit.settings["draws"] == 1024
    assert list(fit.edge_probability.columns) == NAMES
    assert ggmsel.metrics.mcc(fit.graph(), TRUTH) == 1
    assert ggmsel.metrics.kl_loss(fit.precision, TRUTH / np.outer(scale, scale)) < 0.1
    assert np.allclose(np.diag(fit.covariance), table(300).var(), rtol=0.05)
    assert np.allclose(fit.partial_correlation, 2 * np.eye(5) - TRUTH, atol=0.12)
    assert not jax.config.jax_enable_x64


def test_the_seed_decides_the_result_and_a_second_fit_does_not_compile():
    first, compiled = chain_fit(), compiling._compiled.cache_info().misses
    assert ggmsel.fit(table(300), **QUIET).edges().equals(first.edges())
    assert not ggmsel.fit(table(300), seed=1, **QUIET).edges().equals(first.edges())
    unchecked(ggmsel.fit, table(77, seed=5), draws=33, warmup=0, chains=3)
    assert compiling._compiled.cache_info().misses == compiled


def test_arrays_paths_covariances_and_units_give_one_answer(tmp_path):
    frame = table(300)
    frame.to_csv(tmp_path / "table.csv", index=False)
    sources = [
        {"data": frame.to_numpy()},
        {"data": tmp_path / "table.csv"},
        {"data": frame * [1e-9, 1e9, 1, 1, 1] + [0, 0, 0, 1e9, 0]},
        {"covariance": frame.cov(), "n": 300},
    ]
    for source in sources:
        found = ggmsel.fit(**source, **QUIET).edge_probability
        assert np.allclose(found, chain_fit().edge_probability, atol=0.02)


def test_the_order_of_the_columns_is_immaterial():
    found = ggmsel.fit(table(300).iloc[:, [3, 0, 4, 2, 1]], **QUIET)
    gap = (found.edge_probability - chain_fit().edge_probability).abs().max().max()
    assert gap < LIMIT * np.sqrt(2) * found.edges()["mc_error"].max()


@pytest.mark.slow
def test_more_variables_than_rows_keeps_every_draw_positive_definite():
    rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 60), 20)
    fit = unchecked(ggmsel.fit, rows, draws=100, warmup=50, chains=2, sampler="griddy")
    for _, precisions in fit._draws.precisions(np.arange(200)):
        assert np.linalg.eigvalsh(precisions).min() > 0
    assert fit.edges().notna().all().all()
    assert fit._draws.partial.nnz < 200 * 60 * 3  # stored sparsely


def test_knowledge_forces_and_forbids_edges_and_numbers_fix_quantities():
    knowledge = pd.DataFrame(0.5, NAMES, NAMES)
    knowledge.iloc[0, 4] = knowledge.iloc[4, 0] = 1
    knowledge.iloc[0, 1] = knowledge.iloc[1, 0] = 0
    prior = ggmsel.Prior(0.3, knowledge.iloc[::-1, ::-1], precision_scale=1.5)
    fit = ggmsel.fit(table(), prior=prior, **QUIET)
    assert (fit.edge_probability.iloc[0, 4], fit.edge_probability.iloc[0, 1]) == (1, 0)
    assert np.allclose(np.diag(fit.precision) * table().var(), 1.5**2)
    lasso = ggmsel.fit(
        table(), prior=ggmsel.Prior(0.3, np.ones((5, 5)), precision_scale=1.5), **QUIET
    )
    assert (lasso.edges()["probability"] == 1).all()
    assert lasso.converged


@pytest.mark.slow
def test_nearly_collinear_columns_get_both_moves_and_converge():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 5)) + 0.02 * rng.normal(size=(200, 5))
    fit = ggmsel.fit(rows, **QUIET)
    assert fit.converged
    assert fit.settings["moves"] == ["regression", "joint"]
    with pytest.warns(ggmsel.ConvergenceWarning, match="extend"):
        assert not ggmsel.fit(rows, sampler="griddy", draws=500, **QUIET).converged


@pytest.mark.slow
def test_a_run_without_data_matches_rejection_sampling():
    fit = ggmsel.sample_prior(5, prior=ggmsel.Prior(structure="uniform"), draws=8000, **QUIET)
    prior = jax.tree.map(float, ggmsel.Prior().for_kernels(5))
    drawn = reference.draw_prior(prior, 5, 100_000, np.random.default_rng(0))
    expected = np.mean(drawn.correlation[:, *np.triu_indices(5, 1)] != 0)
    table = fit.edges()
    assert abs(table["probability"].mean() - expected) < LIMIT * table["mc_error"].mean()
    assert expected < prior.inclusion.present / sum(prior.inclusion) - 0.05  # the tilt


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"warmup": -1}, "warmup"),
        ({"seed": None}, "seed"),
        ({"sampler": "nuts"}, "sampler"),
        ({"grid_size": 1}, "grid_size"),
        ({"chain_method": "gpu"}, "chain_method"),
        ({"prior": 0.3}, "prior"),
        ({"prior": ggmsel.Prior(inclusion=np.full((3, 3), 0.5))}, "inclusion"),
        ({"n": 50}, "covariance="),
        ({"draws": 10**10}, "GB of memory"),
        ({"data": table().assign(a=1.0)}, "'a'"),
        ({"checkpoint": "no/such/folder/run.nc"}, "checkpoint"),
    ],
)
def test_bad_arguments_are_named_before_anything_compiles(options, named, monkeypatch):
    monkeypatch.delattr(compiling, "_compiled")
    with pytest.raises(ValueError, match=named):
        ggmsel.fit(**{"data": table()} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"slab_scale": -1.0},
        {"slab_scale": dist.Normal(0, 1)},
        {"slab_scale": dist.InverseGamma(np.ones(2), 1.0)},
        {"inclusion": 1.5},
        {"inclusion": float("nan")},
        {"inclusion": "high"},
        {"inclusion": [[1, 0.2], [0.3, 1]]},
        {"inclusion": [0.2, 0.3]},
        {"inclusion": dist.Uniform()},
        {"precision_scale": 0},
        {"noise_variance": None},
    ],
)
def test_an_invalid_prior_names_its_field(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ggmsel.Prior(**options)

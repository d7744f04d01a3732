"""Fits with hubs and communities, and selection by size."""

from functools import cache

import networkx as nx
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.linalg import block_diag

import ggmsel
from ggmsel.models.defaults import structure_name
from ggmsel.prior import resolve
from tests import fits, reference
from tests.fits import QUIET

HUBS, COMMUNITIES = ggmsel.Prior(structure="hubs"), ggmsel.Prior(structure="communities")
SHORT = {"sampler": "griddy", "chains": 2, "draws": 1000}


@cache
def hub_fit():
    return ggmsel.fit(fits.table(300), prior=HUBS, **QUIET)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, "hubs"),
        ({"precision_scale": 2.0}, "hubs"),
        ({"structure": "uniform"}, "uniform"),
        ({"slab_scale": 0.3}, "uniform"),
        ({"inclusion": dist.Beta(1.0, 1.0)}, "uniform"),
        ({"shared_inclusion": False}, "uniform"),
        ({"structure": "communities", "slab_scale": 0.3}, "communities"),
        ({"structure": "hubs", "inclusion": dist.Beta(1.0, 1.0)}, "hubs"),
    ],
)
def test_the_default_structure_serves_only_a_prior_that_leaves_the_edges_alone(fields, expected):
    prior = ggmsel.Prior(**fields)
    assert structure_name(resolve(prior, range(4), "hubs")) == expected
    assert structure_name(prior.for_kernels(4)) == fields.get("structure", "uniform")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"structure": "hub"}, "structure must be one of"),
        ({"structure": ["hubs"]}, "structure must be one of"),
        ({"structure": "hubs", "inclusion": 0.2}, "one shared Beta"),
        ({"structure": "communities", "shared_inclusion": False}, "one shared Beta"),
    ],
)
def test_a_structure_that_cannot_be_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        ggmsel.Prior(**fields)


def test_a_fit_with_hubs_converges_and_is_saved_whole(tmp_path):
    fit = hub_fit()
    assert fit.converged
    assert np.array_equal(fit.graph(), (fits.TRUTH != 0) & ~np.eye(5, dtype=bool))
    fit.save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert loaded.structure == loaded.settings["structure"] == "hubs"
    pd.testing.assert_frame_equal(loaded.hubs(), fit.hubs())
    pd.testing.assert_frame_equal(
        loaded.extend(64, **QUIET).edges(), fit.extend(64, **QUIET).edges()
    )
    posterior = fit.to_inference_data().posterior
    assert {"inclusion", "hub_spread", "hub_rank"} < set(posterior.data_vars)
    assert posterior["positive_share"].mean() < 0.35  # the chain's four edges are negative
    with pytest.raises(ValueError, match="structure='communities'"):
        _ = fit.community_probability


def test_selection_by_size_counts_the_draws_beyond_it(tmp_path):
    fit = hub_fit()
    draws = fit.to_inference_data().posterior["partial_correlation"].to_numpy()
    size = np.sort(np.abs(np.median(draws, axis=(0, 1))))[-3:-1].mean()  # two edges are larger
    table = fit.edges(min_size=size)
    expected = np.sort(np.mean(np.abs(draws) > size, axis=(0, 1)))[::-1]
    assert table["probability_exceeds"].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert table["selected"].sum() == fit.graph(min_size=size).to_numpy().sum() / 2 == 2
    assert "probability_exceeds" not in fit.edges()
    strict = fit.edges(fdr=0.02, min_size=0.3).query("selected")
    assert 0 < len(strict) <= 4
    assert 1 - strict["probability_exceeds"].mean() <= 0.02
    fit.to_graphml(tmp_path / "graph.graphml", min_size=size)
    assert nx.read_graphml(tmp_path / "graph.graphml").number_of_edges() == 2
    for wrong in -0.1, 1, np.nan:
        with pytest.raises(ValueError, match="min_size"):
            fit.graph(min_size=wrong)


@pytest.fixture(scope="module")
def star():
    precision = np.eye(24)
    precision[3, 8:] = precision[8:, 3] = -0.2
    rows = ggmsel.simulate.rows(precision, 400)
    return fits.unchecked(ggmsel.fit, rows, prior=HUBS, **SHORT)


@pytest.mark.slow
def test_the_centre_of_a_star_is_the_only_hub(star):
    table = star.hubs()
    assert table.index[0] == "x3"
    assert table["hub_score_lower"].iloc[0] > 3
    assert (table["hub_score_lower"].iloc[1:] < 1.05).all()
    assert list(np.flatnonzero(star.graph(min_size=0.1)["x3"])) == list(range(8, 24))


@pytest.mark.slow
def test_a_stars_absent_edges_are_at_most_faint(star):
    """The rows cannot tell them from faint edges, which a hub of most variables makes likely."""
    edges = star.edges(min_size=0.15)
    absent = edges[((edges["source"] == "x3") | (edges["target"] == "x3")) & (edges["lower"] <= 0)]
    assert len(absent) == 7
    assert (absent["probability_exceeds"] < 0.1).all()


@pytest.mark.slow
def test_communities_are_found_and_give_the_bridge_strength():
    precision = block_diag(*[np.eye(8) * 1.12 - 0.12] * 3)
    precision[0, 8] = precision[8, 0] = 0.3
    rows, truth = ggmsel.simulate.rows(precision, 2000), np.repeat(range(3), 8)
    fit = fits.unchecked(ggmsel.fit, rows, prior=COMMUNITIES, **SHORT)
    same = truth[:, None] == truth
    assert np.abs(fit.community_probability.to_numpy() - same).max() < 0.1
    table = fit.centrality()
    assert np.array_equal(table["community"].to_numpy()[:, None] == list(table["community"]), same)
    assert table["bridge_strength"].to_numpy() == pytest.approx(
        0.3 * np.isin(range(24), (0, 8)), abs=0.05
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With marginal=True")
def test_bayes_factors_under_hubs_use_the_real_prior():
    fit, size, rng = hub_fit(), 5, np.random.default_rng(0)

    def share_present(prior):
        graphs = reference.draw_prior(prior, size, 40_000, rng)
        return np.mean(graphs.correlation[:, *np.triu_indices(size, 1)] != 0)

    prior = resolve(HUBS, range(size))
    marginal = fit.bayes_factors(marginal=True)["prior_probability"]
    assert marginal.to_numpy() == pytest.approx(share_present(prior), abs=0.015)
    table = fit.bayes_factors()
    assert table["prior_probability"].nunique() == 1
    assert list(table["evidence"][:4]) == ["present"] * 4
    assert "present" not in list(table["evidence"][4:])


@pytest.mark.slow
def test_a_mixture_takes_communities_by_name_and_saves_them(tmp_path):
    table, truth = fits.two_groups()
    options = {"prior": COMMUNITIES, "chains": 1, "warmup": 100, "draws": 64}
    mixture = fits.unchecked(ggmsel.fit_mixture, table, 2, **options)
    assert np.array_equal(mixture.labels, truth)
    mixture.save(tmp_path / "mixture.nc")
    assert ggmsel.load(tmp_path / "mixture.nc").settings["structure"] == "communities"

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import ggmsel
from ggmsel.draws import partitions
from ggmsel.draws.trace import Thinned
from ggmsel.results.runs import mixture_of
from tests.fits import NAMES, QUIET, TRUTH, mixture_fit, two_groups, unchecked


def like_the_shared_table(values):
    """Gaps in two rows, so that the shared fit's compiled code serves."""
    values = np.array(values, dtype=float)
    values[[3, 40], [0, 1]] = np.nan
    return values


def test_the_process_finds_two_clusters_with_their_graphs():
    fit, (rows, truth) = mixture_fit(), two_groups()
    assert fit.converged
    assert np.array_equal(fit.labels, truth)
    assert fit.cluster_count.idxmax() == 2
    assert np.abs(fit.coclustering - (truth[:, None] == truth)).mean() < 0.05
    assert np.allclose(fit.membership.sum(axis=1), 1)
    assert np.array_equal(fit.membership.idxmax(axis=1), truth)
    assert ggmsel.metrics.sensitivity(fit.components[0].graph(), TRUTH) >= 0.75
    assert np.allclose(fit.components[1].mean, rows[35:].mean(), atol=0.6)
    assert fit.differences()["probability_differs"].iloc[0] > 0.9
    assert "Cluster 1: 25 rows" in fit.summary()


def test_gaps_are_imputed_from_their_own_cluster():
    cells, rows = mixture_fit().imputed(), two_groups()[0]
    assert list(cells["column"]) == NAMES[:2]
    assert cells["value_upper"][0] < 5 and cells["value_lower"][1] > 2  # noqa: PT018
    assert cells["value"][1] == pytest.approx(rows.iloc[35:, 1].mean(), abs=1)


def test_new_rows_are_classified_even_with_gaps():
    rows, truth = two_groups(gaps=True, seed=1)
    probabilities = mixture_fit().classify(rows)
    assert np.allclose(probabilities.sum(axis=1), 1)
    assert np.array_equal(probabilities.idxmax(axis=1), truth)


def test_the_start_does_not_matter():
    rows = two_groups(gaps=True)[0]
    for labels in np.zeros(60), np.random.default_rng(0).integers(6, size=60):
        fit = unchecked(
            ggmsel.fit_mixture, rows, max_clusters=6, init_labels=labels, chains=1, draws=500
        )
        assert np.abs(fit.coclustering - mixture_fit().coclustering).mean() < 0.05


def test_one_gaussian_is_one_cluster():
    rows = like_the_shared_table(ggmsel.simulate.rows(TRUTH, 60, seed=3))
    fit = unchecked(ggmsel.fit_mixture, rows, max_clusters=6, chains=2, draws=500)
    assert fit.cluster_count.idxmax() == 1
    assert not fit.labels.any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ties_and_lone_rows_give_no_nan_and_no_collapse():
    rng = np.random.default_rng(0)
    rows = np.vstack(
        [np.tile([1.0, 2, 3, 2, 1], (20, 1)), rng.integers(1, 5, (39, 5)), np.full((1, 5), 9)]
    )
    fit = unchecked(
        ggmsel.fit_mixture, like_the_shared_table(rows), max_clusters=6, chains=2, draws=300
    )
    assert len(set(fit.labels[:20])) == 1
    for component in fit.components:
        assert component.edges().notna().all().all()
        assert np.diag(component.precision).max() <= 1 / 0.4**2 + 1e-9  # the floor, in steps


def test_reaching_the_cap_is_reported():
    centres = np.random.default_rng(0).normal(0, 30, (10, 5))
    rows = like_the_shared_table(
        np.repeat(centres, 6, axis=0) + np.random.default_rng(1).normal(size=(60, 5))
    )
    with pytest.warns(UserWarning, match="max_clusters"):
        unchecked(
            ggmsel.fit_mixture,
            rows,
            max_clusters=6,
            chains=1,
            warmup=0,
            draws=4,
            init_labels=np.arange(60) // 10,
        )


@pytest.mark.slow
def test_bic_separates_groups_that_differ_only_in_their_graphs(tmp_path):
    flipped = 2 * np.eye(5) - TRUTH
    rows = np.vstack([ggmsel.simulate.rows(x, 200, seed=i) for i, x in enumerate([TRUTH, flipped])])
    fit = ggmsel.fit_mixture(rows, range(1, 3), chains=2, **QUIET)
    assert fit.bic["bic"].idxmin() == 2
    densities = [-np.einsum("ij,jk,ik->i", rows, x, rows) for x in (TRUTH, flipped)]
    assert adjusted_rand_score(np.argmax(densities, axis=0), fit.labels) > 0.8
    signs = sorted(np.sign(np.diag(x.partial_correlation, 1)).sum() for x in fit.components)
    assert signs == [-4, 4]
    fit.save(tmp_path / "mixture.nc")
    assert ggmsel.load(tmp_path / "mixture.nc").bic.equals(fit.bic)


def test_export_has_a_component_axis_and_pointwise_likelihoods():
    data = mixture_fit().to_inference_data(log_likelihood=True)
    assert data.posterior["partial_correlation"].dims == ("chain", "draw", "component", "edge")
    assert np.allclose(
        data.posterior["weight"].mean(["chain", "draw"]), [35 / 60, 25 / 60], atol=0.03
    )
    assert np.isfinite(data.log_likelihood["rows"]).all()


def test_chains_in_a_worse_mode_are_shown_and_outvote_nothing():
    """Three of four chains are made to sit in one cluster."""
    [run] = mixture_fit()._continuation.runs
    draws = {name: run.trace.draws[name] for name in run.trace.draws.names}
    draws["labels"] = draws["labels"] * np.array([0, 0, 1, 0], np.int16)[:, None, None]
    stuck = mixture_of(replace(run, trace=replace(run.trace, draws=Thinned(None, 1, draws))))
    assert not stuck.converged
    assert np.array_equal(stuck.labels, two_groups()[1])
    assert list(stuck.modes["chains"][:1]) == [1]
    [rival] = stuck.modes.query("chains == 3").itertuples()
    assert (rival.sizes, rival.rows_moved) == ([60], 25)
    assert rival.log_evidence < -10
    assert not stuck.mode_labels[rival.Index].any()
    by_chain = mixture_fit().imputed_draws.reshape(4, -1, 2)
    assert np.array_equal(stuck.imputed_draws, by_chain[2])
    assert "The first of these modes is reported" in stuck.summary()
    assert stuck.to_inference_data().posterior.sizes["chain"] == 1


def test_a_far_better_mode_that_every_chain_missed_is_a_failure_to_converge():
    """All chains are made to sit in one cluster, on which they agree perfectly."""
    [run] = mixture_fit()._continuation.runs
    draws = {name: run.trace.draws[name] for name in run.trace.draws.names}
    draws["labels"] = 0 * draws["labels"]
    stuck = mixture_of(replace(run, trace=replace(run.trace, draws=Thinned(None, 1, draws))))
    [check] = stuck.diagnostics.query("check.str.contains('no chain is in')").itertuples()
    assert not check.passed
    assert check.value == pytest.approx(stuck.modes["log_evidence"].max())
    assert np.array_equal(stuck.mode_labels[1], two_groups()[1])


@pytest.mark.slow
def test_covariates_and_wild_rows_make_no_clusters(tmp_path):
    rng, (rows, truth) = np.random.default_rng(0), two_groups(gaps=True)
    site = rng.integers(2, size=60)
    rows += 20 * np.outer(site, [0, 0, 1, 0, 1])
    rows.iloc[[5, 50], 4] += [25, -25]
    rows["site"] = np.array(["north", "south"])[site]
    fit = unchecked(ggmsel.fit_mixture, rows, [2], covariates="site", chains=2, draws=200)
    assert np.isfinite(fit.bic["bic"][2])
    tame = np.delete(np.arange(60), [5, 50])  # a wild row is about as far from either cluster
    assert np.array_equal(fit.labels[tame], truth[tame])
    assert np.array_equal(fit.classify(rows).idxmax(axis=1)[tame], truth[tame])
    assert np.allclose(fit.effects()["effect"], [0, 0, 20, 0, 20], atol=1)
    exported = fit.to_inference_data(log_likelihood=True)
    assert exported.posterior["degrees_of_freedom"].median() < 8
    assert set(exported.log_likelihood["rows"].mean(["chain", "draw"]).argsort()[:2].data) == {
        5,
        50,
    }
    fit.save(tmp_path / "mixture.nc")
    longer = [unchecked(x.extend, 8) for x in (fit, ggmsel.load(tmp_path / "mixture.nc"))]
    assert longer[0].effects().equals(longer[1].effects())


def test_skewed_clusters_are_transformed_and_reported_in_their_own_units(tmp_path):
    logs, truth = two_groups(gaps=True)
    rows = np.exp(logs)
    fit = unchecked(ggmsel.fit_mixture, rows, max_clusters=6, transform=True, chains=2, draws=100)
    assert np.array_equal(fit.labels, truth)
    assert np.array_equal(fit.classify(rows).idxmax(axis=1), truth)
    assert np.allclose(fit.curvature, logs.max() - logs.min(), rtol=0.4)
    for cluster, component in enumerate(fit.components):
        own = logs[truth == cluster]
        assert np.allclose(np.log(component.mean), own.mean(), atol=0.6)
        spreads = np.sqrt(np.diag(component.covariance)) / component.mean
        assert np.allclose(spreads, own.std(), rtol=0.4)
    assert np.log(fit.imputed()["value_lower"][1]) > 2
    assert "transformed to remove skew" in fit.summary()
    assert "all" not in set(fit.assumptions["cluster"])
    fit.save(tmp_path / "mixture.nc")
    longer = [unchecked(x.extend, 8) for x in (fit, ggmsel.load(tmp_path / "mixture.nc"))]
    assert longer[0].imputed().equals(longer[1].imputed())
    assert longer[1].settings["transform"]


def test_assumptions_point_skewed_clusters_to_the_transformation():
    skewed = np.exp(two_groups(gaps=True)[0] / 2)
    plain = unchecked(ggmsel.fit_mixture, skewed, max_clusters=6, chains=1, warmup=30, draws=16)
    for fit, passes in (plain, False), (mixture_fit(), True):
        [check] = fit.assumptions.query("cluster == 'all'").itertuples()
        assert check.passed == passes
        assert "transform=True" in check.remedy


def test_components_that_stay_empty_are_named():
    [run] = mixture_fit()._continuation.runs
    job = replace(run.job, settings=replace(run.job.settings, finite=True))
    assert "4 of the 6 components stayed empty" in mixture_of(replace(run, job=job)).summary()


def test_label_switching_is_undone():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [5, 3, 2])
    slots = np.array([rng.permutation(4) for _ in range(50)])
    labels = slots[:, truth]
    labels[0, 8:] = slots[0, 1]  # one draw merges two clusters
    assert np.array_equal(partitions.central_partition(labels, 4), truth)
    slot_of, cluster_of = partitions.match(labels, truth, 4, 3)
    assert np.array_equal(slot_of[1:], slots[1:, :3])
    assert slot_of[0, 2] == slots[0, 1]
    assert np.all(np.take_along_axis(cluster_of, labels, 1)[1:] == truth)


def test_a_rival_partition_is_numbered_like_the_first():
    first, rival = np.array([0, 0, 0, 1, 1, 2]), np.array([1, 1, 0, 0, 0, 2])
    assert list(partitions.aligned(rival, first)) == [0, 0, 1, 1, 1, 2]
    assert partitions.moved_share(rival, first) == 1 / 6


def test_chains_on_different_partitions_disagree():
    apart = np.array([[[0, 0, 1, 1]] * 3, [[0, 1, 0, 1]] * 3])
    assert partitions.disagreement(apart) == (0.5, 0.5)
    assert partitions.disagreement(np.array([apart[0], 1 - apart[0]])) == (0, 0)


@pytest.mark.parametrize(
    "options",
    [
        {"components": 0},
        {"components": "many"},
        {"components": []},
        {"init_labels": [0, 1]},
        {"concentration": -1},
        {"max_clusters": 1},
        {"model": "mclust"},
        {"tails": "heavy"},
        {"transform": "log"},
        {"transform": True, "model": "paper"},
        {"tails": "student", "model": "paper"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ggmsel.fit_mixture(two_groups()[0], **options)

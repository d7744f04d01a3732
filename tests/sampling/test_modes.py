"""The search for modes and their evidence. None of it compiles anything."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from ggmsel.draws.partitions import disagreement, moved_share
from ggmsel.prior import resolve
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.modes.dense import log_wishart_evidence
from ggmsel.sampling.mixture.modes.survey import Survey, filled_from_neighbours
from ggmsel.sampling.mixture.settings import MixtureSettings
from tests.fits import reader, two_groups


def survey(rows, components=None):
    settings = MixtureSettings(4, None, None, 0, components or 8, bool(components), None, "related")
    return Survey(reader(tails="student").of_table(rows), settings)


def test_the_wishart_evidence_is_a_product_of_predictive_densities():
    rows, centre, pooled_dof = np.random.default_rng(0).normal(size=(6, 3)), np.eye(3) + 0.4, 4.0
    draws = stats.wishart(pooled_dof + 2, np.eye(3)).rvs(20_000, np.random.default_rng(1))
    scale, expected = np.exp(np.linalg.slogdet(draws)[1].mean() / 3) * centre, 0
    for seen, row in enumerate(rows):
        expected += stats.multivariate_t.logpdf(
            row, None, scale / (pooled_dof + seen), pooled_dof + seen
        )
        scale = scale + np.outer(row, row)
    found = log_wishart_evidence(rows.T @ rows, np.array(6.0), centre, pooled_dof)
    assert found == pytest.approx(expected, abs=0.05)


def test_clusters_that_hide_behind_size_are_found():
    rng, truth = np.random.default_rng(0), np.arange(160) % 4
    shapes = 0.5 * np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, -1], [0, 0, -1, 1]])
    rows = rng.normal(size=(160, 1)) + shapes[truth] + 0.1 * rng.normal(size=(160, 4))
    found = survey(rows, 4)
    assert adjusted_rand_score(truth, found.modes[0].labels) > 0.95
    assert found.evidence(truth) > found.evidence(truth // 2) + 20
    assert found.pooled_prior().borrowed.dof >= 16
    scatter = found.statistics()[0].scatter
    assert np.max(np.diag(np.linalg.inv(scatter)) * np.diag(scatter)) > 5


def test_unlike_clusters_borrow_little():
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.normal(size=(100, 3)) * x for x in ([1, 5, 0.3], [5, 0.3, 1])])
    assert survey(rows, 2).pooled_prior().borrowed.dof <= 2


@pytest.mark.parametrize("student_dof", [4, 1e6])
def test_one_cloud_is_one_cluster_and_borrows_nothing(student_dof):
    rng = np.random.default_rng(0)
    found = survey(stats.multivariate_t(None, np.eye(6) + 0.5, student_dof).rvs(300, rng))
    assert len(found.modes[0].shares) == 1
    assert found.pooled_prior().borrowed.dof == 0


@pytest.mark.parametrize("shape", [(4000, 3), (60, 90)])
def test_long_and_wide_tables_are_searched_in_part_and_labelled_whole(shape):
    truth = np.arange(shape[0]) % 2
    found = survey(np.random.default_rng(0).normal(size=shape) + 6 * truth[:, None], 2)
    assert moved_share(found.modes[0].labels, truth) == 0
    assert found.pooled_prior().borrowed.scatter.shape == (shape[1], shape[1])


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize(("rows", "components"), [(4, 4), (4, None), (5, 1), (9, 6)])
def test_tiny_tables_have_a_mode(rows, components):
    found = survey(np.random.default_rng(0).normal(size=(rows, 2)), components)
    assert np.isfinite(found.modes[0].evidence)
    assert found.modes[0].labels.max() < (components or 8)
    assert np.isfinite(found.pooled_prior().borrowed.scatter).all()


def test_a_gap_is_filled_from_its_own_cluster():
    data = survey(two_groups(gaps=True)[0]).data
    first, second = filled_from_neighbours(data)[data.missing]
    assert first < 0 < second


@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
@pytest.mark.parametrize("components", [None, 2])
@pytest.mark.parametrize("empty", [30, 120])
def test_empty_rows_form_no_cluster(components, empty):
    truth = np.arange(240) % 2
    rows = np.random.default_rng(0).normal(size=(240, 8)) + 3 * truth[:, None]
    rows[-empty:] = np.nan
    labels = survey(rows, components).modes[0].labels
    assert len(set(labels)) == 2
    assert adjusted_rand_score(truth[:-empty], labels[:-empty]) == 1


def test_clusters_with_unlike_variances_borrow_little_however_wide_the_table():
    rng = np.random.default_rng(0)
    spreads = rng.lognormal(0, 0.5, (2, 50))
    rows = np.vstack([3 * k + rng.normal(size=(100, 50)) * spreads[k] for k in range(2)])
    assert survey(rows, 2).pooled_prior().borrowed.dof <= 8


def starts(rows, warmup, model="related", labels=None):
    data = replace(reader(tails="student").of_table(rows), start_labels=labels)
    settings = MixtureSettings(4, warmup, 8, 0, 4, False, None, model)
    run = MixtureJob(data, resolve(None, data.labels), settings).start()
    return [chain.mixture.labels for chain in run.chains]


HALVES = np.arange(80) % 2
APART = np.random.default_rng(0).normal(size=(80, 4)) + 6 * HALVES[:, None]


@pytest.mark.parametrize(("warmup", "clusters"), [(None, 2), (0, 1)])
def test_a_hopeless_start_is_passed_over_unless_there_is_no_warm_up(warmup, clusters):
    assert len(set(starts(APART, warmup, labels=np.zeros(80, int))[0])) == clusters


@pytest.mark.parametrize("model", ["related", "paper"])
def test_chains_in_one_mode_start_too_far_apart_to_count_as_agreeing(model):
    first, *others = every = starts(APART, None, model)
    assert moved_share(first, HALVES) == 0
    assert all(0 < moved_share(labels, first) <= 0.25 for labels in others)
    assert len({labels.tobytes() for labels in every}) == 4
    assert disagreement(np.array(every)[:, None])[0] > 0.1


def test_the_evidence_of_heavy_tailed_rows_settles_within_a_few_steps():
    """With few rows for each variable, plain EM is slow to find the scale of the weights."""
    rng, truth = np.random.default_rng(0), np.arange(120) % 4
    rows = stats.multivariate_t(None, np.eye(25) + 1, 4).rvs(120, rng) + 20 * np.eye(25)[truth]
    found = survey(rows, 4)
    settled = found.nearest_mode(truth)
    for _ in range(20):
        settled = found.model.improved(settled, 8)
    assert found.evidence(truth) == pytest.approx(settled.evidence, abs=3)

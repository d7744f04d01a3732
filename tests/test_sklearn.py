import os
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import GraphicalLassoCV
from sklearn.mixture import GaussianMixture

import ggmsel
from ggmsel.sklearn import (
    BayesianGraphicalClassifier,
    BayesianGraphicalMixture,
    BayesianGraphicalModel,
)
from tests.fits import TRUTH, table, two_groups

# Beside array-api-compat, which AnnData installs, scikit-learn 1.6 needs this to load its checks.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils.estimator_checks import check_estimator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_it_drops_in_for_the_graphical_lasso():
    train, test = (3 + ggmsel.simulate.rows(TRUTH, 300, seed=seed) for seed in range(2))
    ours, theirs = BayesianGraphicalModel().fit(train), GraphicalLassoCV().fit(train)
    assert np.allclose(ours.location_, theirs.location_)
    assert np.allclose(ours.precision_ @ ours.covariance_, np.eye(5))
    assert ours.score(test) == pytest.approx(theirs.score(test), abs=0.05)
    assert ours.mahalanobis(test).mean() == pytest.approx(5, abs=0.7)
    assert ggmsel.metrics.mcc(ours.graph_, TRUTH) == 1
    assert np.array_equal(ours.edge_probability_ > 0.5, ours.graph_)


@pytest.mark.parametrize("names", [["Unnamed: 0", *"bcde"], ["", "Unnamed: 0", *"cde"]])
def test_every_column_is_a_feature_whatever_its_name(names):
    plain = BayesianGraphicalModel(draws=8).fit(table().to_numpy())
    named = BayesianGraphicalModel(draws=8).fit(table().set_axis(names, axis=1))
    assert np.array_equal(named.precision_, plain.precision_)
    assert "Unnamed: 0" in named.result_.precision.columns


@pytest.mark.slow
def test_the_clusterer_scores_rows_by_their_density():
    train, test = two_groups(seed=0)[0].to_numpy(), two_groups(seed=1)[0].to_numpy()
    ours = BayesianGraphicalMixture(max_clusters=6, chains=2, draws=100).fit(train)
    parts = zip(ours.weights_, ours.means_, np.linalg.inv(ours.precisions_), strict=True)
    density = sum(weight * stats.multivariate_normal(*part).pdf(test) for weight, *part in parts)
    # The predictive density averages over the posterior and has tails, so it is only near this.
    assert np.corrcoef(ours.score_samples(test), np.log(density))[0, 1] > 0.95
    assert ours.weights_ == pytest.approx([35 / 60, 25 / 60], abs=0.02)
    assert ours.score(test) == pytest.approx(ours.score_samples(test).mean())
    assert ours.score(test) > GaussianMixture(1).fit(train).score(test)


@pytest.mark.slow
def test_the_covariance_estimator_passes_check_estimator():
    results = check_estimator(BayesianGraphicalModel(chains=1, warmup=8, draws=8, sampler="griddy"))
    assert {result["status"] for result in results} <= {"passed", "skipped"}


@pytest.mark.slow
def test_the_clusterer_passes_check_estimator():
    results = check_estimator(BayesianGraphicalMixture(3, chains=1, warmup=64, draws=8))
    assert {result["status"] for result in results} <= {"passed", "skipped"}


@pytest.mark.slow
def test_the_classifier_keeps_its_labels_and_takes_gaps():
    (train, labels), test = two_groups(), two_groups(gaps=True, seed=1)[0]
    names = np.array(["well", "ill"])[labels]
    ours = BayesianGraphicalClassifier(tails="gaussian", chains=1, draws=100).fit(train, names)
    assert ours.classes_.tolist() == ["ill", "well"]
    assert ours.score(test, names) == 1
    assert np.allclose(ours.means_, [train[labels == x].mean() for x in (1, 0)])
    with pytest.raises(ValueError, match=r"\['odd'\] have fewer"):
        ours.fit(train, [*names[1:], "odd"])


@pytest.mark.slow
def test_the_classifier_passes_check_estimator():
    prior = ggmsel.Prior(structure="uniform")
    results = check_estimator(
        BayesianGraphicalClassifier(prior=prior, tails="gaussian", chains=1, warmup=16, draws=8)
    )
    assert {result["status"] for result in results} <= {"passed", "skipped"}

import numpy as np
import pytest
from sklearn.covariance import GraphicalLassoCV
from sklearn.utils.estimator_checks import check_estimator

import ggmsel
from ggmsel.sklearn import BayesianGraphicalMixture, BayesianGraphicalModel
from tests.fits import TRUTH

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


@pytest.mark.slow
def test_the_covariance_estimator_passes_check_estimator():
    results = check_estimator(BayesianGraphicalModel(chains=1, warmup=8, draws=8, sampler="griddy"))
    assert {result["status"] for result in results} <= {"passed", "skipped"}


@pytest.mark.slow
def test_the_clusterer_passes_check_estimator():
    results = check_estimator(BayesianGraphicalMixture(3, chains=1, warmup=64, draws=8))
    assert {result["status"] for result in results} <= {"passed", "skipped"}

"""Densities and predictions of rows of counts, against sums over a grid."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from ggmsel.rows.poisson_lognormal import cell_posterior
from tests.counts.samples import counts
from tests.fits import reader

COVARIANCE = np.array([[1.5, 0.9, -0.3], [0.9, 1.2, 0.1], [-0.3, 0.1, 0.8]])
MEAN = np.array([-1.0, 0.3, -0.5])
ROWS = np.array([[0, 0, 1], [4, 9, 0], [0, 12, 3], [2, np.nan, 1], [np.nan, 0, 5]])
# Two draws that differ as a posterior's do. The sites are fitted between them.
DRAWS = np.array([MEAN, MEAN + 0.2]), np.linalg.inv([COVARIANCE, 1.3 * COVARIANCE])


def margin_of(depth):
    table, depths = counts()
    table = table.iloc[:, :3].assign(**({depth: depths} if depth else {}))
    return reader(counts=True, depth=depth).of_table(table).margin


def on_grid(margin, row, learned):
    """The log weight of each point's share of the row's probability, and its expected counts."""
    axis = np.linspace(-5.5, 5.5, 75)
    white = np.stack(np.meshgrid(axis, axis, axis), -1).reshape(-1, 3)
    rates = np.exp(margin.units[0] + MEAN + white @ np.linalg.cholesky(COVARIANCE).T)
    logs, seen = -np.sum(white**2, axis=1) / 2, ~np.isnan(row)
    logs -= logsumexp(logs)
    if learned:
        rates *= row[seen].sum() / rates[:, seen].sum(axis=1, keepdims=True)
        logs -= stats.poisson.logpmf(row[seen].sum(), row[seen].sum())
    return logs + stats.poisson.logpmf(row[seen], rates[:, seen]).sum(axis=1), rates


@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
@pytest.mark.parametrize("depth", [None, "reads"])
def test_densities_and_predictions_match_a_grid(depth):
    margin = margin_of(depth)
    logs, rates = zip(*(on_grid(margin, row, depth is None) for row in ROWS), strict=True)
    found = margin.log_densities(ROWS, *DRAWS)[0]
    np.testing.assert_allclose(found, logsumexp(logs, axis=1), atol=0.03)
    expected = np.array([softmax(x) @ y for x, y in zip(logs, rates, strict=True)])
    filled = margin.predict(ROWS, [(DRAWS[0][:1], DRAWS[1][:1])])
    np.testing.assert_allclose(filled, np.where(np.isnan(ROWS), expected, ROWS), rtol=0.05)


@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
def test_a_row_that_says_nothing_is_certain_and_a_huge_one_is_finite():
    rows = np.array([[0, 0, 0], [np.nan] * 3, [3e9, 0, 2e7]])
    logs = margin_of(None).log_densities(rows, *DRAWS)
    np.testing.assert_allclose(logs[:, :2], 0, atol=1e-9)
    assert np.isfinite(logs).all()


@pytest.mark.parametrize(
    ("count", "mean", "variance"), [(0, -4, 16), (0, 5, 1), (1, -8, 9), (500, 0, 4), (3, 1, 1e-3)]
)
def test_one_cell_matches_a_fine_grid(count, mean, variance):
    grid, step = np.linspace(-40, 12, 200_001, retstep=True)
    logs = stats.norm.logpdf(grid, mean, variance**0.5) + stats.poisson.logpmf(count, np.exp(grid))
    centre = softmax(logs) @ grid
    expected = logsumexp(logs) + np.log(step), centre, softmax(logs) @ (grid - centre) ** 2
    found = cell_posterior(*np.array([[count], [mean], [variance]], float))
    np.testing.assert_allclose(np.ravel(found), expected, rtol=2e-3, atol=1e-4)


@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
@pytest.mark.parametrize("depth", [None, "reads"])
def test_a_draw_far_from_the_others_is_scored_as_if_alone(depth):
    margin, means = margin_of(depth), np.array([MEAN, MEAN - [16, 0, 0]])
    precisions = np.linalg.inv([COVARIANCE, COVARIANCE / 100])
    alone = [
        margin.log_densities(ROWS, x[None], y[None])[0]
        for x, y in zip(means, precisions, strict=True)
    ]
    np.testing.assert_allclose(margin.log_densities(ROWS, means, precisions), alone, atol=0.3)

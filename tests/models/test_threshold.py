"""The thresholded normals carry the same prior, and their density has no jumps."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ggmsel.models import GraphPrior, initial_graph
from ggmsel.models.structure import Fixed
from ggmsel.models.threshold import from_normals, to_normals
from tests.reference import LIMIT, as_arrays

pytestmark = pytest.mark.usefixtures("float64")

CHANCES = np.array([[0.5, 0.8, 0.3], [0.8, 0.5, 0.6], [0.3, 0.6, 0.5]])
SLAB_SCALE, LEAN, UNIT, PAIRS = 2.0, 0.7, 0.4, np.triu_indices(3, 1)


def bound(function, chances=CHANCES, correlation=None):
    prior = as_arrays(GraphPrior(SLAB_SCALE, Fixed(chances, LEAN), 1.0, 1.0))
    graph = initial_graph(3, prior)
    graph = graph if correlation is None else graph._replace(correlation=correlation)
    return jax.jit(jax.vmap(partial(function, graph=graph, prior=prior, unit=UNIT)))


def features(values):
    return np.column_stack([np.ones(len(values)), values != 0, values, values**2, values.prod(1)])


@pytest.mark.parametrize("chances", [CHANCES, 1.0 * (CHANCES > 0.4)], ids=["free", "fixed"])
def test_weighted_normals_give_the_restricted_prior_and_its_constant(chances):
    rng, count = np.random.default_rng(0), 300_000
    proposal = stats.cauchy(scale=1.5)
    normals = proposal.rvs((count, 3), rng)
    correlation, density = map(np.asarray, bound(from_normals, chances)(normals))
    assert np.linalg.eigvalsh(correlation).min() > -1e-14
    weights = np.exp(density - proposal.logpdf(normals).sum(axis=1))
    found = weights[:, None] * features(correlation[:, *PAIRS])

    sizes = stats.truncexpon(1 / SLAB_SCALE, scale=SLAB_SCALE).rvs((count, 3), rng)
    values = np.where(rng.logistic(size=sizes.shape) < 2 * LEAN, -sizes, sizes)
    values *= rng.random(sizes.shape) < chances[PAIRS]
    definite = 1 + 2 * values.prod(axis=1) > np.sum(values**2, axis=1)

    def error(expected):
        spread = np.hypot(stats.sem(found), stats.sem(expected)) + 1e-12
        return np.max(np.abs(found.mean(axis=0) - expected.mean(axis=0)) / spread)

    assert error(definite[:, None] * features(values)) < LIMIT < error(features(values)) / 2


def test_the_density_is_continuous_and_absent_pairs_are_drawn_from_it():
    line = np.linspace(-3, 3, 60_001)
    normals = np.column_stack([np.full_like(line, 3.0), line, np.full_like(line, -1.5)])
    correlation, density = map(np.asarray, bound(from_normals)(normals))
    absent = correlation[:, 0, 2] == 0
    assert 0.1 < absent.mean() < 0.9
    assert np.abs(np.diff(density)).max() < 2e-3

    levels = np.linspace(0.05, 0.95, 10)
    drawn = bound(to_normals, correlation=correlation[absent][0])(jnp.tile(levels[:, None], 3))
    assert np.allclose(drawn[:, ::2], [3.0, -1.5])
    below = np.cumsum(np.exp(density[absent]))
    assert np.interp(drawn[:, 1], line[absent], below / below[-1]) == pytest.approx(
        levels, abs=1e-3
    )

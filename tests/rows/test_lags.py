"""The lags' kernels and their log prior, against enumeration and against draws from the prior."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from ggmsel.kernels.personal.sweeps import sweep_lags
from ggmsel.kernels.rows.lags import redraw_lags
from ggmsel.kernels.tools import randomness
from ggmsel.models import Beta, rows
from ggmsel.models.people import SPREADS, Personal
from tests import reference
from tests.reference import LIMIT

pytestmark = pytest.mark.usefixtures("float64")

OWN = np.eye(2, dtype=bool).ravel()
LEARNED = rows.LagPrior(
    Beta(1.0, 1.0),
    Beta(1.0, 3.0),
    0.5,
    np.array([0.15, 0.4]),
    np.array([0.8, -0.3]),
    0.4,
    rows.SmallLags(0.6, 0.2),
)
PRIORS = {
    "learned": LEARNED,
    "fixed": LEARNED._replace(cross=0.3, cross_spread=0.25, small=0.15),
    "only large": LEARNED._replace(small=None),
}


def as_arrays(tree):
    return jax.tree.map(jnp.asarray, tree)


def spreads_of(prior):
    """The nodes and weights of a quadrature over the small parts' spread."""
    if not isinstance(prior.small, rows.SmallLags):
        return [(prior.small or 0.0, 1.0)]
    (chance, mean), (nodes, weights) = prior.small, special.roots_legendre(60)
    spreads = 8 * mean * (nodes + 1)
    weights = 8 * mean * weights * stats.expon(scale=mean).pdf(spreads)
    return [(0.0, 1 - chance), *zip(spreads, chance * weights, strict=True)]


def given(prior, large, spread, slab):
    """The prior probability of these large parts, and the covariance of the lags."""
    own, cross = large[OWN].sum(), large[~OWN].sum()
    chance = stats.betabinom.pmf(own, 2, *prior.own) / special.comb(2, own)
    if isinstance(prior.cross, Beta):
        chance *= stats.betabinom.pmf(cross, 2, *prior.cross) / special.comb(2, cross)
    else:
        chance *= prior.cross**cross * (1 - prior.cross) ** (2 - cross)
    variances = large * np.where(OWN, prior.own_spread, slab) ** 2 + spread**2
    return chance, np.diag(variances) + prior.own_mean_spread**2 * np.outer(*[large * OWN] * 2)


@pytest.mark.parametrize("name", PRIORS)
def test_lags_against_enumerating_every_network(name):
    values = np.random.default_rng(2).normal(size=(12, 2)).cumsum(axis=0) / 2
    columns, precision = np.hstack([values[:-1], values[1:]]), np.array([[3, -1.5], [-1.5, 4]])
    products, prior, weights, summaries = columns.T @ columns, PRIORS[name], [], []
    slope = (products[:2, 2:] @ precision + np.diag(prior.tilt)).ravel()
    networks = map(np.array, product([0, 1], repeat=4))
    slabs = np.ravel(prior.cross_spread)
    for large, (spread, weight), slab in product(networks, spreads_of(prior), slabs):
        chance, covariance = given(prior, large, spread, slab)
        shrink = np.linalg.inv(np.eye(4) + covariance @ np.kron(products[:2, :2], precision))
        mean = shrink @ covariance @ slope
        weights.append(weight * chance * np.exp(slope @ mean / 2) * np.linalg.det(shrink) ** 0.5)
        squares = mean**2 + np.diag(shrink @ covariance)
        summaries.append(np.r_[large, mean, squares, spread, spread > 0])
    expected = np.average(summaries, axis=0, weights=weights)

    @jax.jit
    def run(prior, start):
        def step(state, key):
            lags, parts = state = redraw_lags(key, *state, *as_arrays((products, precision)), prior)
            large, spread = parts or (lags != 0, 0.0)
            return state, jnp.hstack([*map(jnp.ravel, (large, lags, lags**2)), spread, spread > 0])

        keys = jax.random.split(jax.random.key(0), 40_000)
        return jax.lax.scan(step, (jnp.zeros((2, 2)), start), keys)[1]

    def worst(prior):
        draws = run(*as_arrays((prior, rows.initial_lag_parts(2, prior))))
        batches = np.reshape(draws, (80, 500, -1)).mean(axis=1)
        return np.max(np.abs(batches.mean(axis=0) - expected) / (stats.sem(batches) + 1e-4))

    assert worst(prior) < LIMIT
    assert worst(prior._replace(cross_spread=2 * prior.cross_spread)) > LIMIT
    if name == "learned":
        assert worst(prior._replace(small=rows.SmallLags(0.6, 0.24))) > LIMIT


@pytest.mark.parametrize(
    ("name", "spread"), [("learned", 0.0), ("learned", 0.1), ("fixed", 0.15), ("only large", 0.0)]
)
def test_the_log_prior_is_the_normalised_density(name, spread):
    prior, large = PRIORS[name], np.array([1, 0, 1, 1])
    present, densities = large + spread > 0, []
    lags = present * np.array([0.4, -0.05, 0.2, 0.6])
    for slab in np.ravel(prior.cross_spread):
        chance, covariance = given(prior, large, spread, slab)
        normal = stats.multivariate_normal(cov=covariance[np.ix_(present, present)])
        densities.append(chance * normal.pdf(lags[present]))
    expected = np.log(np.mean(densities)) + prior.tilt @ lags[OWN]
    if name == "learned":
        expected += np.log(0.6 * stats.expon(scale=0.2).pdf(spread) if spread else 0.4)
    parts = None if prior.small is None else rows.LagParts(large.reshape(2, 2), spread)
    assert np.isclose(rows.log_lag_prior(*as_arrays((lags.reshape(2, 2), prior, parts))), expected)


PEOPLE, ROWS = 3, 10


def draw_population(count, rng):
    """From `LEARNED` without its tilt. Each person has a precision of their own."""
    own = OWN.reshape(2, 2)
    shares = np.where(own, rng.beta(1, 1, (count, 1, 1)), rng.beta(1, 3, (count, 1, 1)))
    large = rng.random(shares.shape) < shares
    spread = rng.exponential(0.2, count) * (rng.random(count) < 0.6)
    slabs = np.where(own, 0.5, rng.choice([0.15, 0.4], (count, 1, 1)))
    lags = large * rng.normal(own * rng.normal(0, 0.4, (count, 1, 1)), slabs)
    lags += spread[:, None, None] * rng.normal(size=lags.shape)
    weights = rng.dirichlet(np.ones(len(SPREADS)), (2, count, 1, 1)).cumsum(axis=-1)
    places = np.where(own, *(weights < rng.random((count, 2, 2, 1))).sum(axis=-1)).astype(np.int32)
    personal = lags[..., None] + SPREADS[places, None] * rng.normal(size=(*lags.shape, PEOPLE))
    return lags, rows.LagParts(large.astype(np.int32), spread), personal, places


def features(lags, parts, personal, places):
    spread, small = parts.spread[:, None, None], lags * (1 - parts.large)
    standard = small / np.where(spread > 0, spread, 1)
    each = lags, parts.large, spread, standard, personal - lags[..., None], places
    flat = [np.reshape(x, (len(x), -1)) for x in each]
    return np.column_stack([f(x) for x in flat for f in (np.positive, np.abs, lambda x: x != 0)])


@pytest.mark.slow
def test_random_effects_pass_geweke_and_catch_planted_errors():
    rng, chains = np.random.default_rng(0), 4000
    correlation = np.eye(2)[..., None] + (1 - np.eye(2))[..., None] * np.array([0.5, -0.3, 0.7])
    fixed = Personal(correlation, rng.normal(0.3, 0.3, (2, PEOPLE)), *[None] * 4)
    roots = np.linalg.cholesky(np.linalg.inv(as_arrays(fixed).precisions()))
    previous = rng.normal(size=(PEOPLE, ROWS, 2)) @ np.array([[1, 0.7], [0, 0.7]])

    @jax.jit
    def run(starts, prior, noise_scale):
        def step(state, key):
            (lags, parts, own, places), (data_key, step_key) = state, randomness.split(key, 2)
            noise = noise_scale * randomness.normals(data_key, previous.shape, float) @ roots.mT
            columns = jnp.concatenate([previous, previous @ jnp.moveaxis(own, -1, 0) + noise], -1)
            personal = as_arrays(fixed)._replace(lags=own, lag_spreads=places)
            given = personal, columns.mT @ columns, prior
            lags, parts, personal = sweep_lags(step_key, lags, parts, *given)
            return (lags, parts, personal.lags, personal.lag_spreads), None

        keys = jax.random.split(jax.random.key(0), (chains, 20))
        return jax.lax.map(lambda x: jax.lax.scan(step, *x)[0], (starts, keys))

    starts, expected = draw_population(chains, rng), features(*draw_population(10 * chains, rng))

    def error(prior, noise_scale=1.0):
        ends = jax.tree.map(np.asarray, run(starts, as_arrays(prior), noise_scale))
        assert np.mean((ends[1].spread > 0) != (starts[1].spread > 0)) > 0.2  # it does jump
        return reference.largest_error(features(*ends), expected)

    prior = LEARNED._replace(tilt=np.zeros(2))
    assert error(prior) < LIMIT
    assert error(prior._replace(small=rows.SmallLags(0.7, 0.2))) > LIMIT
    assert error(prior, 1.3) > LIMIT

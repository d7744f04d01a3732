"""People's means, first rows and random effects, by Geweke's test.

Flat priors have no joint distribution to test against, so the intercepts are held at zero.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ggmsel.kernels import gibbs
from ggmsel.kernels.rows import Latent, RowState, bands, unseen_means
from ggmsel.kernels.rows.people import BetweenKernel, _mean_likelihood
from ggmsel.kernels.tools import randomness
from ggmsel.models import precision_of
from ggmsel.models.people import SPREADS, Personal
from ggmsel.rows.model import row_model
from ggmsel.rows.panel import personal_model
from ggmsel.tables.study import Roles
from tests import reference
from tests.fits import reader
from tests.reference import LIMIT, PRIORS, as_arrays
from tests.rows.test_exactness import LAG_PRIOR

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("float64"),
    pytest.mark.filterwarnings("ignore::ggmsel.DataWarning"),
]

SIZE, PEOPLE, CHAINS, BATCH = 3, 3, 2000, 250
PERSON, DAY = np.repeat([0, 1, 2], [7, 5, 1]), np.r_[:4, 10:13, :5, 0]
PRIOR = PRIORS["shared"]._replace(noise_variance=1.0)
UPPER = np.triu_indices(SIZE, 1)


@jax.tree_util.register_static
class HeldGraph(BetweenKernel):
    """The graph's update sees only the means, so one of the two cases is spared compiling it."""

    def __call__(self, rng_key, graph, statistics, prior):
        return gibbs.init(graph)


def template(personal):
    """One person's series is broken, and one has a single row. Rows have tails and gaps."""
    values = np.random.default_rng(0).normal(size=(len(PERSON), SIZE))
    values[[0, 2, 3, 8], [1, 2, 2, 0]] = np.nan
    options = reader(roles=Roles((), ("id",), ("day",)), random_effects=personal, tails="student")
    data = options.of_table(pd.DataFrame(values).assign(id=PERSON, day=DAY))
    model, nothing = row_model(data, len(PERSON)), np.zeros((0, len(PERSON)))
    tails, gaps, means = model.updates
    means = means._replace(
        present=np.ones(PEOPLE),
        basis=np.zeros((0, PEOPLE)),
        unmixing=np.zeros((1, 0)),
        shares=np.zeros(PEOPLE),
        prior=as_arrays(PRIOR),
        kernel=HeldGraph(False) if personal else means.kernel,
    )
    model = model._replace(
        dof=model.counted.sum(),
        fixed_products=np.zeros((2 * SIZE,) * 2),
        regressors=nothing,
        by_wave=np.zeros((1, 0)),
        updates=(tails, gaps._replace(anchors=None), means),
        lag_prior=LAG_PRIOR._replace(own_spread=0.25, own_mean_spread=0.5),
        first_rows=model.first_rows._replace(basis=nothing),
    )
    if personal:
        model = personal_model(data, model)._replace(rounding=np.zeros((SIZE, PEOPLE)))
    return jax.tree.map(jnp.asarray, model)


def draw_personal(graphs, lags, rng):
    """Also says which draws are positive definite for everyone."""
    count, own = len(lags), np.eye(SIZE, dtype=bool)

    def spreads(*shape):
        weights = rng.dirichlet(np.ones(len(SPREADS)), count).cumsum(axis=1)
        below = weights.reshape(count, *[1] * len(shape), -1) < rng.random((count, *shape, 1))
        return below.sum(axis=-1).astype(np.int32)

    def around(values, places):
        return values[..., None] + SPREADS[places, None] * rng.normal(size=(*values.shape, PEOPLE))

    places = spreads(SIZE, SIZE), spreads(SIZE)
    places += (np.where(own, spreads(SIZE, SIZE), spreads(SIZE, SIZE)),)
    upper = around(graphs.correlation, places[0]) * np.triu(~own)[..., None]
    correlation = own[..., None] + upper + upper.swapaxes(1, 2)
    definite = np.linalg.eigvalsh(np.moveaxis(correlation, -1, 1)).min(axis=(1, 2)) > 0
    others = around(np.log(graphs.scales), places[1]), around(lags, places[2])
    return Personal(correlation, *others, *places), definite


def draw_parameters(count, personal, rng):
    tries, own = (5 if personal else 1) * count, np.eye(SIZE, dtype=bool)
    graphs, between = (reference.draw_prior(PRIOR, SIZE, tries, rng) for _ in range(2))
    shares = np.where(own, rng.beta(1, 1, (tries, 1, 1)), rng.beta(1, 3, (tries, 1, 1)))
    lags = rng.normal(own * rng.normal(0, 0.5, (tries, 1, 1)), 0.25)
    lags *= rng.random(shares.shape) < shares
    roots = np.linalg.cholesky(np.linalg.inv(between.correlation)) / between.scales[..., None]
    means = roots @ rng.normal(size=(tries, SIZE, PEOPLE))
    latent, kept = (
        Latent(
            lags=lags, person_means=means, between=between, student_dof=2 + rng.gamma(2, 20, tries)
        ),
        np.arange(count),
    )
    if personal:
        coefficients, definite = draw_personal(graphs, lags, rng)
        latent = latent._replace(personal=coefficients, effects=np.zeros((tries, 0, SIZE)))
        kept = np.flatnonzero(definite)[:count]
    return jax.tree.map(lambda x: x[kept], (graphs, latent))


def features(graphs, latent):
    scaled = latent.person_means * latent.between.scales[..., None]
    parts = [
        latent.lags,
        np.trace(latent.lags, axis1=1, axis2=2),
        np.log(latent.student_dof),
        scaled,
        scaled[:, 0] * scaled[:, 1],
    ]
    if (own := latent.personal) is not None:
        partial = own.correlation[:, *UPPER] - graphs.correlation[:, *UPPER, None]
        scales = own.log_scales - np.log(graphs.scales)[..., None]
        parts += [partial, scales, own.lags - latent.lags[..., None]]
        parts += [own.correlation_spreads[:, *UPPER], own.scale_spreads, own.lag_spreads]
    flat = [np.reshape(x, (len(x), -1)) for x in parts]
    others = [f(x) for x in flat for f in (np.positive, np.abs, lambda x: x != 0)]
    return np.column_stack(
        [reference.features(graphs), reference.features(latent.between), *others]
    )


def simulate(key, graph, latent, counted, first_covariance, spread):
    first_key, noise_key, weight_key = randomness.split(key, 3)
    half = jnp.full(len(PERSON), latent.student_dof / 2)
    weights = randomness.gammas(weight_key, half) / half
    precisions = jnp.stack([precision_of(graph, as_arrays(PRIOR))] * PEOPLE)
    lags = jnp.stack([latent.lags] * PEOPLE)
    if latent.personal is not None:
        precisions, lags = latent.personal.precisions(), jnp.moveaxis(latent.personal.lags, -1, 0)
    firsts, noise = (
        randomness.normals(x, (len(PERSON), SIZE), float) for x in (first_key, noise_key)
    )
    roots = jnp.linalg.cholesky(jnp.linalg.inv(precisions))[PERSON]
    innovations = spread[0] * (roots @ noise[..., None])[..., 0] / jnp.sqrt(weights[:, None])
    firsts = spread[1] * firsts @ jnp.linalg.cholesky(first_covariance).T

    def follow(before, inputs):
        innovation, first, lagging, lags = inputs
        return (jnp.where(lagging > 0, before @ lags + innovation, first),) * 2

    deviations = jax.lax.scan(follow, firsts[0], (innovations, firsts, counted, lags[PERSON]))[1]
    return latent._replace(values=deviations.T + latent.person_means[:, PERSON], weights=weights)


def in_batches(run, inputs, chains):
    """Run the first ``chains`` with one compiled shape. Fewer can show a planted error."""
    batches = [
        run(*jax.tree.map(lambda x, start=start: x[start : start + BATCH], inputs))
        for start in range(0, chains, BATCH)
    ]
    return jax.tree.map(lambda *x: np.concatenate(x), *batches)


@pytest.mark.parametrize("personal", [False, True], ids=["means", "random effects"])
def test_geweke_passes_and_catches_planted_errors(personal):
    model, prior, rng = template(personal), as_arrays(PRIOR), np.random.default_rng(1)
    counted = (model.rows if personal else model).counted

    def step(carry, key):
        graph, latent = carry
        if personal:
            state, latent, *_ = model.step(key, gibbs.init(graph), latent, prior)
            return (state.position, latent), None
        keys = randomness.split(key, 3)
        statistics, latent, products = model.summarise(keys[0], latent, graph, prior)
        graph = gibbs.build_kernel()(keys[1], gibbs.init(graph), statistics, prior)[0].position
        return model.redraw(keys[2], latent, products, graph, prior)[1::-1], None

    @jax.jit
    def run(starts, keys, covariances, spread):
        def one_table(carry, inputs):
            (graph, latent), (key, covariance) = carry, inputs
            keys = randomness.split(key, 4)
            latent = simulate(keys[0], graph, latent, counted, covariance, spread)
            graph, latent = jax.lax.scan(step, (graph, latent), keys[1:])[0]
            return (graph, latent._replace(values=None, weights=None)), None

        return jax.lax.map(lambda x: jax.lax.scan(one_table, *x)[0], (starts, (keys, covariances)))

    keys = jax.random.split(jax.random.key(0), (CHAINS, 4))
    covariances = stats.invwishart(SIZE + 2, np.eye(SIZE)).rvs((CHAINS, 4), rng)
    inputs = draw_parameters(CHAINS, personal, rng), keys, covariances
    expected = features(*draw_parameters(10 * CHAINS, personal, rng))

    def error(chains, *spread):
        ends = in_batches(lambda *x: run(*x, jnp.array(spread)), inputs, chains)
        return reference.largest_error(features(*ends), expected)

    assert error(CHAINS, 1.0, 1.0) < LIMIT
    assert error(BATCH, 1.15, 1.0) > LIMIT
    if not personal:
        assert error(CHAINS, 1.0, 2.0) > LIMIT


def test_the_update_with_the_means_integrated_out_passes_geweke(monkeypatch):
    """Two wide bands make the imaginary measurements matter, and nearly every trio is tried."""
    monkeypatch.setattr(bands, "_BANDS", 2)
    monkeypatch.setattr(bands, "_BAND_RATIO", 6.0)
    monkeypatch.setattr(unseen_means, "_LIKENESS", 0.25)
    monkeypatch.setattr(unseen_means, "_TRIOS_PER_ENTRY", 1)
    size, prior, rng = 4, as_arrays(PRIOR), np.random.default_rng(0)
    person, present = np.repeat(range(5), [7, 4, 3, 2, 1]), jnp.array([1.0, 1, 1, 1, 1, 0])
    first = np.isin(range(len(person)), [0, 4, 7, 11, 14, 16]).astype(float)
    later, earliest = stats.wishart(size + 2, np.eye(size) / 6).rvs(2, rng)
    latent = Latent(lags=rng.normal(0, 0.4, (size, size)), weights=rng.gamma(3, 1 / 3, len(person)))
    state = RowState(
        latent, None, 1 - first, later, None, None, None, None, first, earliest, person
    )

    @jax.jit
    def run(starts, keys, noise_factor):
        def one_table(graph, key):
            keys = randomness.split(key, 5)
            means = reference.draw_rows(keys[0], precision_of(graph, prior), len(present))
            innovations = reference.draw_rows(keys[1], later, len(person)).T / latent.weights**0.5
            firsts = reference.draw_rows(keys[2], earliest, len(person)).T
            residuals = jnp.where(first, firsts, innovations)
            likelihood = _mean_likelihood(state._replace(residuals=residuals), len(present))
            likelihood = likelihood._replace(roots=noise_factor * likelihood.roots)
            drawn = bands.draw_bands(keys[3], likelihood, means, present)
            return unseen_means.update_graph(keys[4], graph, drawn, prior), None

        return jax.lax.map(lambda x: jax.lax.scan(one_table, *x)[0], (starts, keys))

    starts = reference.draw_prior(PRIOR, size, CHAINS, rng)
    inputs = starts, jax.random.split(jax.random.key(0), (CHAINS, 8))
    expected = reference.features(reference.draw_prior(PRIOR, size, 10 * CHAINS, rng))
    ends = in_batches(lambda *x: run(*x, 1.0), inputs, CHAINS)
    assert np.mean((ends.correlation != 0) != (starts.correlation != 0)) > 0.1
    assert reference.largest_error(reference.features(ends), expected) < LIMIT
    planted = in_batches(lambda *x: run(*x, 2.0), inputs, CHAINS // 2)
    assert reference.largest_error(reference.features(planted), expected) > LIMIT

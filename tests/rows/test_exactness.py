"""Tails, covariates, people, lags and factors, against answers found without their updates."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ggmsel.kernels import gibbs
from ggmsel.kernels.rows import Latent
from ggmsel.kernels.rows.ranks import Ranks
from ggmsel.kernels.tools import randomness
from ggmsel.models import Beta, precision_of, rows
from ggmsel.rows.model import layout_of, row_model, start_latent
from ggmsel.tables.study import Roles
from tests import reference
from tests.fits import reader
from tests.reference import LIMIT, PRIORS, as_arrays

pytestmark = [
    pytest.mark.usefixtures("float64"),
    pytest.mark.filterwarnings("ignore::ggmsel.DataWarning"),
]

SIZE, ROWS, RATE = 3, 12, 0.5
LAG_PRIOR = rows.LagPrior(Beta(1.0, 1.0), Beta(1.0, 3.0), 0.5, 0.25, np.zeros(SIZE))
MODELS = {
    "people": {"tails": "student", "factors": 1, "roles": Roles(("age",), ("person",))},
    "series": {"tails": "student", "roles": Roles(time=("day",))},
    "empty rows": {"tails": "student", "roles": Roles(time=("day",))},
    "ranked series": {"copula": True, "roles": Roles(time=("day",))},
}


def template(name):
    """The layout of a table with gaps: the last person never answers the first question.

    Or else a series ends in an empty row, and only the rows that gaps bear on are visited.
    """
    rng = np.random.default_rng(0)
    values = rng.normal(size=(ROWS, SIZE))
    if name == "empty rows":
        values[[6, 8]] = np.nan
    else:
        values[[0, 1, 2, 6, 7, 10, 11], [1, 2, 2, 0, 1, 0, 0]] = np.nan
    study = {"age": rng.normal(size=ROWS), "person": np.repeat([0, 1, 2, 3], [5, 1, 4, 2])}
    study["day"] = np.r_[:7, 20:25]
    options = reader(**MODELS[name])
    named = {name: study[name] for role in options.roles[:3] for name in role}
    data = options.of_table(pd.DataFrame(values).assign(**named))
    data = replace(data, described=replace(data.study, people_model="fixed"))  # as in older files
    model = row_model(data, ROWS)
    if name == "empty rows":
        tails, gaps = model.updates
        visited = layout_of(data, 256).incomplete[:6]  # a narrow table would visit every row
        model = model._replace(updates=(tails, gaps._replace(rows=visited)))
    if data.study.time:  # a flat mean beside lags has no joint distribution to test against
        model = model._replace(
            regressors=np.zeros((0, ROWS)),
            fixed_products=np.zeros((2 * SIZE,) * 2),
            dof=model.counted.sum(),
            lag_prior=LAG_PRIOR,
        )
    return data, jax.tree.map(jnp.asarray, model)


def draw_parameters(data, count, rng):
    own = np.eye(SIZE, dtype=bool)
    shares = np.where(own, rng.beta(1, 1, (count, 1, 1)), rng.beta(1, 3, (count, 1, 1)))
    lags = rng.normal(0, np.where(own, 0.5, 0.25), shares.shape) * (
        rng.random(shares.shape) < shares
    )
    return reference.draw_prior(PRIORS["shared"], SIZE, count, rng), Latent(
        student_dof=2 + rng.gamma(2, 1 / RATE, count) if data.student else None,
        ridge=SIZE / rng.lognormal(-1, 3, (count, 1)) if data.factors else None,
        lags=lags if data.study.time else None,
    )


def features(graphs, latent):
    logs = [
        np.log(x).reshape(len(x), -1) for x in (latent.student_dof, latent.ridge) if x is not None
    ]
    lags = [] if latent.lags is None else [np.reshape(latent.lags, (-1, SIZE**2))]
    others = [f(x) for x in logs + lags for f in (np.positive, np.square, lambda x: x != 0)]
    return np.column_stack([reference.features(graphs), *others])


def simulate(key, precision, latent, counted, planted):
    """All that is drawn for the rows, with every flat effect at zero."""
    keys, weights, scores = jax.random.split(key, 5), None, None
    noise, spread = reference.draw_rows(keys[0], precision, ROWS + 1), 1.0
    if latent.student_dof is not None:
        half = latent.student_dof / 2 * (1 + planted)
        weights = randomness.gammas(keys[1], jnp.full(ROWS, half)) / half
        spread = jax.lax.rsqrt(weights)
    values = noise[1:].T * spread
    if latent.ridge is not None:
        scores = randomness.normals(keys[2], (1, ROWS), float) * spread
        values += jnp.outer(noise[0] * jax.lax.rsqrt(latent.ridge), scores)
    if latent.lags is not None:

        def follow(before, inputs):
            innovation, first, lagging = inputs
            return (jnp.where(lagging > 0, before @ latent.lags + innovation, first),) * 2

        firsts = randomness.normals(keys[3], (ROWS, SIZE), float)
        values = jax.lax.scan(follow, firsts[0], (values.T, firsts, counted))[1].T
    return latent._replace(values=values, weights=weights, scores=scores)


def innovation_lengths(precision, latent):
    """In a Student-t series, each row's weighted squared innovation is chi-squared."""
    if latent.lags is None or latent.weights is None:
        return None
    innovations = latent.values - latent.lags.T @ jnp.roll(latent.values, 1, axis=1)
    return latent.weights * jnp.sum(innovations * (precision @ innovations), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_geweke_passes_and_catches_planted_errors(name, monkeypatch):
    monkeypatch.setattr(rows, "_STUDENT_DOF_RATE", RATE)
    (data, model), rng = template(name), np.random.default_rng(1)
    prior, kernel, chains = as_arrays(PRIORS["shared"]), gibbs.build_kernel(), 4000

    @jax.jit
    def run(starts, wrong_dof, wrong_tails, updates):
        def one_table(carry, key):
            (graph, parameters), (data_key, step_key) = carry, jax.random.split(key)
            precision = precision_of(graph, prior)
            latent = simulate(data_key, precision, parameters, model.counted, wrong_tails)
            seen = model._replace(dof=model.dof + wrong_dof, updates=updates)
            if isinstance(ranks := seen.updates[0], Ranks):
                order = jnp.argsort(jnp.argsort(jnp.where(ranks.levels > 0, latent.values, 1e9)))
                levels = jnp.where(ranks.levels > 0, 1 + order // 3, 0).astype(jnp.int32)
                seen = seen._replace(updates=(ranks._replace(levels=levels),))

            def step(carry, keys):
                graph, latent = carry
                statistics, latent, sums = seen.summarise(keys[0], latent, graph, prior)
                graph = kernel(keys[1], gibbs.init(graph), statistics, prior)[0].position
                return seen.redraw(keys[2], latent, sums, graph, prior)[1::-1], None

            graph, latent = jax.lax.scan(step, (graph, latent), jax.random.split(step_key, (4, 3)))[
                0
            ]
            lengths = innovation_lengths(precision_of(graph, prior), latent)
            return (graph, latent._replace(values=None, weights=None, scores=None)), lengths

        keys = jax.random.split(jax.random.key(0), (chains, 4))
        return jax.lax.map(lambda x: jax.lax.scan(one_table, *x), (starts, keys))

    def error(*planted):
        ends, lengths = run(starts, *planted)
        errors = [reference.largest_error(features(*ends), expected)]
        if lengths is not None:
            found = np.log(lengths[:, -1, np.flatnonzero(model.counted)])
            exact = np.log(rng.chisquare(SIZE, (10 * chains, found.shape[1])))
            errors.append(reference.largest_error(found, exact))
        return max(errors)

    starts = as_arrays(draw_parameters(data, chains, rng))
    expected = features(*draw_parameters(data, 10 * chains, rng))
    assert error(0.0, 0.0, model.updates) < LIMIT
    assert error(1.0, 0.0, model.updates) > LIMIT
    if data.student:
        assert error(0.0, 3.0, model.updates) > LIMIT
    if name == "empty rows":  # without the second series' first row, its next seems to lag on row 6
        tails, gaps = model.updates
        planted = tails, gaps._replace(rows=jnp.array([6, 8, 9, ROWS, ROWS, ROWS], gaps.rows.dtype))
        assert error(0.0, 0.0, planted) > LIMIT


@pytest.mark.parametrize("shape", [1.0, 2.5, 400.0])
def test_gamma_variates_follow_their_distribution(shape):
    draws = randomness.gammas(jax.random.key(0), jnp.full(20_000, shape))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-4


def test_the_student_density_is_scipys():
    point, scatter = np.array([0.3, -2.0, 1.0]), np.eye(3) + 0.4
    found = rows.log_student(point @ np.linalg.solve(scatter, point), 3, jnp.asarray(4.5))
    found -= np.linalg.slogdet(scatter)[1] / 2
    assert np.isclose(found, stats.multivariate_t(shape=scatter, df=4.5).logpdf(point))


@pytest.mark.parametrize("name", MODELS)
def test_every_way_of_observing_rows_lowers_for_cuda(name):
    data, model = template(name)
    graph = jax.tree.map(
        lambda x: x[0], as_arrays(draw_parameters(data, 2, np.random.default_rng(0))[0])
    )
    start = start_latent(
        row_model(data, ROWS), data, np.ones((ROWS, SIZE)), np.random.default_rng(0)
    )
    prior = as_arrays(PRIORS["shared"])

    def step(key):
        _, latent, sums = model.summarise(key, jax.tree.map(jnp.asarray, start), graph, prior)
        return model.redraw(key, latent, sums, graph, prior)[0].values

    chains = jax.jit(jax.vmap(step)).trace(jax.random.split(jax.random.key(0), 2))
    text = chains.lower(lowering_platforms=("cuda",)).as_text()
    assert "while" in text
    assert "xla_cpu" not in text
    assert "callback" not in text

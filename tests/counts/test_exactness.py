"""The updates of counts, against answers found without them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ggmsel.kernels import gibbs
from ggmsel.kernels.exchange import exchange_edges
from ggmsel.kernels.rows import Latent, RowModel, RowState
from ggmsel.kernels.rows.cells import CellConditional
from ggmsel.kernels.rows.counts import Counts, redraw_log_rates
from ggmsel.kernels.rows.depths import LearnedDepths
from ggmsel.kernels.rows.factors import Factors
from ggmsel.kernels.rows.interleaved import interleave
from ggmsel.kernels.tools import randomness
from ggmsel.kernels.tuning import Tuning
from ggmsel.models import InverseGamma, Statistics, precision_of
from ggmsel.rows.model import row_model, start_latent
from ggmsel.rows.poisson_lognormal import cell_posterior
from ggmsel.tables.study import Roles
from tests import reference
from tests.counts.samples import counts
from tests.fits import reader
from tests.reference import LIMIT, PRIORS, as_arrays

pytestmark = [
    pytest.mark.usefixtures("float64"),
    pytest.mark.filterwarnings("ignore::ggmsel.DataWarning"),
]

SIZE, ROWS, READS, CHAINS = 4, 8, 6, 3000
OBSERVED = np.ones((SIZE, ROWS), bool)
OBSERVED[[0, 2, 3], [1, 1, 5]] = False
OFFSETS = np.random.default_rng(0).normal(0, 0.5, (SIZE, ROWS))
TUNING = Tuning(np.eye(SIZE) + 1, np.ones(SIZE), np.full((SIZE, SIZE), 0.5))
VISITS = np.array([2, 0, 2, 1], np.int32)


def multinomial(key, logs):
    """`READS` counts along the last axis, and the log rates' shift under its flat prior."""
    place_key, level_key = jax.random.split(key)
    places = jax.random.categorical(place_key, logs, shape=(READS, *logs.shape[:-1]))
    level = jnp.log(randomness.gammas(level_key, jnp.full(logs.shape[:-1], float(READS))))
    return jax.nn.one_hot(places, logs.shape[-1]).sum(0), level - jax.nn.logsumexp(logs, axis=-1)


def with_given_depths(key, graph, ridge, prior, planted):
    """Flat means and a factor. Given its total, a column's counts are multinomial."""
    keys = jax.random.split(key, 4)
    noise = reference.draw_rows(keys[0], precision_of(graph, prior), ROWS + 1)
    scores = randomness.normals(keys[1], (1, ROWS), float)
    values = noise[1:].T + jnp.outer(noise[0] * jax.lax.rsqrt(ridge), scores)
    seen, means = multinomial(keys[2], jnp.where(OBSERVED, planted * values + OFFSETS, -jnp.inf))
    updates = Counts(seen, OBSERVED, OFFSETS, np.zeros(0, int), None), Factors(1, len(seen))
    ones, moves = jnp.ones((1, ROWS)), jax.tree.map(jnp.asarray, (TUNING, VISITS))
    model = RowModel(ROWS - 1.0, jnp.zeros((SIZE + 2,) * 2), ones, None, ones[0], updates)

    def step(carry, keys):
        graph, latent = carry
        statistics, latent, sums = model.summarise(keys[0], latent, graph, prior)
        graph = gibbs.build_kernel()(keys[1], gibbs.init(graph), statistics, prior)[0].position
        _, graph, _, rows = model.redraw_with_state(keys[2], latent, sums, graph, prior)
        latent, state, _ = interleave(keys[3], updates[0], rows, gibbs.init(graph), *moves)
        return (state.position, latent), None

    latent = Latent(values + means[:, None], scores=scores, ridge=ridge)
    graph, latent = jax.lax.scan(step, (graph, latent), jax.random.split(keys[3], (3, 4)))[0]
    return graph, latent.ridge


def with_learned_depths(key, graph, ridge, prior, planted):
    """Two sets of columns and a known mean. Given its total, a row's set is multinomial."""
    keys = jax.random.split(key, 3)
    values = reference.draw_rows(keys[0], precision_of(graph, prior), ROWS).T
    logs = jnp.where(OBSERVED, planted * values + OFFSETS, -jnp.inf)
    seen = multinomial(keys[1], logs.T.reshape(ROWS, 2, 2))[0].reshape(ROWS, SIZE).T
    depths = LearnedDepths(np.kron(np.eye(2), np.ones(2)))
    update = Counts(seen, OBSERVED, OFFSETS, np.zeros(0, int), None, depths)

    def step(carry, keys):
        graph, values = carry
        state = RowState(Latent(values), values, jnp.ones(ROWS), precision_of(graph, prior))
        values = update.update(keys[0], state)[0].latent.values
        statistics = Statistics(values @ values.T, float(ROWS))
        moved = gibbs.build_kernel()(keys[1], gibbs.init(graph), statistics, prior)[0]
        return (moved.position, values), None

    return jax.lax.scan(step, (graph, values), jax.random.split(keys[2], (4, 2)))[0][0], ridge


@pytest.mark.slow
@pytest.mark.parametrize("one_table", [with_given_depths, with_learned_depths])
def test_geweke_passes_and_catches_a_planted_error(one_table):
    rng, prior = np.random.default_rng(1), as_arrays(PRIORS["shared"])

    def from_prior(count):
        graphs = reference.draw_prior(PRIORS["shared"], SIZE, count, rng)
        return graphs, SIZE / rng.lognormal(-1, 3, (count, 1))

    def features(graphs, ridge):
        return np.column_stack([reference.features(graphs), np.log(ridge), np.log(ridge) ** 2])

    @jax.jit
    def run(starts, planted):
        def advance(carry, key):
            return one_table(key, *carry, prior, planted), None

        keys = jax.random.split(jax.random.key(0), (CHAINS, 4))
        return jax.lax.map(lambda x: jax.lax.scan(advance, *x)[0], (starts, keys))

    starts, expected = as_arrays(from_prior(CHAINS)), features(*from_prior(10 * CHAINS))
    assert reference.largest_error(features(*run(starts, 1.0)), expected) < LIMIT
    assert reference.largest_error(features(*run(starts, 1.3)), expected) > LIMIT


@pytest.mark.slow
def test_geweke_for_exchanges_alone_sees_where_the_edges_go():
    """The planted error misstates the prior of the scales."""
    rng, spec = np.random.default_rng(2), PRIORS["shared"]
    prior, tuning = as_arrays((spec, TUNING))

    def features(graphs):
        """An error in the Jacobian would draw edges to the variables with large or small scales."""
        degrees, logs = np.sum(graphs.correlation != 0, axis=2), np.log(graphs.scales)
        together = np.sum(degrees * (logs - logs.mean(axis=1, keepdims=True)), axis=1)
        return np.column_stack([reference.features(graphs), together])

    @jax.jit
    def run(starts, planted):
        shape, scale = prior.precision_scale
        stated = prior._replace(precision_scale=InverseGamma(shape, planted * scale))

        def advance(graph, keys):
            rows = reference.draw_rows(keys[0], precision_of(graph, prior), ROWS)
            statistics = Statistics(rows.T @ rows, float(ROWS))
            moved, _ = exchange_edges(keys[1], gibbs.init(graph), statistics, stated, tuning)
            return moved.position, None

        keys = jax.random.split(jax.random.key(0), (4 * CHAINS, 8, 2))
        return jax.lax.map(lambda x: jax.lax.scan(advance, *x)[0], (starts, keys))

    starts = as_arrays(reference.draw_prior(spec, SIZE, 4 * CHAINS, rng))
    expected = features(reference.draw_prior(spec, SIZE, 20 * CHAINS, rng))
    assert reference.largest_error(features(run(starts, 1.0)), expected) < LIMIT
    assert reference.largest_error(features(run(starts, 3.0)), expected) > LIMIT


@pytest.mark.parametrize(
    ("count", "mean", "variance"), [(0, -3, 9), (0, 6, 1), (1, 0, 2), (3e6, 2, 4), (7, 1, 1e-3)]
)
def test_a_cell_settles_in_its_conditional_from_anywhere(count, mean, variance):
    exact = cell_posterior(*np.array([[count], [mean], [variance]], float))

    def step(rates, noise):
        given = CellConditional((rates - mean) / variance, jnp.full(4000, 1 / variance), None)
        return rates + redraw_log_rates(rates, jnp.full(4000, count), True, given, noise), None

    noise = randomness.uniforms(jax.random.key(0), (30, 2, 4000), float)
    scores = (jax.lax.scan(step, jnp.zeros(4000), noise)[0] - exact.mean) / np.sqrt(exact.variance)
    assert abs(scores.mean()) < LIMIT * stats.sem(scores)
    assert abs(np.mean(scores**2) - 1) < LIMIT * stats.sem(scores**2)


def studied_model():
    rng, table = np.random.default_rng(0), counts(120)[0]
    person, batch = np.arange(120) // 4, rng.permutation(np.arange(120) % 40)
    table = table.assign(person=person, arm=person % 2, age=rng.normal(size=120), batch=batch)
    roles = Roles.of(["arm", "age"], "person", None, "batch")
    data = reader(roles=roles, counts=True, depth=["b_*", "*"]).of_table(table)
    model = row_model(data)
    latent = start_latent(model, data, data.filled(), rng)
    return jax.tree.map(jnp.asarray, (model, latent))


def test_handing_depths_back_to_the_means_changes_no_residual_and_no_prior():
    (model, latent), rng = studied_model(), np.random.default_rng(1)
    depths, people, counted = (
        model.updates[0].depths,
        model.updates[-1],
        np.array(model.counted) > 0,
    )
    state = RowState(latent, latent.values, model.counted, jnp.eye(5))
    state, shifts = depths._wandered(state, depths.flat, jnp.asarray(rng.normal(size=(2, 128))))
    moved = state.latent._replace(values=latent.values + depths.sets.T @ shifts)
    assert np.abs(moved.values - latent.values).max() > 0.5
    assert not np.allclose(moved.person_means, latent.person_means)

    def unexplained(latent):
        responses, regressors = np.array(model._columns(latent)[2]), np.array(model.regressors)
        basis, means = np.linalg.qr(regressors[:, counted].T)[0], latent.person_means
        rows = responses[:, counted] - responses[:, counted] @ basis @ basis.T
        return np.hstack([rows, means - means @ people.basis.T @ people.basis])

    np.testing.assert_allclose(unexplained(moved), unexplained(latent), atol=1e-9)


def test_the_updates_lower_for_cuda():
    model, latent = studied_model()
    graphs = reference.draw_prior(PRIORS["shared"], 5, 4, np.random.default_rng(0))
    graph, prior = jax.tree.map(lambda x: x[0], as_arrays(graphs)), as_arrays(PRIORS["shared"])
    state = RowState(latent, latent.values, model.counted, jnp.eye(5), None, graph, prior)

    def step(key):
        rows = model.updates[0].update(key, state._replace(loadings=jnp.zeros((0, 5))))[0]
        tuning, visits = Tuning(jnp.eye(5), jnp.ones(5), jnp.ones((5, 5))), jnp.ones(5, jnp.int32)
        return interleave(key, model.updates[0], rows, gibbs.init(rows.graph), tuning, visits)

    chains = jax.jit(jax.vmap(step)).trace(jax.random.split(jax.random.key(0), 2))
    text = chains.lower(lowering_platforms=("cuda",)).as_text()
    assert "while" in text
    assert "xla_cpu" not in text
    assert "callback" not in text

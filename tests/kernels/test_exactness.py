"""Each kernel, alone and in the full sampler, against answers found without it."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ggmsel.kernels import gibbs, griddy, hyper, joint, regression, scales
from ggmsel.kernels.joint import block
from ggmsel.kernels.moves import MOVES, run_move
from ggmsel.kernels.tuning import Tuning
from ggmsel.models import Statistics, initial_graph
from ggmsel.sampling.single.sampler import Chain, SingleSampler
from tests import reference
from tests.reference import LIMIT, PRIORS, as_arrays, geweke

pytestmark = pytest.mark.usefixtures("float64", "optimised")


@pytest.mark.parametrize(
    "variant", [pytest.param(x, marks=[] if x == "shared" else pytest.mark.slow) for x in PRIORS]
)
@pytest.mark.parametrize(
    "kernel",
    [gibbs, regression, pytest.param(joint, marks=pytest.mark.slow)],
    ids=lambda k: k.__name__,
)
def test_geweke_passes_and_catches_one_row_too_many(kernel, variant):
    chains = 9000 if variant == "hubs" else 6000  # its graphs are sparser, so errors show less
    outcome = geweke(kernel.as_top_level_api, PRIORS[variant], chains=chains)
    error, moved = outcome()
    assert error < LIMIT
    assert moved > 0.99
    assert outcome(planted=1.0)[0] > 2 * LIMIT


def uneven_tuning():
    inflation = jnp.array([1.0, 4.0, 9.0, 30.0, 30.0, 6.0])  # from no visits to one and a half
    return Tuning(jnp.diag(inflation), jnp.ones(6), jnp.full((6, 6), 0.5))


def as_fits_run_it(statistics, prior):
    """Two iterations after warm-up, with every move and with a rate for each variable."""
    sampler = SingleSampler(("regression", "joint"), griddy.GRID_SIZE, units=None)

    def step(key, state):
        def iterate(chain, inputs):
            key, iteration = inputs
            return sampler.update_graph(key, chain, statistics, prior, iteration, 0)[0], None

        inputs = jax.random.split(key), jnp.array([1, 2])
        return jax.lax.scan(iterate, Chain(state, None, uneven_tuning()), inputs)[0].graph, None

    return SimpleNamespace(init=gibbs.init, step=step)


@pytest.mark.slow
def test_geweke_for_the_iteration_that_default_fits_run():
    outcome = geweke(as_fits_run_it, PRIORS["hubs"], size=6, rounds=6)
    error, moved = outcome()
    assert error < LIMIT
    assert moved > 0.99
    assert outcome(planted=1.0)[0] > 2 * LIMIT


@pytest.mark.slow
def test_geweke_for_a_move_at_its_rates_where_no_sweep_can_hide_an_error():
    """The planted error is a rate that looks at the current graph."""

    def alone(statistics, prior, peeks):
        def step(key, state):
            move, has_edge = MOVES["regression"], state.position.correlation[3, 4] != 0
            if peeks:
                move = move._replace(rate=lambda _: 2.0 * has_edge)
            return run_move(move, key, state, statistics, prior, uneven_tuning(), jnp.int32(1))

        return SimpleNamespace(init=gibbs.init, step=step)

    exact, wrong = (
        geweke(partial(alone, peeks=x), PRIORS["hubs"], size=6, rounds=6, chains=3000)()
        for x in (False, True)
    )
    assert exact[0] < LIMIT
    assert exact[1] > 0.99
    assert wrong[0] > 2 * LIMIT


@pytest.mark.parametrize("kernel", [scales, hyper], ids=lambda k: k.__name__)
def test_geweke_for_the_small_blocks_alone(kernel):
    outcome = geweke(kernel.as_top_level_api, PRIORS["fixed"])
    error, moved = outcome()
    assert error < LIMIT
    assert moved > 0.99
    assert outcome(planted=1.0)[0] > 2 * LIMIT


@pytest.mark.slow
def test_the_metropolis_step_repairs_a_grid_of_three_points():
    outcome = geweke(partial(griddy.as_top_level_api, grid_size=3), PRIORS["shared"])
    assert outcome()[0] < LIMIT
    assert outcome(planted=3.0)[0] > LIMIT


@pytest.mark.slow
def test_geweke_for_moves_among_some_of_the_variables(monkeypatch):
    monkeypatch.setattr(block, "MOST_MEMBERS", 4)
    outcome = geweke(joint.as_top_level_api, PRIORS["shared"], size=5)
    error, moved = outcome()
    assert error < LIMIT
    assert moved > 0.99
    assert outcome(planted=1.0)[0] > 2 * LIMIT


@pytest.mark.slow
def test_geweke_catches_flips_chosen_at_other_rates_than_they_are_judged_by(monkeypatch):
    def skewed(*arguments):
        scores, cumulative = flip_rates(*arguments)
        return scores + 0.3, cumulative

    flip_rates = joint.kernel.flip_rates
    monkeypatch.setattr(joint.kernel, "flip_rates", skewed)
    assert geweke(joint.as_top_level_api, PRIORS["shared"])()[0] > 2 * LIMIT


def test_geweke_catches_a_missing_jacobian(monkeypatch):
    monkeypatch.setattr(regression.kernel, "log_jacobian", lambda scales, degrees: -jnp.log(scales))
    assert geweke(regression.as_top_level_api, PRIORS["shared"])()[0] > 2 * LIMIT


@pytest.mark.slow
def test_geweke_across_blocks_of_columns():
    prior = PRIORS["shared"]._replace(slab_scale=0.15, inclusion=0.15)
    outcome = geweke(gibbs.as_top_level_api, prior, size=17, rows=20, rounds=4, chains=1500)
    assert outcome()[0] < LIMIT
    assert outcome(planted=2.0)[0] > 2 * LIMIT


@pytest.mark.slow
def test_geweke_in_single_precision():
    with jax.enable_x64(False):
        sampler = partial(gibbs.as_top_level_api, moves=tuple(MOVES))
        outcome = geweke(sampler, PRIORS["shared"], chains=3000, dtype=np.float32)
        assert outcome()[0] < LIMIT
        assert outcome(planted=1.0)[0] > 2 * LIMIT


@pytest.mark.slow
def test_three_variables_against_integration_over_all_graphs():
    scatter = 8 * np.array([[1.0, 0.7, 0.3], [0.7, 1.0, -0.2], [0.3, -0.2, 1.0]])
    mean, error = reference.weighted_posterior(PRIORS["shared"], scatter, 8)
    prior = as_arrays(PRIORS["shared"])

    @jax.jit
    def run(dof):
        sampler = gibbs.as_top_level_api(Statistics(jnp.asarray(scatter), dof), prior)

        def step(state, key):
            state, info = sampler.step(key, state)
            return state, (state.position, info.edge_estimate[np.triu_indices(3, 1)])

        keys = jax.random.split(jax.random.key(0), 41_000)
        return jax.lax.scan(step, sampler.init(initial_graph(3, prior)), keys)[1]

    def worst(values, mean, error):
        batches = np.asarray(values)[1000:].reshape(80, 500, -1).mean(axis=1)
        spread = np.sqrt(batches.var(axis=0) / 80 + error**2 + 1e-12)
        return np.max(np.abs(batches.mean(axis=0) - mean) / spread)

    graphs, estimates = run(jnp.float64(8))
    found = reference.features(graphs)
    assert worst(found, mean, error) < LIMIT
    assert worst(estimates, mean[:3], error[:3]) < LIMIT
    assert np.all(np.var(estimates, axis=0) < np.var(found[:, :3], axis=0))
    assert worst(reference.features(run(jnp.float64(9))[0]), mean, error) > 2 * LIMIT

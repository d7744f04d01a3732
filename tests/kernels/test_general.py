"""The kernel for any likelihood, against answers that owe nothing to it."""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import ggmsel
from ggmsel import kernels
from ggmsel.kernels import general
from ggmsel.kernels.general import sweep
from ggmsel.kernels.prior_draws import draw_linked_prior
from ggmsel.models import LinkedPrior, Statistics, log_likelihood, log_prior, precision_of
from tests import reference
from tests.kernels import test_linked
from tests.reference import LIMIT, PRIORS, as_arrays

pytestmark = pytest.mark.usefixtures("float64", "optimised")

KNOWING = PRIORS["fixed"]._replace(noise_variance=1.5)
FORCED = test_linked.KNOWING._replace(graph=test_linked.KNOWING.graph._replace(noise_variance=1.0))


def geweke(prior, ordered=False, chains=3000, rounds=8):
    """Geweke's test with data unlike a Gaussian's: a curve of each entry is seen with noise.

    Returns a function of the factor planted on the log likelihood, which gives the largest error.
    """
    rng, is_linked = np.random.default_rng(0), isinstance(prior, LinkedPrior)
    features = test_linked.features if is_linked else reference.features

    def draw(count):
        if is_linked:
            return test_linked.draw_prior(prior, 3, count, ordered, rng)
        return reference.draw_prior(prior, 4, count, rng)

    starts, expected, arrays = (
        as_arrays(draw(chains)),
        features(draw(10 * chains)),
        as_arrays(prior),
    )

    def signal(precision):
        mixed = precision + (0.5 * precision[::-1] if is_linked else 0.3 * precision @ precision)
        return 3 * jnp.tanh(2 * mixed) + jnp.log(jnp.abs(precision).sum(axis=-1, keepdims=True))

    @jax.jit
    def run(planted):
        def one_round(point, keys):
            graph = point.graphs if is_linked else point
            scales = graph.scales / jnp.sqrt(graph.noise_variance)[..., None]
            mean = signal(graph.correlation * scales[..., None] * scales[..., None, :])
            data = mean + jax.random.normal(keys[0], mean.shape)
            sampler = general.as_top_level_api(
                lambda x: -planted * jnp.sum((signal(x) - data) ** 2) / 2, arrays, ordered
            )
            return sampler.step(keys[1], sampler.init(point))[0].position, None

        keys = jax.random.split(jax.random.key(1), (chains, rounds, 2))
        return jax.lax.map(lambda x: jax.lax.scan(one_round, *x)[0], (starts, keys))

    def outcome(planted=1.0):
        ends = run(planted)
        old, new = ((x.graphs if is_linked else x).correlation for x in (starts, ends))
        assert np.sum(new != old) > 0.5 * np.sum((old != 0) & (old != 1))
        return reference.largest_error(features(ends), expected)

    return outcome


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "ordered"),
    [(PRIORS["hubs"], False), (KNOWING, False), (test_linked.LEARNED, False), (FORCED, True)],
    ids=["hubs", "forced", "linked", "sequence"],
)
def test_geweke_passes_and_catches_a_flattened_likelihood(prior, ordered):
    outcome = geweke(prior, ordered)
    assert outcome() < LIMIT
    assert outcome(planted=0.5) > LIMIT


@pytest.mark.slow
def test_geweke_catches_a_stand_in_that_is_not_corrected(monkeypatch):
    monkeypatch.setattr(sweep, "uniforms", lambda _, shape, dtype: jnp.zeros(shape, dtype))
    assert geweke(KNOWING)() > 2 * LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [False, True], ids=["shared", "sequence"])
def test_linked_draws_follow_the_prior(ordered):
    prior = test_linked.KNOWING if ordered else test_linked.LEARNED
    arrays, keys = as_arrays(prior), jax.random.split(jax.random.key(0), 8000)
    found = jax.lax.map(lambda key: draw_linked_prior(key, 3, 3, arrays, ordered), keys)
    if ordered:  # the inclusion is fixed, and the reference has another placeholder for it
        found = found._replace(graphs=found.graphs._replace(inclusion=np.full(len(keys), 0.5)))

    def error(ordered):
        expected = test_linked.draw_prior(prior, 3, 20_000, ordered, np.random.default_rng(0))
        return reference.largest_error(*map(test_linked.features, (found, expected)))

    assert error(ordered) < LIMIT < error(not ordered)


@pytest.mark.slow
@pytest.mark.parametrize("gaussian", [False, True])
def test_tempered_smc_finds_the_evidence_that_quadrature_does(gaussian):
    prior = ggmsel.Prior(0.4, 0.3, precision_scale=1.0).for_kernels(2)
    scatter, dof = np.array([[60.0, -25.0], [-25.0, 50.0]]), 40.0
    statistics = as_arrays(Statistics(scatter, dof))
    smc = blackjax.tempered_smc(
        partial(log_prior, prior=prior),
        lambda graph: log_likelihood(precision_of(graph, prior), statistics),
        kernels.smc.build_kernel(prior, gaussian),
        kernels.smc.init,
        {},
        blackjax.smc.resampling.systematic,
        num_mcmc_steps=1,
    )

    def run(key):
        keys = jax.random.split(key, 105)
        start = smc.init(jax.vmap(lambda x: kernels.draw_prior(x, 2, prior))(keys[5:]))
        end, infos = jax.lax.scan(
            lambda state, x: smc.step(x[0], state, x[1]), start, (keys[:5], jnp.linspace(0.2, 1, 5))
        )
        return jnp.exp(
            infos.log_likelihood_increment.sum()
        ), end.weights @ end.particles.correlation[:, 0, 1]

    evidence, entry = np.asarray(jax.lax.map(run, jax.random.split(jax.random.key(0), 40)))

    def error(inclusion):
        values = np.append(np.linspace(-1, 1, 4001)[1::2], 0)
        slab = np.exp(-np.abs(values[:-1]) / 0.4)
        logs = dof / 2 * np.log((1 - values**2) / (2 * np.pi) ** 2) - scatter.trace() / 2
        mass = np.append(inclusion * slab / slab.sum(), 1 - inclusion) * np.exp(
            logs - values * scatter[0, 1]
        )
        found = evidence / mass.sum(), evidence * entry / (mass @ values)
        return np.max(np.abs(np.mean(found, axis=1) - 1) / stats.sem(found, axis=1))

    assert error(0.3) < LIMIT < error(0.4)

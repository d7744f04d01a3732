"""A whole iteration of related clusters, with tails, covariates and a gap, by Geweke's test."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ggmsel.kernels.mixture import split_merge
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.rows.gaps import Gaps
from ggmsel.kernels.rows.tails import Tails
from ggmsel.kernels.tools import randomness
from ggmsel.models import MixturePrior, Statistics, log_mixture_posterior, precision_of
from ggmsel.models.mixture import EFFECT_PRECISION, PooledPrior, log_effects_prior
from ggmsel.sampling.mixture.sampler import JUMPS, Chain, Inputs, MixtureSampler
from tests import reference
from tests.kernels.test_mixture import CLUSTERS, GRAPH, ROWS, SIZE, SLOTS, draw_mixtures, features
from tests.reference import LIMIT, as_arrays

pytestmark = pytest.mark.usefixtures("float64")

CENTRE = np.array([[1.0, 0.7, 0.2], [0.7, 1.0, -0.2], [0.2, -0.2, 1.5]])
SPREAD = np.array([[1.0, -0.4, 0.0], [-0.4, 0.8, 0.3], [0.0, 0.3, 1.2]])
POOLED = PooledPrior(Statistics(2 * CENTRE, 2.0), np.linalg.inv(SPREAD))
DESIGN = 0.1 * np.array([[1.0, 0.5], [-1.0, 0.2], [0.5, 1.0], [0.3, -1.0]])


def precisions_of(graphs):
    return graphs.correlation * graphs.scales[..., None] * graphs.scales[..., None, :]


def draw_chains(kind, count, rng):
    """Graphs by rejection, on the likelihood of the borrowed rows against its greatest value."""
    graphs = reference.draw_prior(GRAPH, SIZE, 20 * count * SLOTS, rng)
    relative = precisions_of(graphs) @ CENTRE
    logs = np.linalg.slogdet(relative)[1] - np.trace(relative, axis1=1, axis2=2) + SIZE
    kept = np.flatnonzero(np.log(rng.random(len(logs))) < logs)[: count * SLOTS]
    mixtures = draw_mixtures(kind, count, rng)._replace(
        graphs=jax.tree.map(lambda x: x[kept.reshape(count, SLOTS)], graphs),
        means=rng.multivariate_normal(np.zeros(SIZE), SPREAD, (count, SLOTS)),
    )
    degrees = 2 + rng.gamma(2, 20, count)
    weights = rng.gamma(degrees[:, None] / 2, 2 / degrees[:, None], (count, ROWS))
    effects = rng.multivariate_normal(np.zeros(SIZE), SPREAD / EFFECT_PRECISION, (count, 2))
    latent = Latent(np.zeros((count, SIZE, ROWS)), weights, degrees)
    return Chain(mixtures, latent, effects)


def model_of(rows):
    """Student-t rows with covariates, and a gap in the first row."""
    missing = jnp.zeros((SIZE, ROWS), bool).at[1, 0].set(True)
    updates = Tails(jnp.arange(ROWS)), Gaps(missing, jnp.array([ROWS]), None, jnp.array([0, ROWS]))
    return RowModel(None, None, jnp.asarray(DESIGN.T), rows.T, jnp.ones(ROWS), updates)


def chain_features(chains):
    weights, effects = np.log(chains.latent.weights), np.reshape(chains.effects, (-1, 2 * SIZE))
    extra = weights[:, 0], weights[:, 0] ** 2, np.log(chains.latent.student_dof), np.abs(effects)
    return np.column_stack([features(chains.mixture), *extra])


def first_row_distances(chains):
    """Chi-squared, if the gap in the first row was redrawn as it should be."""
    labels, every = np.asarray(chains.mixture.labels[:, 0]), np.arange(len(chains.effects))
    residuals = chains.latent.values[..., 0] - chains.mixture.means[every, labels]
    residuals -= DESIGN[0] @ chains.effects
    precisions = precisions_of(chains.mixture.graphs)[every, labels]
    return chains.latent.weights[:, 0] * np.einsum("ni,nij,nj->n", residuals, precisions, residuals)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "moves"), [("process", (JUMPS,)), ("finite", ("regression",))])
def test_geweke_passes_and_catches_planted_errors(kind, moves, monkeypatch):
    monkeypatch.setattr(split_merge, "_LENIENCE", 1.0 - SIZE)  # so that the screen often acts
    prior, sampler = as_arrays(MixturePrior(GRAPH, CLUSTERS[kind])), MixtureSampler(moves, 2)

    def run(start, key, spread, kinship):
        def one_round(state, turn):
            key, iteration = turn
            position, (data_key, step_key) = state.mixture.position, randomness.split(key, 2)
            precisions = jax.vmap(precision_of, (0, None))(position.graphs, prior.graph)
            roots = jnp.linalg.cholesky(jnp.linalg.inv(precisions))[position.labels]
            noise = (roots @ randomness.normals(data_key, (ROWS, SIZE, 1), roots.dtype))[..., 0]
            rows = position.means[position.labels] + DESIGN @ state.effects
            rows += spread * noise / jnp.sqrt(state.latent.weights)[:, None]
            inputs = Inputs(model_of(rows), prior)
            state = state._replace(latent=state.latent._replace(values=rows.T))
            state, record = sampler.step(step_key, state, inputs, iteration, jnp.int32(0))
            return state, record.totals["jumps"]

        opened = sampler.open(start._replace(pooled=kinship))
        iterations = 95 + 3 * jnp.arange(10, dtype=jnp.int32)  # those in which a jump is due
        state, jumps = jax.lax.scan(one_round, opened, (randomness.split(key, 10), iterations))
        return sampler.close(state), jumps.mean()

    rng = np.random.default_rng(0)
    starts, expected = draw_chains(kind, 1200, rng), chain_features(draw_chains(kind, 8000, rng))
    keys = jax.random.split(jax.random.key(0), 1200)
    rounds = jax.jit(lambda *rest: jax.lax.map(lambda x: run(*x, *rest), (starts, keys)))

    def error(spread, kinship):
        ends, jumps = jax.tree.map(np.asarray, rounds(spread, as_arrays(kinship)))
        return reference.largest_error(chain_features(ends), expected), ends, jumps

    found, ends, jumps = error(1.0, POOLED)
    assert found < LIMIT
    assert (jumps.mean() > 0.05) == (JUMPS in moves)
    distances = first_row_distances(ends)
    assert abs(distances.mean() - SIZE) < LIMIT * np.sqrt(2 * SIZE / len(distances))
    assert error(1.2, POOLED)[0] > LIMIT
    assert error(1.0, POOLED._replace(borrowed=Statistics(2 * CENTRE, 1.0)))[0] > LIMIT


def test_an_iteration_lowers_for_cuda():
    chain = jax.tree.map(lambda x: x[0], draw_chains("process", 200, np.random.default_rng(0)))
    prior, sampler = MixturePrior(GRAPH, CLUSTERS["process"]), MixtureSampler((JUMPS,))
    inputs = Inputs(model_of(np.ones((ROWS, SIZE))), as_arrays(prior))

    def step(chain, inputs):
        return sampler.step(jax.random.key(0), sampler.open(chain), inputs, *jnp.int32([31, 0]))

    traced = jax.jit(step).trace(chain._replace(pooled=as_arrays(POOLED)), inputs)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_the_log_density_is_that_of_student_rows_around_related_clusters():
    rng, plain = np.random.default_rng(1), as_arrays(MixturePrior(GRAPH, CLUSTERS["finite"]))
    chains, rows = draw_chains("finite", 200, rng), rng.normal(size=(ROWS, SIZE))
    prior = plain._replace(kinship=as_arrays(POOLED))

    @jax.jit
    def densities(point, effects, degrees):
        related = log_mixture_posterior(point, rows - DESIGN @ effects, prior, degrees)
        base = log_mixture_posterior(point, rows, plain)
        return related + log_effects_prior(effects, prior.kinship) - base

    def gap(index):
        """Against the paper's density, which other tests check."""
        chain, normal = jax.tree.map(lambda x: x[index], chains), stats.multivariate_normal.logpdf
        point, degrees = (
            chain.mixture._replace(mean_precision=np.eye(SIZE)),
            chain.latent.student_dof,
        )
        covariances = np.linalg.inv(precisions_of(point.graphs))
        total = stats.gamma.logpdf(degrees - 2, 2, scale=20)
        total += normal(chain.effects, cov=SPREAD / EFFECT_PRECISION).sum()
        total += normal(point.means, cov=SPREAD).sum() - normal(point.means, np.zeros(SIZE)).sum()
        for covariance in covariances:
            total -= np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, CENTRE).trace()
        for row, shift, slot in zip(rows, DESIGN @ chain.effects, point.labels, strict=True):
            own = point.means[slot], covariances[slot]
            total += stats.multivariate_t.logpdf(row - shift, *own, degrees) - normal(row, *own)
        return densities(point, chain.effects, degrees) - total

    assert gap(0) == pytest.approx(gap(1))

"""Logarithms of a composition: the lost totals against integration, and the graph they recover."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ggmsel
from ggmsel.kernels import gibbs
from ggmsel.kernels.rows import Latent, RowState
from ggmsel.kernels.rows.totals import Totals
from ggmsel.kernels.tools import randomness
from ggmsel.models import Statistics, initial_graph, precision_of
from tests import reference
from tests.fits import reader, unchecked
from tests.reference import LIMIT, PRIORS, as_arrays

CHAIN = ggmsel.simulate.precision("banded", 10) * (2 * np.eye(10) - 0.9) + 0.1 * np.eye(10)


def shares(rows):
    amounts = np.exp(0.7 * ggmsel.simulate.rows(CHAIN, rows))
    return (amounts / amounts.sum(axis=1, keepdims=True)).round(5)


def test_only_logarithms_of_shares_with_factors_get_totals():
    def lacks(values, factors=1):
        return reader(factors=factors).of_table(values).lacks_totals

    assert lacks(np.log(shares(60)))
    assert lacks(np.log10(100 * shares(60)))
    assert not lacks(np.log(shares(60)), factors=0)
    assert not lacks(ggmsel.simulate.rows(CHAIN, 60))
    assert not lacks(1e-4 * ggmsel.simulate.rows(CHAIN, 60))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_the_chain_has_the_posterior_of_the_ratios():
    rng, direction, count = np.random.default_rng(0), np.array([1.0, 0.6, 1.4]), 7
    rows = rng.normal(size=(3, count)) * [[1.5], [0.4], [1]]
    rows -= rows.mean(axis=1, keepdims=True)
    graphs = reference.draw_prior(PRIORS["shared"], 3, 400_000, rng)
    precisions = graphs.correlation * graphs.scales[:, :, None] * graphs.scales[:, None, :]
    ratios = np.linalg.svd(direction[None])[2][1:]
    covariances = ratios @ np.linalg.inv(precisions) @ ratios.T
    squares = np.linalg.solve(covariances, ratios @ rows @ rows.T @ ratios.T).trace(
        axis1=1, axis2=2
    )
    weights = np.exp(-((count - 1) * np.linalg.slogdet(covariances)[1] + squares) / 2)
    weights, values = weights / weights.sum(), reference.features(graphs)
    mean = weights @ values
    variance = weights**2 @ (values - mean) ** 2
    prior, kernel = as_arrays(PRIORS["shared"]), gibbs.build_kernel()
    totals = Totals(direction, rows[0], np.full((1, count), count**-0.5))

    @jax.jit
    def run(weight):
        def step(carry, key):
            (state, cells), keys = carry, randomness.split(key, 3)
            state, _ = kernel(keys[0], state, Statistics(cells @ cells.T, count - 1.0), prior)
            precision = precision_of(state.position, prior)
            root = jnp.linalg.cholesky(jnp.linalg.inv(count * precision))
            residuals = cells - root @ randomness.normals(keys[1], (3, 1), cells.dtype)
            rows_state = RowState(Latent(cells), residuals, jnp.ones(count), weight * precision)
            rows_state, _ = totals.update(keys[2], rows_state._replace(loadings=jnp.zeros((0, 3))))
            return (state, rows_state.latent.values), state.position

        start = gibbs.init(initial_graph(3, prior)), jnp.asarray(rows)
        return jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 41_000))[1]

    def error(weight):
        batches = reference.features(run(weight))[1000:].reshape(80, 500, -1).mean(axis=1)
        spread = np.sqrt(batches.var(axis=0) / 80 + variance + 1e-12)
        return np.max(np.abs(batches.mean(axis=0) - mean) / spread)

    assert error(1.0) < LIMIT
    assert error(1.5) > 2 * LIMIT


@pytest.mark.slow
def test_the_remedy_for_a_composition_finds_the_graph_and_is_saved(tmp_path):
    fit = unchecked(ggmsel.fit, np.log(shares(500)), factors="auto", chains=2, draws=1000)
    assert ggmsel.metrics.mcc(fit.graph(), CHAIN) > 0.85
    assert "lost total" in fit.summary()
    fit.save(tmp_path / "fit.nc")
    assert unchecked(ggmsel.load(tmp_path / "fit.nc").extend, 8).settings["draws"] == 1008

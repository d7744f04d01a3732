"""Covariates with many levels, whose effects are drawn and not integrated out."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.models import initial_graph, precision_of
from ggmsel.rows.model import row_model, start_latent
from ggmsel.rows.pilot import rough_look
from ggmsel.tables.study import Roles
from tests.fits import QUIET, TRUTH, reader, table
from tests.reference import LIMIT, PRIORS, as_arrays


def schools(rows, levels, seed=0):
    rng = np.random.default_rng(seed)
    school, shifts = rng.permutation(rows) % levels, rng.normal(0, 2, (levels, 1))
    frame = table(rows) / table(rows).std() + shifts[school]
    return frame.assign(school=[f"s{x:04}" for x in school], age=rng.normal(size=rows))


def test_effects_have_their_least_squares_posterior(float64):
    """Given the graph, flat priors give a normal posterior around the least-squares estimates."""
    frame = schools(200, 40).assign(district=np.arange(200) % 33)
    roles = Roles.of(["school", "age"], None, None, ["district"])
    data = reader(roles=roles).of_table(frame)
    assert len(data.drawn_covariates) == 2
    prior = as_arrays(PRIORS["shared"])
    graph = initial_graph(5, prior)
    graph = graph._replace(correlation=jnp.eye(5).at[[0, 1], [1, 0]].set(0.6))
    model = row_model(data)
    start = start_latent(model, data, rough_look(data)[0], np.random.default_rng(0))

    @jax.jit
    def run(model):
        def step(latent, key):
            statistics, latent, products = model.summarise(key, latent, graph, prior)
            latent, _, info = model.redraw(key, latent, products, graph, prior)
            return latent, (jnp.vstack([info.draw["mean"], info.draw["effects"]]), statistics)

        return jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 8200))[1][0][200:]

    design = np.column_stack([np.ones(200), data.regressors(data.study)])
    mean = np.linalg.lstsq(design, data.filled(), rcond=None)[0]
    covariances = design.T @ design, precision_of(graph, prior)
    spread = np.sqrt(np.outer(*(np.diagonal(np.linalg.inv(x)) for x in covariances)))

    def error(model):
        scores = (np.asarray(run(model)) - mean) / spread
        batches = np.stack([scores, scores**2 - 1]).reshape(2, 100, 80, -1).mean(axis=2)
        return np.max(np.abs(batches.mean(axis=1)) / (batches.std(axis=1) / 10))

    assert error(model) < LIMIT
    assert error(model._replace(counted=1.2 * model.counted)) > LIMIT


def test_memory_is_linear_in_the_rows_when_the_levels_grow_with_them():
    def peak(rows):
        frame = schools(rows, rows // 10)
        tracemalloc.start()
        data = reader(tails="auto", roles=Roles(("school", "age"))).of_table(frame)
        row_model(data), rough_look(data)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(16_000) < 6 * peak(4_000)


@pytest.mark.slow
def test_a_fit_recovers_the_graph_and_the_effects(tmp_path):
    frame = schools(1200, 100)
    fit = ggmsel.fit(frame, covariates=["school", "age"], **QUIET)
    assert fit.converged
    assert ggmsel.metrics.mcc(fit.graph(), TRUTH) == 1
    found = fit.effects().query("covariate == 'school' and variable == 'a'")
    means = frame.groupby("school")["a"].mean()
    assert np.allclose(found["effect"], (means - means.iloc[0]).iloc[1:], atol=0.1)
    guesses = fit.predict(frame.assign(**dict.fromkeys(frame.columns[:4], np.nan)))
    assert pd.Series.corr(guesses["a"], frame["a"]) > 0.85
    fit.save(tmp_path / "fit.nc")
    assert ggmsel.load(tmp_path / "fit.nc").effects().equals(fit.effects())

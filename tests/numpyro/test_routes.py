"""The general kernel and `ThresholdReparam` in whole models, against independent answers."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy.linalg import solve_triangular
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from scipy import special, stats

import ggmsel
from ggmsel.models import Beta, GraphPrior, InverseGamma, LinkedPrior
from ggmsel.models.defaults import LINK_RATES
from ggmsel.numpyro import (
    LinkedPrecisions,
    SparsePrecision,
    ThresholdReparam,
    gibbs_with_nuts,
    summarise,
)
from ggmsel.numpyro.centring import Effects, find_effects
from tests import reference
from tests.fits import NAMES, QUIET, table
from tests.kernels import test_linked
from tests.reference import LIMIT
from tests.test_fitting import PAPER_PRIOR, lomax

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::ggmsel.ConvergenceWarning"
)

ROUTES = pytest.mark.parametrize("route", ["general", "threshold"])
HUBS = ggmsel.Prior(structure="hubs")
PAIRS = np.random.default_rng(0).normal(size=(12, 2)) @ np.array(
    [[[1, x], [0, 1]] for x in (0.3, -1)]
)
PAIRS = stats.zscore(PAIRS, axis=1, ddof=1)


def thresholded(model):
    return numpyro.handlers.reparam(model, {"precision": ThresholdReparam()})


def run(route, model, draws):
    if route == "threshold":
        kernel = NUTS(thresholded(model))
    else:
        kernel = gibbs_with_nuts(model, general=route == "general")
    mcmc = MCMC(kernel, num_warmup=400, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert mcmc.get_extra_fields()["diverging"].mean() < 0.01
    return mcmc


def correlations(mcmc):
    draws = np.asarray(mcmc.get_samples()["precision"], float)
    scales = np.sqrt(np.einsum("...ii->...i", draws))
    return draws / scales[..., None] / scales[..., None, :]


def error(columns, expected, expected_error=0.0):
    """The largest gap between a chain's means and those expected, in Monte Carlo errors."""
    batches = np.column_stack(columns).reshape(40, len(columns[0]) // 40, -1).mean(axis=1)
    spread = np.hypot(stats.sem(batches), expected_error) + 1e-9
    return np.max(np.abs(batches.mean(axis=0) - expected) / spread)


def weighted(values, logs):
    """Posterior means and their errors, from draws of the prior and their log likelihoods."""
    weights = special.softmax(logs)
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["fast", "general", "threshold"])
def test_graphs_in_a_plate_agree_with_quadrature(route):
    def model():
        with numpyro.plate("tables", 2):
            precision = numpyro.sample("precision", SparsePrecision(2, PAPER_PRIOR))
            mean = numpyro.sample("mean", dist.Normal(0, 100).expand([2]).to_event())
            rows = dist.MultivariateNormal(mean, precision_matrix=precision)
            numpyro.sample("rows", rows, obs=PAIRS.transpose(1, 0, 2))

    mcmc = run(route, model, 8000)
    for index, rows in enumerate(PAIRS):
        partial = -correlations(mcmc)[:, index, 0, 1]
        exact, wrong = (
            reference.two_variables(x * rows.T @ rows, x * 11, lomax, 0.3, 1, 1)[:2] for x in (1, 2)
        )
        assert error([partial != 0, partial], exact) < LIMIT
        found = summarise(mcmc, "precision", index=index).partial_correlation.iloc[0, 1]
        assert found == pytest.approx(partial.mean())
    assert error([partial != 0, partial], wrong) > LIMIT
    with pytest.raises(ValueError, match="index=0"):
        summarise(mcmc, "precision")


@cache
def exact_fit():
    return ggmsel.fit(table(), prior=HUBS, tails="gaussian", draws=8000, **QUIET)


@pytest.mark.slow
@ROUTES
def test_edges_and_hyperparameters_agree_with_fit(route, tmp_path):
    rows = stats.zscore(table().to_numpy(), ddof=1)
    contrasts = np.linalg.qr(np.ones((len(rows), 1)), "complete")[0][:, 1:].T @ rows

    def model():
        precision = numpyro.sample("precision", SparsePrecision(len(NAMES), HUBS))
        numpyro.sample("rows", dist.MultivariateNormal(precision_matrix=precision), obs=contrasts)

    def columns(result):
        draws = result.to_inference_data()["posterior"]
        partial, *rest = (
            np.asarray(draws[x]).reshape(draws["edge_count"].size, -1)
            for x in (
                "partial_correlation",
                "inclusion",
                "positive_share",
                "hub_rank",
                "slab_scale",
                "hub_spread",
            )
        )
        return [partial != 0, partial, *rest[:3], np.log(rest[3]), np.log(rest[4])]

    result = summarise(run(route, model, 8000), "precision", names=NAMES)
    exact = np.column_stack(columns(exact_fit()))
    batches = exact.reshape(40, -1, exact.shape[1]).mean(axis=1)
    expected = batches.mean(axis=0), np.hypot(stats.sem(batches), 1e-3)
    assert error(columns(result), *expected) < LIMIT
    assert error([1.2 * x for x in columns(result)], *expected) > 2 * LIMIT
    assert {"R-hat of the slab scale", "R-hat of the hub spread"} <= set(
        result.diagnostics["check"]
    )
    hubs = result.hubs().loc[NAMES] - exact_fit().hubs().loc[NAMES]
    assert hubs[["hub_score", "degree"]].abs().to_numpy().max() < 0.1
    if route == "general":
        ggmsel.write_report(result, tmp_path / "report")


@pytest.mark.slow
def test_effects_that_follow_the_graph_and_sampled_odds_agree_with_weighted_draws():
    distances = np.abs(np.subtract.outer(np.arange(3), np.arange(3)))
    rows, pairs = ggmsel.simulate.rows(np.eye(3) * 1.4 - 0.4, 10), np.triu_indices(3, 1)
    prior = ggmsel.Prior(slab_scale=5.0, precision_scale=dist.InverseGamma(4.0, 4.0))

    def model():
        slope = numpyro.sample("slope", dist.Normal(0, 2))
        graph = SparsePrecision(3, prior, log_odds=slope * distances)
        root = jnp.linalg.cholesky(numpyro.sample("precision", graph))
        white = numpyro.sample("white", dist.Normal().expand([10, 3]).to_event())
        numpyro.sample("rows", dist.Normal(solve_triangular(root.T, white.T).T, 0.5), obs=rows)

    mcmc = run("auto", model, 8000)
    assert mcmc.sampler.blocks[0][0]._plans["precision"].effects == Effects("white", -1, True)
    values, draws = correlations(mcmc)[:, *pairs], mcmc.get_samples()
    found = [values != 0, values, draws["slope"], np.log(np.einsum("dii->di", draws["precision"]))]

    rng, count = np.random.default_rng(0), 300_000
    slope, scales = rng.normal(0, 2, (count, 1)), 4 / rng.gamma(4, size=(count, 3))
    values = stats.truncexpon(0.2, scale=5).rvs((count, 3), rng) * rng.choice([-1, 1], (count, 3))
    values *= rng.logistic(size=values.shape) < slope * distances[pairs]
    matrices = np.zeros((count, 3, 3))
    matrices[:, *pairs] = values
    matrices = (matrices + matrices.mT + np.eye(3)) * scales[:, None] * scales[:, :, None]
    kept = np.linalg.eigvalsh(matrices)[:, 0] > 0
    covariance = np.linalg.inv(matrices[kept]) + 0.25 * np.eye(3)
    logs = -5 * np.linalg.slogdet(covariance)[1]
    logs -= np.sum(np.linalg.inv(covariance) * (rows.T @ rows), axis=(1, 2)) / 2
    features = np.column_stack([values != 0, values, slope, 2 * np.log(scales)])[kept]
    assert error(found, *weighted(features, logs)) < LIMIT
    assert error(found, *weighted(features, 0.7 * logs)) > LIMIT


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("of_precision", [True, False])
def test_non_centred_effects_are_recognised_however_they_are_written(axis, of_precision):
    def model(dependent):
        white = numpyro.sample("white", dist.Normal().expand([3, 3]).to_event())
        graph = SparsePrecision(3, log_odds=dependent * white.sum())
        precision, white = numpyro.sample("precision", graph), jnp.moveaxis(white, axis, 0)
        if of_precision:
            effects = solve_triangular(jnp.linalg.cholesky(precision).T, white)
        else:
            effects = jnp.linalg.cholesky(jnp.linalg.inv(precision)) @ white
        numpyro.sample("rows", dist.Normal(2 * effects), obs=np.ones((3, 3)))

    values = {"white": jax.random.normal(jax.random.key(0), (3, 3)), "precision": jnp.eye(3)}
    assert find_effects(model, (0,), {}, values, "precision") == ("white", axis, of_precision)
    assert find_effects(model, (1,), {}, values, "precision") is None

    def follow(white):
        follower = Effects("white", axis, of_precision).follower(white, jnp.eye(3), 0.6)
        moved, log_jacobian = follower(1.4 * jnp.eye(3) - 0.4)
        return moved["white"], log_jacobian

    jacobian, claimed = jax.jacobian(follow, has_aux=True)(values["white"])
    assert claimed == pytest.approx(np.linalg.slogdet(jacobian.reshape(9, 9))[1], rel=1e-4)


@pytest.mark.slow
def test_linked_graphs_agree_with_weighted_draws(monkeypatch):
    prior = ggmsel.Prior(0.4, 0.5, dist.InverseGamma(4.0, 4.0))

    def model():
        precision = numpyro.sample("precision", LinkedPrecisions(2, 2, prior))
        rows = dist.MultivariateNormal(precision_matrix=precision)
        numpyro.sample("rows", rows, obs=PAIRS.transpose(1, 0, 2))

    mcmc = run("auto", model, 20_000)
    values, draws = correlations(mcmc)[..., 0, 1], mcmc.get_samples()
    found = [
        values != 0,
        values,
        draws["precision_differs"][:, 0, 1],
        draws["precision_differing_share"],
    ]
    second = summarise(mcmc, "precision", index=1)
    assert second.edge_probability.iloc[0, 1] == pytest.approx(np.mean(values[:, 1] != 0))
    assert "R-hat of the differing share" in set(second.diagnostics["check"])

    monkeypatch.setattr(test_linked, "RATES", LINK_RATES)
    plain = GraphPrior(0.4, np.full((2, 2), 0.5), InverseGamma(4.0, 4.0), 1.0)
    linked, rng = LinkedPrior(plain, Beta(0.5, 0.5), LINK_RATES), np.random.default_rng(0)
    graphs, _, share, *_ = test_linked.draw_prior(linked, 2, 200_000, False, rng, groups=2)
    matrices = graphs.correlation * graphs.scales[..., None] * graphs.scales[..., None, :]
    logs = 6 * np.linalg.slogdet(matrices)[1] - np.sum(matrices * (PAIRS.mT @ PAIRS), (2, 3)) / 2
    values = graphs.correlation[..., 0, 1]
    features = np.column_stack([values != 0, values, np.ptp(values, axis=1) > 0, share])
    assert error(found, *weighted(features, logs.sum(axis=1))) < LIMIT
    assert error(found, *weighted(features, 0.7 * logs.sum(axis=1))) > LIMIT


@pytest.mark.slow
def test_the_thresholded_model_simulates_its_prior_and_svi_keeps_exact_zeros():
    rows = ggmsel.simulate.rows(np.eye(4) - 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1)), 500)

    @thresholded
    def model(rows):
        precision = numpyro.sample("precision", SparsePrecision(4))
        numpyro.sample("rows", dist.MultivariateNormal(precision_matrix=precision), obs=rows)

    draws = Predictive(model, num_samples=10_000)(jax.random.key(0), None)
    precision = np.asarray(draws["precision"], float)
    scales = np.sqrt(np.einsum("dii->di", precision))
    found = precision / scales[:, None] / scales[:, :, None], scales
    found += draws["precision_slab_scale"], draws["precision_inclusion"]
    prior = jax.tree.map(float, ggmsel.Prior().for_kernels(4))
    expected = reference.draw_prior(prior, 4, 50_000, np.random.default_rng(0))[:4]
    assert reference.largest_error(*map(reference.features, (found, expected))) < LIMIT

    guide = AutoNormal(model)
    svi = SVI(model, guide, numpyro.optim.Adam(0.03), Trace_ELBO())
    fitted = svi.run(jax.random.key(0), 3000, rows, progress_bar=False)
    draws = guide.sample_posterior(jax.random.key(1), fitted.params, rows, sample_shape=(200,))
    probability = np.mean(draws["precision"] != 0, axis=0)
    inverse = np.linalg.inv(rows.T @ rows)
    scores = np.abs(inverse) * np.sqrt(len(rows) / np.outer(*[np.diagonal(inverse)] * 2))
    assert probability[scores < 1].max() < 0.5 < probability[scores > 4].min()


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (lambda: LinkedPrecisions(2, 3), "'precision' has linked groups.*gibbs_with_nuts"),
        (lambda: SparsePrecision(3, ggmsel.Prior(structure="communities")), "communities"),
        (dist.Normal, "'precision' is not one"),
        (lambda: SparsePrecision(3, log_odds=np.zeros(3)), r"must end in \(3, 3\)"),
        (lambda: SparsePrecision(3, log_odds=np.tri(3)), "symmetric"),
        (lambda: SparsePrecision(3, HUBS, log_odds=0.0), "intercept"),
    ],
)
def test_misuse_is_explained(site, message):
    with pytest.raises(ValueError, match=message):
        numpyro.handlers.seed(thresholded(lambda: numpyro.sample("precision", site())), 0)()

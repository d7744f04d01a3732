import inspect
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Gibbs, Predictive, init_to_value
from scipy import stats

import ggmsel
from ggmsel.models.graph import statistics_of
from ggmsel.numpyro import GraphGibbs, SparsePrecision, gibbs_with_nuts
from ggmsel.numpyro.likelihood import other_terms
from tests import reference
from tests.fits import QUIET
from tests.reference import LIMIT
from tests.test_fitting import PAPER_PRIOR, lomax

ROWS = np.random.default_rng(0).normal(size=(12, 2))


def gaussian(rows=ROWS):
    precision = numpyro.sample("precision", SparsePrecision(2, PAPER_PRIOR))
    mean = numpyro.sample("mean", dist.Normal(0, 1).expand([2]).to_event())
    numpyro.sample("rows", dist.MultivariateNormal(mean, precision_matrix=precision), obs=rows)


def set_up(kernel):
    return kernel.init(jax.random.key(0), 10, None, (), {})


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_two_graphs_with_nuts_means_agree_with_quadrature_and_with_fit():
    import arviz as az

    tables = {"weak": ROWS @ [[1, 0.3], [0, 1]], "strong": ROWS @ [[1, -1.0], [0, 1]]}
    tables = {name: stats.zscore(rows, ddof=1) for name, rows in tables.items()}

    def model():
        for name, rows in tables.items():
            precision = numpyro.sample(name, SparsePrecision(2, PAPER_PRIOR))
            mean = numpyro.sample(f"{name}_mean", dist.Normal(0, 100).expand([2]).to_event())
            with numpyro.plate(f"{name}_row", len(rows)):
                numpyro.sample(
                    f"{name}_rows",
                    dist.MultivariateNormal(mean, precision_matrix=precision),
                    obs=rows,
                )

    options = {"num_chains": 2, "chain_method": jax.vmap, "progress_bar": False}
    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=300, num_samples=10_000, **options)
    mcmc.run(jax.random.key(0))
    assert az.from_numpyro(mcmc, log_likelihood=False).posterior["weak"].shape == (2, 10_000, 2, 2)
    for name, rows in tables.items():
        draws = np.asarray(mcmc.get_samples()[name])
        partial = (-draws[:, 0, 1] / np.sqrt(draws[:, 0, 0] * draws[:, 1, 1])).reshape(40, -1)
        batches = np.array([partial != 0, partial]).mean(axis=2)
        found, error = batches.mean(axis=1), stats.sem(batches, axis=1)
        exact = reference.two_variables(rows.T @ rows, 11, lomax, 0.3, 1, 1)[:2]
        assert np.all(np.abs(found - exact) < LIMIT * error)
        wrong = reference.two_variables(1.5 * rows.T @ rows, 16.5, lomax, 0.3, 1, 1)[:2]
        assert np.any(np.abs(found - wrong) > LIMIT * error)
        [edge] = ggmsel.fit(rows, prior=PAPER_PRIOR, draws=5000, **QUIET).edges().itertuples()
        assert abs(found[0] - edge.probability) < LIMIT * np.hypot(error[0], edge.mc_error)


def test_statistics_are_found_however_the_gaussian_is_written(float64):
    weights, kept = np.linspace(0.5, 2, 12), np.arange(12) < 9

    def model():
        precision = numpyro.sample("precision", SparsePrecision(2))
        scaled = weights[:, None, None] * precision
        numpyro.sample("a", dist.MultivariateNormal(precision_matrix=scaled).mask(kept), obs=ROWS)
        numpyro.sample(
            "b", dist.MultivariateNormal(jnp.ones(2), jnp.linalg.inv(precision)), obs=ROWS
        )

    terms = other_terms(model, (), {}, {}, "precision")
    find = jax.jit(partial(statistics_of, lambda x: sum(terms(x).values())))
    scatter, dof = find(jnp.array([3.0, 0.2]))
    assert dof == pytest.approx(21)
    assert np.allclose(scatter, (weights * kept * ROWS.T) @ ROWS + (ROWS - 1).T @ (ROWS - 1))


@pytest.mark.slow
def test_predictive_draws_follow_the_prior():
    def model():
        numpyro.sample("precision", SparsePrecision(4))

    draws = np.asarray(Predictive(model, num_samples=20_000)(jax.random.key(0))["precision"], float)
    scales = np.sqrt(np.einsum("dii->di", draws))
    correlation = draws / scales[:, :, None] / scales[:, None, :]
    prior = jax.tree.map(float, ggmsel.Prior().for_kernels(4))
    expected = reference.draw_prior(prior, 4, 100_000, np.random.default_rng(0))
    found = reference.features((correlation, scales))
    assert reference.largest_error(found, reference.features(expected[:2])) < LIMIT


@pytest.mark.slow
def test_a_prior_too_dense_for_rejection_still_gives_valid_sparse_draws():
    distribution = SparsePrecision(60, ggmsel.Prior(inclusion=0.3))
    draw = distribution.sample(jax.random.key(0))
    assert np.isfinite(distribution.log_prob(draw))
    assert 30 < (np.count_nonzero(draw) - 60) / 2 < 0.3 * 1770


@pytest.mark.parametrize("function", [GraphGibbs, gibbs_with_nuts])
def test_help_shows_that_the_moves_are_chosen_by_default(function):
    assert inspect.signature(function).parameters["moves"].default == "auto"


def test_exact_zeros_survive_initialisation():
    kernel = gibbs_with_nuts(gaussian)
    state = kernel.init(jax.random.key(0), 10, {"precision": 2 * jnp.eye(2)}, (), {})
    assert np.array_equal(state.z["precision"], 2 * np.eye(2))


def test_init_to_value_starts_the_graph_as_well_as_the_rest():
    values = {"precision": np.diag([2.0, 3.0]), "mean": jnp.array([0.5, -1.0])}
    kernel = gibbs_with_nuts(gaussian, init_strategy=init_to_value(values=values))
    start = set_up(kernel).z
    for name, value in values.items():
        assert np.array_equal(start[name], value)
    state = kernel.init(jax.random.key(0), 10, {"precision": jnp.eye(2)}, (), {})
    assert np.array_equal(state.z["precision"], np.eye(2))


@pytest.mark.parametrize("start", [np.eye(3), [[1, 2], [2, 1]], [[1, 0.5], [0, 1]]])
def test_an_impossible_start_is_refused(start):
    with pytest.raises(ValueError, match="initial value of 'precision'"):
        set_up(gibbs_with_nuts(gaussian, init_strategy=init_to_value(values={"precision": start})))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_divergences_show_where_those_of_nuts_do(capsys):
    import arviz as az

    kernel = gibbs_with_nuts(gaussian, step_size=100.0, adapt_step_size=False)
    mcmc = MCMC(kernel, num_warmup=0, num_samples=20, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=("num_steps", "block_states.1.diverging"))
    fields = mcmc.get_extra_fields()
    assert np.array_equal(fields["diverging"], fields["block_states.1.diverging"])
    assert (count := int(fields["diverging"].sum())) > 10
    mcmc.print_summary()
    assert f"Number of divergences: {count}" in capsys.readouterr().out
    assert az.from_numpyro(mcmc, log_likelihood=False).sample_stats["diverging"].sum() == count


@pytest.mark.slow
def test_data_sets_under_vmap_each_get_their_own_posterior():
    def partial_correlations(rows):
        mcmc = MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=4000, progress_bar=False)
        mcmc.run(jax.random.key(0), rows, extra_fields=("diverging",))
        draws = mcmc.get_samples()["precision"]
        return -draws[:, 0, 1] / jnp.sqrt(draws[:, 0, 0] * draws[:, 1, 1])

    def model(rows):
        precision = numpyro.sample("precision", SparsePrecision(2, PAPER_PRIOR))
        mean = numpyro.sample("mean", dist.Normal(0, 100).expand([2]).to_event())
        numpyro.sample("rows", dist.MultivariateNormal(mean, precision_matrix=precision), obs=rows)

    tables = stats.zscore([ROWS @ [[1, link], [0, 1]] for link in (1.0, -1.0)], axis=1, ddof=1)
    for rows, draws in zip(tables, jax.vmap(partial_correlations)(tables), strict=True):
        batches = np.reshape(draws, (40, -1)).mean(axis=1)
        exact = reference.two_variables(rows.T @ rows, 11, lomax, 0.3, 1, 1)[1]
        assert abs(batches.mean() - exact) < LIMIT * stats.sem(batches) < abs(exact) / 2


def test_an_unknown_likelihood_is_refused_under_vmap_too():
    def start(rows):
        def model():
            precision = numpyro.sample("precision", SparsePrecision(2, PAPER_PRIOR))
            numpyro.sample("rows", dist.MultivariateNormal(covariance_matrix=precision), obs=rows)

        return set_up(Gibbs([(GraphGibbs(model), ["precision"])])).z

    with pytest.raises(ValueError, match=r"Site 'rows'.*general=True"):
        jax.vmap(start)(np.stack([ROWS, 2 * ROWS]))


def test_plain_nuts_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"gibbs_with_nuts.*ThresholdReparam"):
        set_up(NUTS(gaussian))


@pytest.mark.parametrize(
    "likelihood",
    [
        lambda x, _: dist.MultivariateNormal(covariance_matrix=x),
        lambda x, _: dist.MultivariateStudentT(30, 0, jnp.linalg.cholesky(jnp.linalg.inv(x))),
        lambda x, _: dist.Normal(0, jnp.diagonal(x) ** -0.5),
        lambda x, _: dist.Normal(1e-6 * x[0] ** 2),
        lambda x, _: dist.Normal(1.0 * (x[0] != 0)),
        lambda x, vague: dist.Normal(jnp.exp(-vague) * x[0] ** 2),
    ],
    ids=["covariance", "student", "diagonal", "faint", "pattern", "hidden by a vague prior"],
)
def test_any_other_likelihood_gets_the_general_kernel(likelihood):
    def model():
        precision = numpyro.sample("precision", SparsePrecision(2, PAPER_PRIOR))
        vague = numpyro.sample("vague", dist.HalfNormal(1e6))
        numpyro.sample("rows", likelihood(precision, vague), obs=ROWS)

    plans = GraphGibbs(model)._choose(["precision"], (), {}, False)
    assert plans["precision"].moves is None


def test_a_sampled_hyperparameter_is_refused():
    def model():
        inclusion = numpyro.sample("inclusion", dist.Beta(1, 1))
        prior = ggmsel.Prior(PAPER_PRIOR.slab_scale, inclusion)
        numpyro.sample("precision", SparsePrecision(2, prior))

    with pytest.raises(ValueError, match="tilt"):
        set_up(gibbs_with_nuts(model))


def test_what_cannot_be_sampled_is_refused_by_name_and_with_a_remedy():
    graph = SparsePrecision(2, PAPER_PRIOR)

    def enumerated():
        numpyro.sample("precision", graph)
        numpyro.sample("label", dist.Bernoulli(0.5), infer={"enumerate": "parallel"})

    def clashing():
        numpyro.sample("precision", SparsePrecision(2))
        numpyro.sample("precision_inclusion", dist.Normal())

    for model, message in [
        (numpyro.handlers.mask(gaussian, False), "'precision' is masked.*plainly"),
        (numpyro.handlers.scale(gaussian, 2.0), "'precision' must not be scaled"),
        (enumerated, "'label' is enumerated.*MixtureSameFamily"),
        (clashing, "Rename the sites .'precision_inclusion'"),
    ]:
        with pytest.raises(ValueError, match=message):
            set_up(gibbs_with_nuts(model))
    with pytest.raises(ValueError, match="'mean'"):
        set_up(Gibbs([(GraphGibbs(gaussian), ["precision", "mean"])]))

"""Summaries of a user's own model, and the moves that its graph gets."""

from types import SimpleNamespace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from scipy import stats

import ggmsel
from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts, summarise
from ggmsel.numpyro.moves import needed_moves
from tests.fits import NAMES, QUIET, table
from tests.reference import LIMIT


def run_of(precisions, divergences=0):
    """What `summarise` reads of an MCMC object."""
    samples = {"precision": precisions, "mean": np.full(precisions.shape[:3], 7.0)}
    return SimpleNamespace(
        last_state=(),
        num_warmup=10,
        get_samples=lambda group_by_chain: samples,
        get_extra_fields=lambda: {"diverging": np.arange(100) < divergences},
    )


def made_up(chances=(0.3, 0.3), draws=1000):
    """Three variables, with one sure edge and one that each chain has with the given chance."""
    rng, shape = np.random.default_rng(0), (len(chances), draws)
    upper = np.zeros((*shape, 3, 3))
    upper[..., 0, 1] = rng.uniform(-0.6, -0.4, shape)
    upper[..., 1, 2] = rng.uniform(0.1, 0.3, shape) * (rng.random(shape) < np.c_[list(chances)])
    scales = rng.uniform(1, 2, (*shape, 3)) * [1, 10, 0.1]
    return (np.eye(3) + upper + upper.mT) * scales[..., None] * scales[..., None, :]


def test_summaries_are_those_of_the_draws():
    draws = made_up()
    result = summarise(run_of(draws), "precision", names=list("abc"), mean="mean")
    assert isinstance(result, ggmsel.GraphPosterior)
    assert result.converged
    assert "site 'precision'" in result.summary()
    assert result.edge_probability.loc["b", "c"] == pytest.approx(np.mean(draws[..., 1, 2] != 0))
    assert result.precision.to_numpy() == pytest.approx(draws.mean(axis=(0, 1)))
    [edge] = result.edges().query("selected").itertuples()
    assert (edge.lower, edge.upper) == pytest.approx((0.405, 0.595), abs=0.003)
    unexplained = 1 / np.einsum("cdii,cdii->cdi", draws, np.linalg.inv(draws))
    found = result.predictability()["r_squared"].to_numpy()
    assert found == pytest.approx(1 - unexplained.mean(axis=(0, 1)))
    rows = result.sample_predictive(4000)
    assert rows["b"].mean() == pytest.approx(7, abs=0.01)
    assert rows.var().to_numpy() == pytest.approx(np.diagonal(result.covariance), rel=0.1)
    assert len(ggmsel.plot.network(result).collections[1].get_segments()) == 1


def test_chains_that_disagree_or_diverge_are_reported():
    with pytest.warns(ggmsel.ConvergenceWarning, match="gap between chains"):
        summarise(run_of(made_up((0.1, 0.9))), "precision")
    with pytest.warns(ggmsel.ConvergenceWarning, match="divergent transitions is 3"):
        summarise(run_of(made_up(), 3), "precision")


def test_misuse_is_explained():
    run = run_of(made_up())
    for arguments, message in [
        ({"site": "omega"}, "Its sites are"),
        ({"site": "mean"}, "no precision matrix"),
        ({"site": "precision", "index": 0}, "just one graph"),
        ({"site": "precision", "names": "aab"}, "3 different names"),
        ({"site": "precision", "mean": "precision"}, "one mean for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            summarise(run, **arguments)
    with pytest.raises(ValueError, match="positive-definite"):
        summarise(run_of(-made_up()), "precision")
    with pytest.raises(ValueError, match="run"):
        summarise(MCMC(gibbs_with_nuts(model), num_warmup=1, num_samples=1), "precision")
    with pytest.raises(ValueError, match="only one site's draws"):
        summarise(run, "precision").bayes_factors()
    with pytest.raises(ValueError, match="structure='hubs'"):
        summarise(run, "precision").hubs()
    for option in "log_likelihood", "posterior_predictive":
        with pytest.raises(ValueError, match=r"need the model.*from_numpyro"):
            summarise(run, "precision").to_inference_data(**{option: True})


def model(rows):
    size = rows.shape[1]
    mean = numpyro.sample("mean", dist.Normal(0, 10).expand([size]).to_event())
    precision = numpyro.sample("precision", SparsePrecision(size))
    numpyro.sample("rows", dist.MultivariateNormal(mean, precision_matrix=precision), obs=rows)


@pytest.mark.filterwarnings("ignore::ggmsel.ConvergenceWarning")
@pytest.mark.slow
def test_a_collinear_table_gets_its_moves_and_then_agrees_and_mixes_like_fit(float64):
    frame = table(60)
    frame[NAMES[4]] = frame[NAMES[0]] + 0.15 * frame[NAMES[4]]
    rows = stats.zscore(frame.to_numpy(), ddof=1)
    mcmc = MCMC(gibbs_with_nuts(model), num_warmup=300, num_samples=6000, progress_bar=False)
    mcmc.run(jax.random.key(0), rows)
    found = summarise(mcmc, "precision", names=NAMES)
    uniform = ggmsel.Prior(structure="uniform")
    expected = ggmsel.fit(frame, prior=uniform, tails="gaussian", draws=4000, **QUIET)
    both = found.edges().merge(expected.edges(), on=["source", "target"])
    error = np.hypot(both["mc_error_x"], both["mc_error_y"])
    assert np.all(np.abs(both["probability_x"] - both["probability_y"]) <= LIMIT * error + 1e-3)
    learned = mcmc.last_state.block_states[0].tunings["precision"].inflation()
    inflation = 1 / (1 - expected.predictability()["r_squared"].to_numpy())
    assert np.asarray(learned) == pytest.approx(inflation, rel=0.3)

    def efficiency(result):
        scales = result._draws.by_chain(result._draws.scales[:, 0] ** 2)
        return numpyro.diagnostics.effective_sample_size(scales) / scales.size

    assert efficiency(found) > 0.75 * efficiency(expected)  # without moves it falls short of this


def test_nearly_singular_observed_rows_add_the_joint_move():
    rows = np.random.default_rng(0).normal(size=(200, 20))
    copied = np.column_stack(
        [rows[:, 1:], rows[:, 1] + rows[:, 2] + 0.02 * rows[:, 0]]
    ) + np.arange(20)

    def moves(value, observed=True, count=200.0, prior=None):
        trace = {"rows": {"value": value, "is_observed": observed}}
        return needed_moves(trace, SparsePrecision(20, prior), {"rows": count})

    assert moves(copied) == ("regression", "joint")
    assert moves(rows) == moves(copied, False) == moves(copied, count=0.0) == ("regression",)
    assert moves(copied, prior=ggmsel.Prior(precision_scale=1.0)) == ()

"""Panels and diaries as users meet them."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ggmsel
from ggmsel.kernels.rows.chunks import Chunks
from ggmsel.kernels.rows.normals import draw_normals, draw_weighted_normals
from ggmsel.results import heterogeneity
from ggmsel.rows.pilot import people_who_pin_the_weights
from ggmsel.tables.study import Roles
from tests.fits import reader, unchecked
from tests.panels import BETWEEN, LAGS, NAMES, PANEL, SIZE, WITHIN, lags_of, panel
from tests.storage.released_calls import DATA

ROLES = Roles((), ("id",), ("wave",))
SHORT = {"chains": 2, "warmup": 150, "draws": 300}


@cache
def three_waves():
    """The waves differ in their means, and age raises a person's mean of `a` by 1 a unit."""
    table, means = panel(600, 3)
    age = np.random.default_rng(1).normal(size=600)
    table[NAMES] += table[["wave"]].to_numpy() ** 2 / 2
    table["age"], means[:, 0] = age.repeat(3), means[:, 0] + age
    table["a"] += table["age"]
    fit = unchecked(ggmsel.fit, table, covariates="age", chains=2, draws=1000, **PANEL)
    return table, means, fit


@cache
def unlike_people():
    """`b` predicts `d` by a personal amount, and `a` and `d` are linked with a personal sign."""
    lags, within = (np.repeat(x[None], 24, axis=0) for x in (LAGS, WITHIN))
    lags[:, 1, 3] = np.linspace(-0.35, 0.35, 24)
    within[:, 0, 3] = within[:, 3, 0] = np.tile([0.3, -0.3], 12)
    table = panel(24, 80, lags=lags, within=within)[0]
    table.loc[table["id"] == "p000", "c"] = 0.5  # someone who never varies
    table.loc[5::97, "b"] = np.nan
    return table.drop(index=range(100, 155)), lags, within


@cache
def diary():
    return unchecked(ggmsel.fit, unlike_people()[0], random_effects=True, **SHORT, **PANEL)


@pytest.mark.slow
def test_three_waves_give_the_true_lags_and_both_graphs():
    fit = three_waves()[2]
    lower, upper = (np.diagonal(lags_of(fit, x)) for x in ("lower", "upper"))
    assert np.all(np.abs(np.diagonal(lags_of(fit)) - 0.4) < upper - lower)
    assert np.all(upper - lower < 0.35)
    assert lags_of(fit, "probability")[0, 2] > 0.99
    assert ggmsel.metrics.mcc(fit.graph(fdr=0.01), WITHIN) == 1
    assert ggmsel.metrics.mcc(fit.between.graph(fdr=0.01), BETWEEN) == 1
    assert np.allclose(fit.between.precision, BETWEEN, atol=0.35)
    assert fit.assumptions["passed"].all()
    for text in "own lags run from", "Each wave has its own means", "`between`":
        assert text in fit.summary()


@pytest.mark.slow
def test_people_have_means_with_intervals_that_their_covariates_explain():
    _, means, fit = three_waves()
    found = fit.person_means(level=0.9)
    truth = (means + np.mean([0, 0.5, 2])).ravel()
    assert abs(np.mean((found["mean_lower"] < truth) & (truth < found["mean_upper"])) - 0.9) < 0.05
    assert np.allclose(fit.effects()["effect"], [1, 0, 0, 0], atol=0.2)


@pytest.mark.slow
def test_a_panel_predicts_exports_and_goes_on(tmp_path):
    table, _, fit = three_waves()
    hidden = table.assign(a=table["a"].where(table["wave"] < 2))
    errors = (fit.predict(hidden)["a"] - table["a"])[table["wave"] == 2]
    assert abs(errors.mean()) < 0.15
    assert errors.std() < 1.1  # the conditional standard deviation is 1
    assert len(fit.forecast(2)) == 600 * 2 * SIZE
    assert "between_partial_correlation" in fit.to_inference_data().posterior
    fit.save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert loaded.between.edges().equals(fit.between.edges())
    assert loaded.person_means().equals(fit.person_means())
    longer = (unchecked(x.extend, 8).between.precision for x in (fit, loaded))
    assert np.array_equal(*longer)


@pytest.mark.slow
def test_two_waves_give_the_ordinary_cross_lagged_model():
    table = panel(2000, 2)[0]
    table[NAMES] += 3 * table[["wave"]].to_numpy()
    fit = unchecked(ggmsel.fit, table, **SHORT, **PANEL)
    scores = stats.zscore(table[NAMES].to_numpy())
    first, second = scores[::2], scores[1::2]
    slopes = np.linalg.lstsq(np.c_[np.ones(2000), first], second, rcond=None)[0][1:]
    assert np.allclose(lags_of(fit), slopes, atol=0.06)
    assert "ordinary cross-lagged model" in fit.summary()
    with pytest.raises(ValueError, match="Two waves cannot separate"):
        fit.between  # noqa: B018
    with pytest.raises(ggmsel.DataError, match="three or more rows"):
        ggmsel.fit(table, random_effects=True, **PANEL)


@pytest.mark.slow
def test_a_few_people_give_the_graph_within_and_say_why_there_is_no_other():
    fit = unchecked(ggmsel.fit, panel(3, 200)[0], copula=True, **SHORT, **PANEL)
    assert ggmsel.metrics.mcc(fit.graph(fdr=0.01), WITHIN) == 1
    assert np.allclose(np.diagonal(lags_of(fit)), 0.4, atol=0.12)
    assert "3 people are too few" in fit.summary()
    with pytest.raises(ValueError, match="too few"):
        fit.between  # noqa: B018


@pytest.mark.slow
def test_random_effects_find_each_persons_networks(tmp_path):
    (table, lags, within), fit = unlike_people(), diary()
    people = [fit.people[f"p{x:03}"] for x in range(24)]
    partial = [x.partial_correlation.loc["a", "d"] for x in people]
    assert np.corrcoef(partial, -within[:, 0, 3])[0, 1] > 0.85
    assert np.corrcoef([lags_of(x)[1, 3] for x in people], lags[:, 1, 3])[0, 1] > 0.8
    most = fit.variation().groupby("network").head(1)
    assert most[["source", "target"]].to_numpy().tolist() == [["a", "d"], ["b", "d"]]
    assert np.allclose(most["sd"], [0.3, 0.21], atol=0.08)
    assert lags_of(fit, "probability")[1, 3] < 0.5
    assert np.isfinite(people[0].precision).all(axis=None)
    with pytest.raises(KeyError, match="not among the people"):
        fit.people["nobody"]

    hidden = table.assign(d=table["d"].where(table["wave"] % 2 == 0))
    with pytest.warns(ggmsel.DataWarning, match="new person"):
        strangers = fit.predict(hidden.assign(id="x" + hidden["id"]))
    own, shared = (np.std(x["d"] - table["d"]) for x in (fit.predict(hidden), strangers))
    assert own < 0.8 * shared
    assert np.isfinite(fit.to_inference_data(log_likelihood=True).log_likelihood["rows"]).all()
    assert np.allclose(fit.sample_predictive(3000).std(), table[NAMES].std(), rtol=0.15)
    replicates = fit.to_inference_data(posterior_predictive=True).posterior_predictive["rows"]
    assert np.isfinite(replicates).all()
    assert fit.forecast(3, subject="p002")["value"].notna().all()
    fit.save(tmp_path / "fit.nc")
    longer = unchecked(ggmsel.load(tmp_path / "fit.nc").extend, 8)
    assert longer.people["p001"].edges().equals(unchecked(fit.extend, 8).people["p001"].edges())


@pytest.mark.slow
@pytest.mark.parametrize("chain_method", ["vectorized", "sharded"])
def test_random_effects_combine_with_ranks_gaps_and_covariates_on_any_device(chain_method):
    table = unlike_people()[0].round().assign(x=lambda t: np.cos(t.index))
    table["b"] += np.round(2 * table["x"])
    options = {"copula": True, "covariates": "x", "chains": 2, "warmup": 100, "draws": 50}
    fit = unchecked(
        ggmsel.fit, table, random_effects=True, chain_method=chain_method, **options, **PANEL
    )
    partial = np.array([x.partial_correlation.loc["a", "d"] for x in fit.people.values()])
    assert partial[1::2].mean() - partial[::2].mean() > 0.3
    assert (fit.effects()["effect_lower"] > 0.3).tolist() == [False, True, False, False]


@pytest.mark.slow
def test_an_iteration_with_random_effects_lowers_for_cuda():
    run = diary()._continuation.runs[0]

    def step(chain, inputs):
        clock = np.int32(0), np.int32(0)
        return run.sampler.step(jax.random.key(0), run.sampler.open(chain), inputs, *clock)

    with jax.enable_x64(True):
        lowered = jax.jit(step).trace(run.chains[0], run.job.inputs)
        assert "callback" not in lowered.lower(lowering_platforms=("cuda",)).as_text()


def test_the_check_of_one_shared_network_tells_unlike_people_from_like_ones():
    def failures(table):
        data = reader(roles=ROLES).of_table(table)
        deviations = data.study.within(data.values)
        previous = deviations[data.study.previous]
        checks = heterogeneity.check(data, deviations - previous @ LAGS, previous, WITHIN)
        assert all("random_effects=True" in x.remedy for x in checks)
        return [not x.passed for x in checks]

    assert failures(unlike_people()[0]) == [True, True]
    assert not np.any([failures(panel(24, 80, seed)[0]) for seed in range(20)])


@pytest.mark.slow
def test_explosive_lags_give_a_warning():
    rows = np.cumprod(np.full((60, 3), 1.05), axis=0) + np.random.default_rng(0).normal(
        0, 0.05, (60, 3)
    )
    with pytest.warns(ggmsel.DataWarning, match="explosive"):
        unchecked(
            ggmsel.fit, pd.DataFrame(rows).assign(t=range(60)), time="t", sampler="griddy", **SHORT
        )


def test_waves_as_groups_are_told_of_the_panel_model():
    with pytest.warns(ggmsel.DataWarning, match=r"fit\(table, subject='id', time='wave'\)"):
        reader(roles=ROLES._replace(time=())).of_groups(panel(30, 2)[0], "wave")


def test_groups_that_get_different_models_are_not_compared_in_silence():
    table = panel(60, 3)[0].assign(arm=np.repeat(["long", "short"], 90))
    reader(roles=ROLES).of_groups(table, "arm")
    with pytest.warns(ggmsel.DataWarning, match="In 'short', too few people have three rows"):
        reader(roles=ROLES).of_groups(table.query("arm == 'long' or wave < 2"), "arm")


def wide_panel(people, waves, size):
    values = np.random.default_rng(0).normal(size=(people * waves, size))
    person, wave = np.indices((people, waves)).reshape(2, -1)
    return pd.DataFrame(values).add_prefix("x").assign(id=person, wave=wave)


def test_a_panel_may_have_more_variables_than_rows_but_none_that_follows_from_another():
    table = wide_panel(10, 3, 32)
    assert reader(roles=ROLES).of_table(table).size == 32
    with pytest.raises(ggmsel.DataError, match="determines columns 'x0', 'x1'"):
        reader(roles=ROLES).of_table(table.assign(x0=table["x1"] + np.sin(table["id"])))


def test_people_who_never_vary_are_not_given_all_of_the_weight():
    """Under Student-t rows, two such people in ten sent the precision to a billion."""
    table = wide_panel(10, 12, 24)
    table.iloc[:24, :24] = 1.0
    for tails, outcome in ("auto", "taken as Gaussian"), ("student", "Do not rely"):
        with pytest.warns(ggmsel.DataWarning, match=f"'0', '1' never change.*{outcome}"):
            data = reader(roles=ROLES, tails=tails).of_table(table)
        assert data.student == (tails == "student")
    table = wide_panel(40, 12, 24)
    table.iloc[:24, :24] = 1.0
    assert not people_who_pin_the_weights(reader(roles=ROLES).of_table(table))


def test_a_saved_fit_keeps_the_model_that_it_was_made_with():
    fit = ggmsel.load(DATA / "format2_study.nc")
    assert fit.settings["people_model"] == "fixed"
    with pytest.raises(ValueError, match="flat priors"):
        fit.between  # noqa: B018


@pytest.mark.parametrize("size", [3, 20])
def test_many_normals_are_drawn_as_each_alone_would_be(size, float64):
    rng = np.random.default_rng(0)
    precisions = stats.wishart(size + 3, np.eye(size)).rvs(5, rng)
    gradients, noise = rng.normal(size=(2, 5, size, 1))
    expected = np.linalg.solve(precisions, gradients + np.linalg.cholesky(precisions) @ noise)
    assert np.allclose(draw_normals(precisions, gradients[..., 0], noise[..., 0]), expected[..., 0])


def test_normals_that_differ_by_a_weight_have_the_right_means_and_covariances(float64):
    rng = np.random.default_rng(0)
    shared, added = stats.wishart(7, np.eye(4)).rvs(2, rng)
    for weight in 0, 0.3, 40:
        gradient, covariance = rng.normal(size=4), np.linalg.inv(shared + weight * added)
        given = shared, added, np.full(5, weight), np.tile(gradient, (5, 1)), np.eye(5, 4)
        *turned, mean = np.array(draw_weighted_normals(*given))
        assert np.allclose(mean, covariance @ gradient)
        assert np.allclose((turned - mean).T @ (turned - mean), covariance)


def test_chunks_give_each_persons_products(float64):
    rng, sizes = np.random.default_rng(0), np.array([1, 40, 16])
    person, columns = np.repeat(range(3), sizes), rng.normal(size=(2, 64))
    chunks, matrices, own = Chunks.of(sizes, 64), rng.normal(size=(3, 2, 2)), columns[:, :57]
    expected = [own[:, person == x] @ own[:, person == x].T for x in range(3)]
    assert np.allclose(chunks.products(columns, 3), expected)
    expected = np.einsum("jr,rjk->kr", own, matrices[person])
    assert np.allclose(chunks.times(columns, matrices)[:, :57], expected)

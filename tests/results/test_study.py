"""Fits with tails, covariates, people, time and factors, as users make and read them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import ggmsel
from tests.fits import NAMES, QUIET, TRUTH, table, unchecked

ROWS, PEOPLE = 600, 100
EVERYTHING = {"covariates": ["dose", "site"], "subject": "who", "time": "when", "tails": "student"}
SHORT = {"draws": 400, "chains": 2}


@cache
def diary():
    """Six days for each person, shuffled. "a" keeps 0.5 of itself and passes 0.4 to the last."""
    rng = np.random.default_rng(0)
    dose, site = rng.normal(50, 10, ROWS), rng.choice(["north", "south"], ROWS)
    shocks = ggmsel.simulate.rows(TRUTH, ROWS, seed=rng) / np.sqrt(rng.chisquare(5, (ROWS, 1)) / 5)
    shocks[:, 2] += 0.1 * dose + 2 * (site == "south")
    values = shocks.reshape(PEOPLE, -1, 5)
    for day in range(1, values.shape[1]):
        values[:, day, [0, 4]] += values[:, day - 1, :1] * [0.5, 0.4]
    frame = pd.DataFrame((values + rng.normal(0, 2, (PEOPLE, 1, 5))).reshape(-1, 5), columns=NAMES)
    frame = frame.mask(rng.random(frame.shape) < 0.02).assign(dose=dose, site=site)
    days = pd.Timestamp("2024-02-27") + pd.to_timedelta(np.arange(ROWS) % 6, "D")
    return frame.assign(who=np.arange(ROWS) // 6, when=days).sample(frac=1, random_state=0)


@cache
def diary_fit():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ggmsel.DataWarning)
        return unchecked(ggmsel.fit, diary(), **EVERYTHING, **SHORT)


def test_the_options_together_recover_what_made_the_table():
    fit = diary_fit()
    assert list(fit.precision.columns) == NAMES
    assert ggmsel.metrics.mcc(fit.edge_probability > 0.9, TRUTH) == 1
    assert np.allclose(np.diag(fit.covariance), np.diag(np.linalg.inv(TRUTH)) * 5 / 3, rtol=0.3)
    arcs = fit.temporal_edges().query("probability > 0.9").set_index(["source", "target"])
    assert set(arcs.index) == {("a", "a"), ("a", "<b>")}
    # Left to themselves, means from five rows would pull this down to about 0.17.
    assert abs(arcs.loc[("a", "a"), "coefficient"] - 0.5) < 0.15
    effects = fit.effects(level=0.999).query("variable == '=A1'")
    assert list(effects["level"]) == ["", "south"]
    assert np.all((effects["effect_lower"] < [0.1, 2]) & (effects["effect_upper"] > [0.1, 2]))
    assert effects["effect_lower"].min() > 0
    assert "in 500 of 600 rows; the rest begin a series" in fit.summary()


def test_imputed_cells_and_weights_keep_the_order_of_the_table():
    fit, gaps = diary_fit(), np.argwhere(diary()[NAMES].isna())
    assert list(fit.imputed()["row"]) == [str(diary().index[row]) for row in gaps[:, 0]]
    own_means = diary().groupby("who")[NAMES].transform("mean").to_numpy()[*gaps.T]
    assert np.corrcoef(fit.imputed()["value"], own_means)[0, 1] > 0.6
    first_days = (diary()["when"] == diary()["when"].min()).to_numpy()
    assert np.array_equal(np.isclose(fit.row_weights()["weight"], 1, atol=1e-9), first_days)


def test_forecasts_and_predictions_follow_the_person_the_lags_and_the_covariates():
    fit, last = diary_fit(), diary().sort_values("when").groupby("who").tail(1).set_index("who")
    ahead = fit.forecast(30).query("variable == 'a'").pivot(index="subject", columns="step")
    ahead = ahead.rename(index=int).loc[last.index]
    start, one, settled = last["a"], ahead["value"][1], ahead["value"][30]
    assert abs(((one - settled) / (start - settled)).median() - 0.5) < 0.15
    assert np.all(
        (ahead["upper"] - ahead["lower"])[30].mean() > (ahead["upper"] - ahead["lower"])[1].mean()
    )
    assert len(fit.forecast(2, subject=7)) == 10
    new = diary().query("who == 3").assign(**{"=A1": np.nan})
    low, high = (fit.predict(new.assign(dose=dose)) for dose in (40, 60))
    assert list(low.columns) == list(new.columns)
    assert np.allclose(high["=A1"] - low["=A1"], 2, atol=0.7)
    with pytest.raises(ggmsel.DataError, match="knows only 'north', 'south'"):
        fit.predict(new.assign(site="east"))
    assert np.allclose(fit.sample_predictive(3000).std(), diary()[NAMES].std(), rtol=0.2)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape")
def test_such_a_fit_saves_extends_resumes_and_exports(tmp_path):
    import arviz as az

    fit = diary_fit()
    fit.save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert loaded.summary() == fit.summary()
    assert loaded.forecast().equals(fit.forecast())
    assert loaded.settings == fit.settings
    longer = [unchecked(x.extend, 16).temporal_edges() for x in (fit, loaded)]
    assert longer[0].equals(longer[1])
    for _ in range(2):
        again = unchecked(
            ggmsel.fit, diary(), checkpoint=tmp_path / "run.nc", **EVERYTHING, **SHORT
        )
        assert again.effects().equals(fit.effects())
    draws = fit.to_inference_data(log_likelihood=True)
    assert {"degrees_of_freedom", "effect", "lag"} <= set(draws.posterior.data_vars)
    assert draws.log_likelihood["rows"].shape == (2, 400, ROWS - PEOPLE)
    # Leaving a row out costs about one unit of log density for each free parameter: here five
    # means for each person, and a few dozen effects, lags, edges and scales.
    pointwise = draws.log_likelihood["rows"].to_numpy().reshape(800, -1)
    within_sample = np.sum(special.logsumexp(pointwise, axis=0) - np.log(800))
    loo = az.loo(draws)
    left_out = loo.elpd_loo if az.__version__.startswith("0.") else loo.elpd
    assert 0.6 * 5 * PEOPLE < within_sample - left_out < 1.5 * 5 * PEOPLE
    # The rows were made from this distribution, so its entropy is their expected log density.
    entropy = stats.multivariate_t(shape=np.linalg.inv(TRUTH), df=5).entropy()
    assert within_sample > -entropy * (ROWS - PEOPLE) > left_out


@pytest.mark.slow
@pytest.mark.parametrize("method", ["vectorized", "sharded"])
def test_every_chain_method_gives_the_same_draws(method):
    options = EVERYTHING | {"factors": 1, "draws": 4, "warmup": 0, "sampler": "griddy"}
    first, second = (
        unchecked(ggmsel.fit, diary(), chain_method=x, **options) for x in ("threads", method)
    )
    assert np.allclose(first.precision, second.precision)


@pytest.mark.slow
def test_a_wild_row_is_named_and_leaves_the_graph_and_the_units_alone():
    rows = table(300)
    rows.iloc[17] *= [1e4, -1e3, 1e4, 1e4, -1e4]
    fit = ggmsel.fit(rows, **QUIET)
    assert fit.settings["tails"] == "student"
    assert fit.row_weights()["weight"].idxmin() == "17"
    assert "the lightest first: '17'" in fit.summary()
    assert ggmsel.metrics.mcc(fit.edge_probability > 0.9, TRUTH) == 1
    with pytest.warns(ggmsel.DataWarning, match="tails='student'"):
        unchecked(ggmsel.fit, rows, tails="gaussian", draws=8)


def test_the_log_likelihood_of_student_rows_is_scipys():
    rng = np.random.default_rng(1)
    rows = table(300) / np.sqrt(rng.chisquare(4, (300, 1)) / 4)
    draws = unchecked(ggmsel.fit, rows, draws=8).to_inference_data(log_likelihood=True)
    draw = {name: x.to_numpy()[0, 0] for name, x in draws.posterior.data_vars.items()}
    links, degrees = np.zeros((5, 5)), draw["degrees_of_freedom"]
    links[np.triu_indices(5, 1)] = draw["partial_correlation"]
    precision = (np.eye(5) - links - links.T) * np.outer(*[draw["precision_scale"]] * 2)
    density = stats.multivariate_t(
        draw["mean"], np.linalg.inv(precision) * (1 - 2 / degrees), degrees
    )
    assert np.allclose(draws.log_likelihood["rows"][0, 0], density.logpdf(rows))


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 1])
def test_spare_factors_switch_off(count):
    rng, truth = np.random.default_rng(0), ggmsel.simulate.precision("sparse", 15, seed=1)
    loadings = rng.uniform(1, 2, (count, 15))
    rows = ggmsel.simulate.rows(truth, 500) + rng.normal(size=(500, count)) @ loadings
    fit = unchecked(ggmsel.fit, rows, factors="auto", draws=1000)
    assert fit.loadings().shape == (15, count)
    assert np.allclose(fit.loadings().T, loadings, atol=0.4)
    assert ggmsel.metrics.mcc(fit.edge_probability > 0.9, truth) > 0.9


@pytest.mark.slow
def test_the_copula_and_groups_take_the_study_too():
    ranked = diary().assign(a=np.exp(diary()["a"] / 2), arm=diary()["who"] % 2)
    options = EVERYTHING | SHORT | {"tails": "auto", "copula": True}
    for fit in unchecked(ggmsel.fit_groups, ranked, "arm", **options).groups.values():
        assert np.all(np.diag(fit.partial_correlation, 1) < -0.25)
        assert fit.temporal_edges().query("source == 'a' and target == '<b>'")["selected"].all()
        assert fit.effects().query("variable == '=A1'")["effect_lower"].min() > 0
        assert fit.forecast().query("variable == 'a'")["lower"].min() > 0


@pytest.mark.slow
def test_a_series_may_have_fewer_rows_than_variables():
    truth = np.kron(np.eye(15), [[1, 0.9], [0.9, 1]])
    values = lfilter([1], [1, -0.5], ggmsel.simulate.rows(truth, 25), axis=0)
    fit = unchecked(ggmsel.fit, pd.DataFrame(values).assign(t=range(25)), time="t", **SHORT)
    assert ggmsel.metrics.mcc(fit.graph(), truth) > 0.8
    assert fit.temporal_edges().query("source != target")["selected"].sum() < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copula": True, "tails": "student"}, "tails='student' does not go with copula"),
        ({"tails": "heavy"}, "tails must be"),
        ({"factors": 3}, "at most 2"),
        ({"factors": -1}, "factors"),
        ({"subject": "a", "covariates": ["a"]}, "named twice"),
        ({"covariates": np.zeros(60)}, "names of the table's columns"),
        ({"data": None, "covariance": np.eye(3), "n": 9, "time": "a"}, "time=.* needs the rows"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        ggmsel.fit(**{"data": table()} | options)

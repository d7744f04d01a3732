"""People's means, imputed cells, forecasts and predictability, against the raw cells."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ggmsel
from tests.fits import NAMES as AWKWARD
from tests.fits import TRUTH, unchecked
from tests.panels import NAMES, panel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")]

PEOPLE, WAVES = 16, 40
UNITS, ORIGINS = np.array([1, 10, 0.1, 3]), np.array([0, 50, 3, -4])
SHORT = {"chains": 2, "warmup": 100, "draws": 150}
PANEL = {"subject": "id", "time": ["day", "wave"]}
MODELS = {
    "gaussian": {"tails": "gaussian"},
    "student": {"tails": "student"},
    "ranks": {"copula": True},
    "covariates": {"covariates": ["dose"]},
    "random effects": {"random_effects": True},
}


@cache
def diary(name):
    """The whole table, and its fit with a few rows left empty. A day has four rows."""
    table, rng = panel(PEOPLE, WAVES)[0], np.random.default_rng(1)
    if name == "covariates":  # some people have a higher dose than others on most days
        table["dose"] = rng.normal(size=len(table)) + 2 * (table.index // WAVES % 2)
        table[NAMES] += table[["dose"]].to_numpy()
    table[NAMES] = table[NAMES] * UNITS + ORIGINS
    table["day"], table["wave"] = divmod(table["wave"], 4)
    gappy = table.copy()
    gappy.loc[rng.random(len(table)) < 0.08, NAMES] = np.nan
    return table, unchecked(ggmsel.fit, gappy, **MODELS[name], **SHORT, **PANEL)


def by_person(table, column):
    return table.pivot(index="subject", columns="variable", values=column)[NAMES]


@pytest.mark.parametrize("name", MODELS)
def test_peoples_means_are_near_their_averages(name):
    table, fit = diary(name)
    assert set(fit.person_means()["scale"]) == {"latent" if name == "ranks" else "observed"}
    found = fit.person_means(observed=True)
    errors = (by_person(found, "mean") - table.groupby("id")[NAMES].mean()) / UNITS
    assert errors.mean().abs().max() < 0.1  # an innovation has a standard deviation of about 1.2
    assert errors.std().max() < 0.25


@pytest.mark.parametrize("name", MODELS)
def test_imputed_cells_are_near_those_that_were_hidden(name):
    table, fit = diary(name)
    found, hidden = fit.imputed(level=0.9), fit.data.isna().to_numpy()
    truth = table[NAMES].to_numpy()[hidden]
    errors = (found["value"] - truth) / UNITS[np.nonzero(hidden)[1]]
    assert abs(errors.mean()) < 0.35
    assert errors.std() < 1.5
    assert 0.8 < np.mean((found["value_lower"] < truth) & (truth < found["value_upper"])) < 0.98


@pytest.mark.parametrize("name", [x for x in MODELS if x != "covariates"])
def test_forecasts_return_to_each_persons_average(name):
    table, fit = diary(name)
    far = by_person(fit.forecast(10).query("step == 10"), "value")
    errors = (far - table.groupby("id")[NAMES].mean()) / UNITS
    assert errors.mean().abs().max() < 0.25
    assert errors.std().max() < 0.35


def test_someone_who_always_gives_the_lowest_answer_has_it_as_their_mean():
    """Student-t rows centre on the usual answers, which lie below the column's average."""
    table = diary("student")[0].copy()
    table[NAMES] = np.clip(np.round((table[NAMES] - ORIGINS) / UNITS - 0.5), 1, 5)
    table.loc[table["id"] == "p000", NAMES] = 1.0
    table[NAMES] = table[NAMES].mask(diary("student")[1].data.isna().to_numpy())
    fit = unchecked(ggmsel.fit, table, tails="student", **SHORT, **PANEL)
    assert np.allclose(by_person(fit.person_means(), "mean").loc["p000"], 1, atol=0.05)


def least_squares(cells):
    return 1 - 1 / np.diagonal(np.linalg.inv(np.corrcoef(cells.T)))


@pytest.mark.parametrize("kind", ["binary", "counts"])
def test_predictability_names_its_scale_and_offers_the_observed_one(kind):
    rng = np.random.default_rng(0)
    latent = ggmsel.simulate.rows(TRUTH, 2000, seed=rng)
    if kind == "binary":
        cells = seen = 1.0 * (latent > 0.5)
        fit = unchecked(ggmsel.fit, cells, copula=True, **SHORT)
    else:
        cells = rng.poisson(np.exp(latent - 0.5))
        seen, table = np.log1p(cells), pd.DataFrame(cells, columns=AWKWARD).assign(depth=1)
        fit = unchecked(ggmsel.fit, table, counts=True, depth="depth", **SHORT)
    hidden, observed = fit.predictability(), fit.predictability(observed=True)
    assert (set(hidden["scale"]), set(observed["scale"])) == ({"latent"}, {"observed"})
    assert np.allclose(observed["r_squared"], least_squares(seen), atol=0.04)
    assert np.allclose(hidden["r_squared"], least_squares(latent), atol=0.1)
    assert np.all(hidden["r_squared"] > observed["r_squared"] + 0.08)


def test_gaussian_predictability_is_that_of_the_cells():
    fit = diary("gaussian")[1]
    assert fit.predictability().equals(fit.predictability(observed=True))
    assert set(fit.predictability()["scale"]) == {"observed"}

"""Trends and cycles become covariates, which new rows and forecasts continue."""

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.tables.study import Roles, checked_study, read_like
from ggmsel.tables.study.terms import TimeTerms
from tests.fits import unchecked
from tests.tables.diaries import diary, shifted

BEEPS = ["day", "beep"]


def study_of(table, time="day", subject="id", **options):
    roles = Roles.of(options.pop("covariates", None), subject, time, **options)
    return checked_study(table, roles, False)[1]


def dated(table):
    return table.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(table["day"] - 1, "D"))


@pytest.mark.parametrize(
    ("table", "time", "options"),
    [
        (diary(), "day", {"trend": 3, "cycle": 20}),
        (dated(diary()), "day", {"trend": True, "cycle": "week"}),
        (diary(days=21, beeps=4), BEEPS, {"trend": True, "cycle": ["day", "week"]}),
        (diary(days=4, beeps=20), BEEPS, {"cycle": "day"}),
    ],
)
def test_the_future_gets_the_terms_that_its_rows_would_have(table, time, options):
    early = table.groupby("id").cumcount() < len(table) // 12 - 6
    whole, fitted = study_of(table, time, **options), study_of(table[early], time, **options)
    later = whole.columns[~early]
    assert np.allclose(read_like(table[~early], fitted)[1].columns, later)
    last = np.flatnonzero(np.diff(fitted.person, append=-1))
    ahead = np.stack([x for x, _ in TimeTerms(fitted).ahead(last, 6)], axis=1)
    assert np.allclose(ahead.reshape(later.shape), later)


def test_weekdays_are_named_and_a_trend_starts_with_each_person():
    table = diary()
    study = study_of(dated(table.assign(day=table["day"] + 7 * table["id"])), trend=1, cycle="week")
    assert np.array_equal(study.columns[:, 0], table["day"] - 1)
    assert study.covariates[1].levels[int(study.columns[0, 1])] == "Monday"


def test_the_beep_is_accepted_as_a_category_although_its_first_level_only_begins_a_day():
    table = diary(days=10, beeps=4)
    study = study_of(table, BEEPS, categorical="beep")
    assert study.covariates[0].levels == ("2", "3", "4")
    assert read_like(table[:4], study)[1].columns[:, 0].tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trend": 4}, "degree up to 3"),
        ({"cycle": "beep"}, "categorical="),
        ({"cycle": -1}, "a period"),
        ({"cycle": "day"}, "same point"),
        ({"trend": True, "covariates": "day"}, "Choose one"),
    ],
)
def test_terms_that_mean_nothing_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        study_of(diary(), **options)


def test_a_trend_needs_a_time():
    with pytest.raises(ValueError, match="time="):
        ggmsel.fit(diary(), trend=True)


def test_people_who_are_numbered_anew_at_each_site():
    table = diary(days=4)
    table = table.assign(site=np.where(table["id"] > 6, "south", "north"), id=table["id"] % 6)
    with pytest.raises(ggmsel.DataError, match=r"'site' tells .* \(--subject site,id\)"):
        study_of(table, covariates="site")
    study = study_of(table, subject=["site", "id"], covariates="site")
    assert len(study.people) == 12
    assert read_like(table[-2:], study)[1].people == ("south/0",)


@pytest.mark.slow
@pytest.mark.parametrize("people", [1, 12])
def test_a_fit_removes_a_trend_and_a_cycle_and_forecasts_both(people, tmp_path):
    table = diary(people, days=240 // people + 2, beeps=4)
    pattern = 12 * table["day"] / table["day"].max() + np.array([-3, 1, 3, 0])[table["beep"] - 1]
    past = table["day"] <= table["day"].max() - 2
    options = {"subject": "id"} if people > 1 else {}
    rows = shifted(table, pattern)[past].drop(columns=[] if options else "id")
    options |= {"time": BEEPS, "trend": True, "cycle": "day", "chains": 2, "draws": 128}
    unchecked(ggmsel.fit, rows, **options).save(tmp_path / "fit.nc")
    fit = unchecked(lambda path, progress: ggmsel.load(path), tmp_path / "fit.nc")
    assert not fit.temporal_edges().query("source != target")["selected"].any()
    assert (fit.settings["trend"], fit.settings["cycle"]) == (1, ["day"])
    expected = pattern[~past][:8].to_numpy() + table[past][list("abcd")].mean(axis=None)
    assert np.allclose(fit.forecast(8).groupby("step")["value"].mean(), expected, atol=0.3)

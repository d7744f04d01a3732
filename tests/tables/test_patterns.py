"""Time's structure is found and named, the remedy removes it, and clean series pass."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import ggmsel
from ggmsel.results.assumptions import Residuals
from ggmsel.rows.pilot import rough_residuals
from ggmsel.tables.study import Roles
from ggmsel.tables.study.patterns import propose_terms
from tests.fits import reader
from tests.tables.diaries import ITEMS, diary, shifted

pytestmark = pytest.mark.filterwarnings("error::ggmsel.DataWarning")

DAYS, BEEPS, ALONE = diary(), diary(days=14, beeps=4), diary(1, 150)
MIDDAY = np.array([-0.6, 0.4, 0.6, -0.3])[BEEPS["beep"] - 1]
HOURS = 24 * BEEPS["day"] + 3 * BEEPS["beep"] + 6
JITTER = np.random.default_rng(0).uniform(0, 1, len(BEEPS))
STAMPS = pd.Timestamp("2024-03-01") + pd.to_timedelta(HOURS + JITTER, "h")
PATTERNS = {
    "a trend": (shifted(DAYS, 3 * DAYS["day"] / 50), 1, ()),
    "a trend in one series": (shifted(ALONE, ALONE["day"] / 40), 1, ()),
    "a trend in one variable": (DAYS.assign(c=DAYS["c"] - DAYS["day"] / 30), 1, ()),
    "a rise and a fall": (shifted(DAYS, ((DAYS["day"] - 25) / 15) ** 2), 2, ()),
    "weekends": (shifted(DAYS, 1.0 * (DAYS["day"] % 7 > 4)), 0, ("week",)),
    "five occasions a day": (shifted(DAYS, np.sin(2 * np.pi * DAYS["day"] / 5)), 0, (5,)),
    "midday": (shifted(BEEPS, MIDDAY), 0, ("day",)),
    "midday, by hours": (shifted(BEEPS, MIDDAY).assign(day=HOURS).drop(columns="beep"), 0, (24,)),
    "midday, by stamps": (
        shifted(BEEPS, MIDDAY).assign(day=STAMPS).drop(columns="beep"),
        0,
        ("day",),
    ),
    "all three": (
        shifted(BEEPS, MIDDAY + BEEPS["day"] / 5 + 1.0 * (BEEPS["day"] % 7 > 4)),
        1,
        ("day", "week"),
    ),
}


def data_of(table, covariates=None, **terms):
    table = table.drop(columns="id") if table["id"].nunique() == 1 else table
    time = [x for x in ("day", "beep") if x in table]
    roles = Roles.of(covariates, "id" if "id" in table else None, time, **terms)
    return reader(roles=roles).of_table(table)


def failures(data):
    residuals = Residuals(data, rough_residuals(data), None)
    return " ".join(x.remedy for x in (residuals.trend(), residuals.cycle()) if not x.passed)


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_is_named_and_the_proposed_terms_remove_it(name, gaps):
    table, trend, cycles = PATTERNS[name]
    lost = np.random.default_rng(1).random(table[ITEMS].shape) < gaps
    table = table.assign(**table[ITEMS].mask(lost))
    data = data_of(table)
    assert ("--trend" if trend else "--cycle") in failures(data)
    proposed = propose_terms(data.study, data.values)
    assert (proposed[0], set(proposed[1])) == (trend, set(cycles))
    assert not failures(data_of(table, trend=trend, cycle=cycles))


def test_the_time_as_a_covariate_and_the_waves_of_a_panel_remove_a_trend_too():
    assert not failures(data_of(PATTERNS["a trend"][0], covariates="day"))
    panel = diary(40, 6)
    assert not failures(data_of(shifted(panel, panel["day"] ** 2)))


@pytest.mark.parametrize(
    "shape", [(1, 80, 1, 0.3), (1, 300, 1, 0.8), (12, 40, 1, 0.7), (8, 10, 4, 0.5)]
)
def test_clean_series_pass(shape):
    assert sum(bool(failures(data_of(diary(*shape, seed=x)))) for x in range(20)) <= 1


def test_a_filtered_series_is_not_told_to_name_its_time_again():
    table = diary(1, 400)
    table[ITEMS] = signal.lfilter(*signal.butter(2, [0.05, 0.3], "bandpass"), table[ITEMS], axis=0)
    data = data_of(table)
    failed = [x for x in Residuals(data, rough_residuals(data), None).check(0) if not x.passed]
    assert any("filtered" in x.remedy for x in failed)
    assert not any("time=" in x.remedy for x in failed)


@pytest.mark.parametrize("waves", [2, 3, 5, 50])
@pytest.mark.parametrize("step", [1, 0.5])
def test_an_age_is_refused_by_name(waves, step):
    table = diary(30, waves)
    table["age"] = 20 + table["id"] * 7 % 31 + step * table["day"]
    with pytest.raises(ggmsel.DataError, match=r"column 'age'.*--exclude"):
        data_of(table)
    assert data_of(table, covariates="age").size == 4


def test_an_item_of_the_day_and_one_of_the_wave_are_refused_by_name():
    daily = BEEPS.groupby(["id", "day"])["a"].transform("first").round()
    with pytest.raises(ggmsel.DataError, match="'slept' are constant within each 'day'"):
        data_of(BEEPS.assign(a=BEEPS["a"], slept=daily.mask(BEEPS.index % 17 == 0)))
    panel = diary(40, 6)
    with pytest.raises(ggmsel.DataError, match="'rain' are determined"):
        data_of(panel.assign(rain=np.sin(panel["day"] ** 2)))
    with pytest.warns(ggmsel.DataWarning, match="same value of column 'rain'"):
        data_of(DAYS.assign(rain=np.sin(DAYS["day"] ** 2)))


@pytest.mark.parametrize("whole_rows", [True, False])
@pytest.mark.parametrize(
    "recorded",
    [lambda x: x, lambda x: (50 + 10 * x).round(1), lambda x: (50 + 10 * x).round()],
)
@pytest.mark.parametrize(("fill", "words"), [("interpolate", "interpolated"), ("ffill", "forward")])
def test_filled_series_are_named(whole_rows, recorded, fill, words):
    table = diary(1, 400)
    table[ITEMS] = recorded(table[ITEMS])
    lost = np.random.default_rng(0).random((400, 1 if whole_rows else 4)) < 0.3
    gappy = table[ITEMS].mask(np.broadcast_to(lost, (400, 4)))
    with pytest.warns(ggmsel.DataWarning, match=words):
        data_of(table.assign(**getattr(gappy, fill)().round(4))[5:])
    data_of(table[~lost[:, 0]])

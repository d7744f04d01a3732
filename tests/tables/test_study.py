import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.tables.study import Roles, read_study
from tests.fits import table


def previous(time="t", **columns):
    subject = "who" if "who" in columns else None
    return list(read_study(pd.DataFrame(columns), Roles.of(None, subject, time)).previous)


def test_rows_lag_in_time_order_but_not_across_people_or_nights():
    assert previous(t=[3, 1, 2, 2, 1], who=list("aaabb")) == [2, -1, 1, 4, -1]
    assert previous(t=[9, 12, 15, 33, 36, 39]) == [-1, 0, 1, -1, 3, 4]
    assert previous(t=[9.2, 10.1, 12.4, 13.9, 33, 35.9]) == [-1, 0, 1, 2, -1, 4]
    assert previous(["day", "beep"], day=[1, 1, 2, 2, 2], beep=[1, 2, 1, 2, 4]) == [
        -1,
        0,
        -1,
        2,
        -1,
    ]


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-31", "2024-01-31", "2024-02-29"],
        ["31/03/2024", "31/01/2024", "29/02/2024"],
        pd.PeriodIndex(["2024-03", "2024-01", "2024-02"], freq="M"),
        pd.to_datetime(["2024-01-03", "2024-01-01", "2024-01-02"]).tz_localize("Asia/Tokyo"),
        pd.to_datetime(["2024-01-03", "2024-01-01", "2024-01-02"]).date,
        pd.to_timedelta([3, 1, 2], "h"),
        pd.Categorical(["late", "early", "mid"], ["early", "mid", "late"], ordered=True),
    ],
)
def test_times_may_be_dates_durations_or_ordered_labels(times):
    assert previous(t=times) == [2, -1, 1]


STEPS = np.arange(60)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"z": np.where(STEPS == 4, np.nan, STEPS)}, {"covariates": "z"}, "gap in data row 5"),
        ({"z": 2 * table()["a"] + 1}, {"covariates": "z"}, "'z' copies or determines column 'a'"),
        ({"z": STEPS % 3, "y": -(STEPS % 3)}, {"covariates": ["z", "y"]}, "cannot be told apart"),
        ({"z": "same"}, {"covariates": "z"}, "'z' does not vary"),
        ({"z": STEPS // 6, "s": STEPS // 6}, {"categorical": "z", "subject": "s"}, "within any"),
        ({"z": np.sin(STEPS // 6), "s": STEPS // 6}, {"subject": "s"}, "no variation within"),
        ({"s": STEPS}, {"subject": "s"}, "people with several rows"),
        ({"t": STEPS // 2}, {"time": "t"}, "repeated in data row 1 and data row 2"),
        ({"t": "soon"}, {"time": "t"}, "numbers or dates"),
        ({"t": [f"{1 + x % 12}/{1 + x // 12}/2024" for x in STEPS]}, {"time": "t"}, "month first"),
        ({}, {"subject": "who"}, "no column 'who'"),
    ],
)
def test_a_study_that_cannot_be_fitted_is_refused_by_name(columns, options, message):
    with pytest.raises(ggmsel.DataError, match=message):
        ggmsel.fit(table().assign(**columns), **options)

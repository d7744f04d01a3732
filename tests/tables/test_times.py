"""A column of times is read with one format, or refused."""

import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError
from ggmsel.tables.study import read_like
from ggmsel.tables.study.times import as_times
from tests.tables.samples import chain, study_of

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2024-01-13", periods=90)


def times(cells):
    return as_times(pd.Series(cells, name="t"))


@pytest.mark.parametrize(
    "form",
    [
        *("%y-%m-%d", "%d/%m/%y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%d%b%Y", "%A %d %B %Y"),
        *("%Y-%m-%d %I:%M %p", "%Y/%m/%d", "%Y%m%d"),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_dates_in_any_one_format(form, shuffled):
    days = DAYS[np.random.default_rng(0).permutation(90)] if shuffled else DAYS
    cells = days.strftime(form)
    np.testing.assert_array_equal(times(cells), times(days))


def test_monthly_dates_with_short_years_are_not_taken_for_days():
    months = pd.date_range("2005-01-01", periods=190, freq="MS") + pd.Timedelta(days=14)
    np.testing.assert_array_equal(times(months.strftime("%d/%m/%y")), times(months))


def test_named_time_zones_follow_the_change_of_the_clocks():
    hours = pd.date_range("2024-10-26 20:00", periods=12, freq="h", tz="Europe/Berlin")
    np.testing.assert_array_equal(times(hours.strftime("%Y-%m-%d %H:%M:%S %Z")), times(hours))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["24-01-13", "15-03-22", "19-07-20", "13-02-25"], "year first or last"),
        (["01/02/99", "01/03/99", "01/04/99"], "day or the month first"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "one format, but has '01/15/2024'"),
        (["2024-01-13", "2024-01-14", "15.01.2024"], "one format, but has '15.01.2024'"),
        (["2024-01-13 10:00 XYT", "2024-01-13 11:00 UTC"], "'XYT' is not known"),
        (["10:00", "99:00 PM"], "one format"),
        (["pre", "post"], "numbers or dates"),
        (["T1", "V2"], "numbers or dates"),
        (["Dec", "Feb", "Jan"], "not plain"),
    ],
)
def test_doubtful_times_are_refused(cells, cause):
    with pytest.raises(DataError, match=cause):
        times(cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["T2", "T10", "T1"], [2, 10, 1]),
        (["1st", "3rd", "2nd"], [1, 3, 2]),
        (["Mar", "January", "Feb"], [2, 0, 1]),
        (["Nov", "Dec", "Jan"], [10, 11, 12]),
        (["Mon", "Tue", "Fri"], [0, 1, 4]),
        (["06:00", "12:00 PM", "12:00 am", "18:00:00"], [0.25, 0.5, 0, 0.75]),
        ([20240101, 20240102], [20240101, 20240102]),
        ([199999, 200000, 200001], [199999, 200000, 200001]),
        ([2019, 2020], [2019, 2020]),
    ],
)
def test_other_times(cells, expected):
    assert times(cells).tolist() == expected


@pytest.mark.parametrize(
    ("form", "step"), [("%Y%m%d", "D"), ("%Y%m", "MS"), ("%G%V", "W"), ("%Y%m%d%H%M", "h")]
)
def test_a_series_of_whole_numbers_does_not_break_at_the_end_of_a_year(form, step):
    stamps = pd.date_range("2023-12-30", periods=200, freq=step).strftime(form).astype(np.int64)
    assert study_of(chain().assign(t=stamps), time="t").counted.sum() == 199


def test_new_rows_within_one_month_share_the_scale_of_the_fit():
    table = chain(90).assign(t=DAYS.strftime("%Y%m%d").astype(int))
    fitted = study_of(table, time="t", covariates="t")
    study = read_like(table[:3], fitted)[1]
    np.testing.assert_array_equal(study.columns, fitted.columns[:3])
    np.testing.assert_array_equal(study.times, fitted.times[:3])


def test_clock_times_of_one_day_need_no_date():
    clock = pd.date_range("2024-01-01", periods=200, freq="min").strftime("%H:%M")
    assert study_of(chain().assign(t=clock), time="t").times.max() == pytest.approx(199 / 1440)

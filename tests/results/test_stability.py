"""Refits without a part of the sample."""

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.report.sheets import Selection, sheets
from ggmsel.rows.subsamples import subsample
from ggmsel.tables.study import Roles
from tests.fits import QUIET, chain_fit, reader, table
from tests.panels import panel

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")


@pytest.mark.slow
def test_a_clear_chain_is_stable_until_little_is_left():
    correlations, coefficients, edges = chain_fit().stability([0.1, 0.98], repeats=8, **QUIET)
    of_edges = correlations.query("measure == 'edges'").set_index("dropped")
    assert of_edges.loc[0.1, "correlation_lower"] > 0.95
    assert of_edges.loc[0.98, "correlation_lower"] < 0.7
    assert coefficients["edges"] == 0.1
    assert np.array_equal(edges["selected_without_0.1"] > 0.5, edges["selected"])
    assert edges.query("selected")["selected_without_0.98"].mean() < 0.7


@pytest.mark.slow
def test_the_report_has_both_sheets_from_one_set_of_refits(monkeypatch):
    found, calls = chain_fit().stability([0.5], repeats=2, **QUIET), []
    monkeypatch.setattr(ggmsel.Fit, "stability", lambda *_, **given: calls.append(given) or found)
    tables = sheets(chain_fit(), Selection(0.1), stability=True)
    assert [x["fdr"] for x in calls] == [0.1]
    assert tables["edge_stability"].equals(found.edges)
    assert np.array_equal(tables["stability"]["stability_coefficient"], found.coefficients)


def test_people_are_dropped_whole_and_a_level_without_rows_is_forgotten():
    frame = panel(40, 5)[0].assign(site=np.repeat(list("abcdefghij"), 20))
    data = reader(Roles(("site",), ("id",), ("wave",))).of_table(frame)
    part = subsample(data, 0.5, np.random.default_rng(3))
    kept, study = frame.iloc[[*map(data.row_labels.index, part.row_labels)]], part.study
    assert kept.groupby("id").size().tolist() == [5] * 20
    assert np.array_equal(np.array(study.people)[study.person], kept["id"])
    part = subsample(data, 0.7, np.random.default_rng(3))
    kept, levels = (
        frame.iloc[[*map(data.row_labels.index, part.row_labels)]],
        part.study.covariates[0].levels,
    )
    assert list(levels) == sorted(set(kept["site"]))
    assert np.array_equal(np.array(levels)[part.study.columns[:, 0].astype(int)], kept["site"])


def test_a_series_loses_one_stretch():
    data = reader(Roles(time=("day",))).of_table(table(100).assign(day=range(100)))
    for seed in range(5):
        part = subsample(data, 0.25, np.random.default_rng(seed))
        assert part.rows == 75
        assert part.study.counted.sum() >= 73


def test_a_part_in_which_a_column_is_constant_is_drawn_again():
    data = reader(copula=True, tails=None).of_table(table().assign(rare=np.arange(60) < 3))
    for seed in range(10):
        assert pd.DataFrame(subsample(data, 0.75, np.random.default_rng(seed)).values).std().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dropped": [0.5, 1.0]}, "between 0 and 1"),
        ({"dropped": []}, "between 0 and 1"),
        ({"dropped": [0.999]}, "Fewer than 3 rows"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_wrong_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        chain_fit().stability(**options)

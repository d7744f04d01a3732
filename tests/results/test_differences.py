"""Comparing two groups' networks: selection, lags, people's means, and the same people twice."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ggmsel
from ggmsel.draws.graph import EdgeDraws
from ggmsel.report.sheets import sheets
from ggmsel.results.differences import Network, of_centralities, of_edges
from ggmsel.results.findings import Selection
from ggmsel.tables.study import Roles
from tests import panels
from tests.fits import reader, table, unchecked


def network(values, directed=False):
    ends = tuple(np.indices((2, 2)).reshape(2, -1)) if directed else np.triu_indices(3, 1)
    draws = EdgeDraws(1, sparse.csr_array(values))
    return Network(pd.Index([*"abc"[: 3 - directed]]), ends, draws, draws.share_beyond(0), directed)


def selected(first, second, margin, fdr):
    found = of_edges(network(first), network(second), True, 0.95, margin, fdr)
    return found.sort_values(["source", "target"])["selected"].tolist()


def test_the_selection_keeps_the_expected_false_share():
    first = 0.3 * (np.arange(100)[:, None] < [100, 92, 60])
    assert selected(first, 0 * first, 0.1, None) == [True, True, True]
    assert selected(first, 0 * first, 0.1, 0.05) == [True, True, False]
    assert selected(first, 0 * first, 0.1, 0.03) == [True, False, False]
    with pytest.raises(ValueError, match="fdr must lie"):
        selected(first, first, 0.1, 5)


@pytest.mark.parametrize("fdr", [None, 0.05])
def test_without_a_margin_a_difference_of_unknown_sign_is_not_selected(fdr):
    first = np.random.default_rng(0).normal([0.3, 0.33, 0.27], 0.01, (400, 3))
    assert selected(first, np.full_like(first, 0.3), 0, fdr) == [False, True, True]


def test_temporal_strengths_have_a_direction_and_leave_out_own_lags():
    first, second = network([[0.5, -0.3, 0, 0.4]], True), network([[0.1, 0, 0.1, 0]], True)
    found = of_centralities(first, second, 0.95)
    assert found["measure"].tolist()[::2] == ["total_strength", "in_strength", "out_strength"]
    assert found["difference"].tolist() == pytest.approx([0.2, -0.1, 0.3, 0.3, -0.1])


@pytest.mark.slow
def test_a_lag_and_an_edge_between_people_that_one_group_lacks_are_found():
    first, second = panels.panel(150, 8)[0], panels.panel(150, 8, 1, 0.4 * np.eye(4))[0]
    means = second.groupby("id")["d"].transform("mean")
    second["d"] += np.roll(means, 8) - means  # each person takes another's mean
    rows = pd.concat([first.assign(arm="x"), second.assign(arm="y")], ignore_index=True)
    options = panels.PANEL | {"tails": "gaussian", "chains": 2, "warmup": 200, "draws": 300}
    result = unchecked(ggmsel.fit_groups, rows, "arm", **options)
    written = sheets(result, Selection(0.05))
    for kind, pair in ("temporal", ["a", "c"]), ("between", ["b", "d"]):
        found = result.differences(network=kind, fdr=0.05)
        assert found.query("selected")[["source", "target"]].to_numpy().tolist() == [pair]
        assert found["lower"].iloc[0] > 0
        assert written[f"{kind}_differences"].iloc[:, 2:].equals(found)
    assert result.centrality_differences(network="temporal")["lower"].iloc[0] > 0
    with pytest.raises(ValueError, match="network must be one of"):
        result.differences(network="lags")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
@pytest.mark.parametrize("heavy", [False, True])
def test_the_bayes_factor_is_doubted_where_heavy_tails_could_pass_for_departures(heavy):
    rows, arm = table(600), np.repeat([0, 1], 300)
    rows.loc[arm == 1, "a"] *= -1
    rows -= rows.mean()
    if heavy:
        rows /= np.sqrt(np.random.default_rng(0).chisquare(5, (600, 1)))
    result = unchecked(ggmsel.fit_groups, rows, arm, tails="gaussian", draws=200)
    assert result.evidence()["bayes_factor"] > 3
    assert ("may therefore overstate" in result.summary()) == heavy


def test_the_same_people_under_two_conditions_are_read_as_two_samples():
    rows = table(120).assign(id=[*range(60)] * 2, arm=np.repeat(["before", "after"], 60))
    with pytest.warns(ggmsel.DataWarning, match="compared as independent samples"):
        groups = reader(Roles(subject=("id",))).of_groups(rows, "arm")
    assert np.array_equal(groups["after"].values, rows.iloc[60:, :5])
    assert groups["after"].study.is_blank
    with pytest.raises(ggmsel.DataError, match="no group has lags"):
        reader(Roles(subject=("id",), time=("day",))).of_groups(rows.assign(day=1), "arm")
    with pytest.warns(ggmsel.DataWarning), pytest.raises(ValueError, match="random_effects"):
        reader(Roles(subject=("id",)), random_effects=True).of_groups(rows, "arm")

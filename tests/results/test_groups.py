"""Linked groups as users meet them: reports, classification, saving and bad input."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import softmax

import ggmsel
from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.linked import ties_of
from ggmsel.tables.groups import in_sequence
from tests.fits import NAMES, QUIET, TRUTH, unchecked

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

CUT = TRUTH.copy()
CUT[0, 1] = CUT[1, 0] = 0
UNITS = np.array([1, 10, 0.1, 3, 1])
SHORT = {"chains": 2, "warmup": 40, "draws": 24}


def table(precisions, rows=(400, 300, 200), seed=0):
    """Each group has means and units of its own."""
    rng = np.random.default_rng(seed)
    parts = [
        ggmsel.simulate.rows(x, count, seed=rng) * UNITS * (1 + number / 2) + number * UNITS
        for number, (x, count) in enumerate(zip(precisions, rows, strict=True))
    ]
    return pd.DataFrame(np.vstack(parts), columns=NAMES).assign(arm=np.repeat(list("xyz"), rows))


@cache
def cut_fit():
    return ggmsel.fit_groups(table([TRUTH, TRUTH, CUT]), "arm", **QUIET)


def short_fit(**options):
    return unchecked(ggmsel.fit_groups, table([TRUTH, TRUTH, CUT]), "arm", **SHORT | options)


def test_the_one_difference_is_found_and_nothing_else():
    result = cut_fit()
    assert result.converged
    assert result.link == "shared"
    found = result.departures().query("probability > 0.5")
    assert found[["group", "source", "target"]].to_numpy().tolist() == [["z", *NAMES[:2]]]
    common = result.common_edges()
    assert common["selected"].sum() == 4
    assert np.sum(common["probability_equal"] > 0.5) == 3
    assert result.differences("x", "y", margin=0)["probability_differs"].max() < 0.5
    assert np.sum(result.differences("x", "z")["probability_differs"] > 0.5) == 1
    assert ggmsel.metrics.mcc(result.groups["z"].graph(), CUT) == 1
    assert result.evidence()["bayes_factor"] > 100
    assert "differ at all is at least" in result.summary()
    total = result.centrality_differences("x", "z").iloc[0]
    sums = [x.centrality()["strength"].sum() / 2 for x in map(result.groups.get, "xz")]
    assert total["difference"] == pytest.approx(sums[0] - sums[1])
    assert 0 < total["lower"] < total["upper"]


def test_equal_networks_give_evidence_of_equality():
    result = ggmsel.fit_groups(table([TRUTH] * 3), "arm", **QUIET)
    assert result.evidence()["bayes_factor"] < 1
    assert result.common_edges()["probability_unequal"].max() < 0.5


def test_many_small_differences_are_learned_as_such_and_covered():
    rng, edges = np.random.default_rng(0), np.triu(TRUTH, 1) != 0
    sizes = edges * rng.normal(0, 0.03, (3, 5, 5))
    precisions = 0.8 * TRUTH + 0.2 * np.diag(np.diag(TRUTH)) + sizes + sizes.mT
    rows = table(precisions, (20000, 20000, 10000)).groupby("arm")
    matrices = {name: own[NAMES].cov() for name, own in rows}
    result = unchecked(ggmsel.fit_groups, covariance=matrices, n=rows.size(), draws=512)
    found, roots = result.evidence(), np.sqrt(np.diag(TRUTH))
    partials = -precisions / np.outer(roots, roots)
    assert found["bayes_factor"] > 100
    assert found["departure_sd_lower"] < 0.03 / roots.mean() ** 2 < found["departure_sd_upper"]
    assert result.departures()["probability"].max() < 0.5
    assert np.sum(result.common_edges()["probability_equal"] > 0.5) == 4
    gaps = pd.DataFrame(partials[0] - partials[2], NAMES, NAMES)
    for row in result.differences("x", "z", level=0.99).itertuples():
        assert row.lower <= gaps.loc[row.source, row.target] <= row.upper
    assert "small departures from an edge's common value is 0.0" in result.summary()


def test_ties_ignore_small_departures():
    values, unused = np.array([[0.31, 0.31], [0.29, 0.29], [0.3, 0.6]]), np.ones((1, 2))
    centres = [sparse.csr_array([[0, x]]) for x in (0.3, 0.3, 0.61)]
    groups = [GraphDraws(1, sparse.csr_array(x[None]), unused, unused, None) for x in values]
    ties = ties_of(groups, centres)
    assert (ties.equal.tolist(), ties.median.tolist()) == ([1, 0], [0.3, 0.31])
    assert ties.departs.tolist() == [[0, 0], [0, 0], [0, 1]]


def test_ties_are_counted_from_the_draws():
    values = np.array([[0.3, 0.3, 0, 0.1], [0.3, 0.3, 0, 0.2], [0.3, 0, 0.5, 0.4]])
    unused = np.ones((1, 4))
    ties = ties_of([GraphDraws(1, sparse.csr_array(x[None]), unused, unused, None) for x in values])
    assert ties.common.tolist() == [1, 1, 0, 1]
    assert ties.median.tolist() == [0.3, 0.3, 0, 0.2]
    assert (ties.equal.tolist(), ties.unequal.tolist()) == ([1, 0, 0, 0], [0, 1, 1, 1])
    assert ties.departs.tolist() == [[0, 0, 0, 1], [0, 0, 0, 1], [0, 1, 1, 1]]
    assert ties.changes.tolist() == [[0, 0, 0, 1], [0, 1, 1, 1]]


def test_classes_get_about_their_true_probabilities_with_and_without_gaps():
    rows = table([TRUTH, TRUTH, CUT], (40, 30, 20), seed=1)[NAMES]
    rows.iloc[::2, 1:3], rows.iloc[0] = np.nan, np.nan
    logs = np.tile(np.log([4, 3, 2]), (len(rows), 1))
    for number, precision in enumerate([TRUTH, TRUTH, CUT]):
        covariance = np.linalg.inv(precision) * np.outer(UNITS, UNITS) * (1 + number / 2) ** 2
        for index, row in enumerate(rows.to_numpy()):
            if (seen := ~np.isnan(row)).any():
                law = stats.multivariate_normal(number * UNITS[seen], covariance[seen][:, seen])
                logs[index, number] += law.logpdf(row[seen])
    found = cut_fit().classify(rows)
    assert list(found) == list("xyz")
    assert np.abs(found.to_numpy() - softmax(logs, axis=1)).mean() < 0.025
    assert found.iloc[0].to_numpy() == pytest.approx(np.array([401, 301, 201]) / 903)


def test_the_whole_and_each_group_save_extend_and_resume(tmp_path):
    result, longer = short_fit(checkpoint=tmp_path / "run.nc"), short_fit(draws=32)
    result.save(tmp_path / "all.nc")
    result.groups["y"].save(tmp_path / "one.nc")
    whole, one = (unchecked(ggmsel.load(tmp_path / x).extend, 8) for x in ("all.nc", "one.nc"))
    assert isinstance(one, ggmsel.Fit)
    pd.testing.assert_frame_equal(whole.departures(), longer.departures())
    pd.testing.assert_frame_equal(one.edges(), longer.groups["y"].edges())
    assert one.to_inference_data(log_likelihood=True).log_likelihood["rows"].shape == (2, 32, 300)
    assert short_fit(checkpoint=tmp_path / "run.nc").summary() == result.summary()
    assert ggmsel.load(tmp_path / "run.nc").summary() == result.summary()
    posterior = result.to_inference_data().posterior
    assert posterior["partial_correlation"].dims[2:] == ("group", "edge")
    assert posterior["differing_share"].shape == (2, 24)


def test_covariances_give_what_their_rows_give():
    rows = table([TRUTH, TRUTH, CUT]).groupby("arm")
    matrices = {name: own[NAMES].cov() for name, own in rows}
    matrices["z"] = matrices["z"].iloc[::-1, ::-1]
    result = unchecked(ggmsel.fit_groups, covariance=matrices, n=rows.size(), draws=512)
    for name, own in cut_fit().groups.items():
        assert np.allclose(
            result.groups[name].partial_correlation, own.partial_correlation, 0, 0.01
        )
    with pytest.raises(ValueError, match="groups' means"):
        result.classify(np.zeros(5))


@pytest.mark.slow
def test_a_sequence_dates_its_change():
    rows = table([TRUTH, TRUTH, CUT]).iloc[::-1]
    years = rows.pop("arm").map({"x": 9, "y": 10, "z": 11})
    result = ggmsel.fit_groups(rows, years, link="sequence", **QUIET)
    assert list(result.groups) == ["9", "10", "11"]
    found = result.changes().query("probability > 0.5")
    assert found.iloc[:, :4].to_numpy().tolist() == [["10", "11", *NAMES[:2]]]


@pytest.mark.slow
def test_a_groups_bayes_factors_use_the_linked_prior():
    factors = cut_fit().groups["z"].bayes_factors().set_index(["source", "target"])
    assert np.sum(factors["evidence"] == "present") == 3
    assert factors.loc[tuple(NAMES[:2]), "bayes_factor"] < 3
    assert 0.05 < factors["prior_probability"].min() < 0.6


@pytest.mark.slow
def test_nearly_collinear_groups_converge_and_go_on_after_saving(tmp_path):
    """Every column measures one size, with a variance inflation of several hundred."""
    covariance = 1 + np.diag(np.linspace(0.001, 0.004, 5))
    rows = table([np.linalg.inv(covariance)] * 3, (80, 60, 40))
    result = ggmsel.fit_groups(rows, "arm", draws=512, **QUIET)
    assert result.settings["moves"] == ["joint"]
    assert result.converged
    assert result.evidence()["bayes_factor"] < 1
    unchecked(ggmsel.fit_groups, rows, "arm", draws=480).save(tmp_path / "fit.nc")
    assert ggmsel.load(tmp_path / "fit.nc").extend(32, **QUIET).summary() == result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["vectorized", "sharded"])
def test_every_chain_method_gives_the_same_draws(method):
    found, expected = short_fit(chain_method=method), short_fit()
    assert np.allclose(found.groups["z"].precision, expected.groups["z"].precision)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"tails": "student", "time": "day"}, {"copula": True}], ids=["series", "copula"]
)
def test_groups_may_differ_in_gaps_levels_and_size(options, tmp_path):
    rows = table([TRUTH, TRUTH, CUT], (120, 100, 110))
    rows["site"] = np.where(rows["arm"] == "y", list("uvw") * 110, list("uv") * 165)
    rows.loc[rows["site"] == "v", "a"] += 3
    hidden = rows.loc[130:139, "=A1"].copy()
    rows.loc[130:139, "=A1"] = np.nan
    rows = rows.assign(day=np.arange(330)) if "time" in options else rows
    run = SHORT | {"warmup": 100, "draws": 100, "covariates": "site"} | options
    result = unchecked(ggmsel.fit_groups, rows, "arm", **run)
    assert [len(x.effects()) for x in result.groups.values()] == [5, 10, 5]
    assert [len(x.imputed()) for x in result.groups.values()] == [0, 10, 0]
    imputed = result.groups["y"].imputed(level=0.99)
    assert (
        np.sum(hidden.between(*imputed.filter(like="value_").set_axis(hidden.index).T.values)) > 7
    )
    assert result.groups["x"].effects().query("variable == 'a'")["effect_lower"].item() > 0.5
    assert ggmsel.metrics.mcc(result.groups["y"].graph(), TRUTH) > 0.75
    effects = result.to_inference_data().posterior["effect"].isel(chain=0, draw=0, node=0)
    assert effects.notnull().sum("term").to_numpy().tolist() == [1, 2, 1]
    result.save(tmp_path / "fit.nc")
    assert unchecked(ggmsel.load(tmp_path / "fit.nc").extend, 4).summary() == (
        unchecked(result.extend, 4).summary()
    )


@pytest.mark.slow
def test_people_and_hidden_factors_are_taken_out_of_each_group():
    rng, rows = np.random.default_rng(1), table([TRUTH, TRUTH, CUT], (400, 400, 400))
    rows["person"] = np.arange(1200) // 20
    rows[NAMES] += 4 * rng.normal(size=(60, 1))[rows["person"]] * UNITS
    options = {"subject": "person", "factors": 1, "chains": 2, "draws": 400}
    groups = unchecked(ggmsel.fit_groups, rows, "arm", **options).groups
    for name, truth in ("x", TRUTH), ("z", CUT):
        assert ggmsel.metrics.mcc(groups[name].graph(fdr=0.05), truth) == 1


@pytest.mark.slow
def test_fifty_groups_of_a_few_rows_each_find_their_common_graph():
    sizes = 4 + np.arange(50) % 5  # some have fewer rows than variables
    labels = np.repeat(np.arange(50), sizes)
    rows = ggmsel.simulate.rows(TRUTH, len(labels)) + labels[:, None]
    groups = unchecked(ggmsel.fit_groups, rows, labels, tails="gaussian", chains=2, draws=200)
    assert all(ggmsel.metrics.mcc(x.graph(fdr=0.05), TRUTH) == 1 for x in groups.groups.values())
    assert groups.differences(0, 49)["probability_differs"].max() < 0.5


def test_numbers_and_dates_are_put_in_order_and_words_are_not():
    assert in_sequence(["10", "9", "0.5"]) == ["0.5", "9", "10"]
    assert in_sequence(["2020-03-01", "2019-12-31"]) == ["2019-12-31", "2020-03-01"]
    assert in_sequence(["pre", "post", "3"]) == ["pre", "post", "3"]


PAIR = {"a": np.eye(3), "b": np.eye(3)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": np.eye(3), "groups": "x", "link": "fused"}, "link must be"),
        ({"data": np.eye(3)}, "either data and groups"),
        ({"covariance": PAIR}, "either data and groups"),
        ({"covariance": np.eye(3), "n": 9}, "at least 2 groups"),
        ({"covariance": PAIR, "n": {"a": 9}}, "each of the groups"),
        ({"covariance": PAIR, "n": {"a": 9, "b": 1}}, "In group 'b': n="),
        ({"covariance": PAIR | {"b": np.eye(4)}, "n": {"a": 9, "b": 9}}, "same variables"),
        ({"covariance": PAIR, "n": {"a": 9, "b": 9}, "copula": True}, "rows themselves"),
    ],
)
def test_bad_calls_name_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        ggmsel.fit_groups(**arguments)


def test_independent_fits_refuse_the_reports_that_need_a_link():
    result = short_fit(link="none")
    assert result.link == "none"
    assert result.classify(np.zeros(5)).idxmax(axis=1).item() == "x"
    assert len(result.centrality_differences()) == 11
    for report in result.common_edges, result.departures, result.changes, result.evidence:
        with pytest.raises(ValueError, match="needs link='shared'"):
            report()

"""Subjects, groups and categories keep their text, and other covariates are slopes."""

import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import new_rows, read_table
from ggmsel.tables.groups import split_studies
from ggmsel.tables.study import Roles, read_like, read_rows
from tests.tables.samples import chain, notices, split_groups, study_of, written

pytestmark = pytest.mark.filterwarnings("error::ggmsel.errors.DataWarning")
ROW = np.arange(200)
LABELS = [
    [str(202401150000000001 + x) for x in range(4)],
    [str(10**25 + x) for x in range(4)],
    ["1.1", "1.10", "1.2", "2.1"],
]


def labelled(labels):
    return chain().assign(who=np.resize(labels, 200))


@pytest.mark.parametrize("labels", [*LABELS, ["002", "010", "100", "101"], ["1e1", "10e1", "2e3"]])
def test_labels_keep_their_text(tmp_path, labels):
    for source in labelled(labels), written(labelled(labels), tmp_path):
        assert study_of(source, subject="who").people == tuple(labels)
        assert study_of(source, categorical="who").covariates[0].levels == tuple(labels)
        assert list(split_groups(source, "who")) == labels


@pytest.mark.parametrize("labels", LABELS)
def test_a_table_that_is_read_before_its_roles_are_known_merges_no_labels(tmp_path, labels):
    table = read_table(written(labelled(labels), tmp_path))
    assert study_of(table, subject="who").people == tuple(labels)


def test_python_integers_that_no_float_holds():
    table = chain().assign(who=pd.Series([10**20 + x % 4 for x in range(200)], dtype=object))
    assert len(study_of(table, subject="who").people) == 4


def test_padded_identifiers_as_a_variable_give_a_warning(tmp_path):
    path = written(chain().assign(s=[f"0000{x**2:05}.11{x}" for x in ROW]), tmp_path)
    assert "Identifiers or row numbers seem to fill column 's'" in notices(path)[0]


def test_measurements_with_uneven_zeros_stay_numbers():
    table = read_table({"a": ["1.5", "1.50", "2", "2.25"], "b": ["007", "012", "012", "007"]})
    assert table.to_numpy().T.tolist() == [[1.5, 1.5, 2, 2.25], [7, 12, 12, 7]]


@pytest.mark.parametrize(
    ("labels", "levels"),
    [
        (["10", "9", "2"], ("2", "9", "10")),
        (["1.0", "0.5"], ("0.5", "1")),
        ("bCa", ("C", "a", "b")),
    ],
)
def test_levels_are_in_the_order_that_checkpoints_hold(tmp_path, labels, levels):
    assert study_of(written(labelled(list(labels)), tmp_path), subject="who").people == levels


@pytest.mark.parametrize(
    "pair", [("control", "Control"), ("ctrl", "ctrl."), ("caf\xe9", "cafe\u0301"), ("a b", "a  b")]
)
def test_look_alikes_are_named(pair):
    table = labelled([*pair, "other"])
    for read in (
        lambda: study_of(table, subject="who"),
        lambda: study_of(table, covariates="who"),
        lambda: split_groups(table, "who"),
    ):
        with pytest.warns(DataWarning, match="look alike") as caught:
            read()
        assert len(caught) == 1
        assert all(ascii(label) in str(caught[0].message) for label in pair)


def test_na_is_a_level_among_initials_and_otherwise_an_explained_gap(tmp_path):
    with pytest.warns(DataWarning, match="'NA' was read as a label"):
        study = study_of(written(labelled(["EU", "NA", "APAC"]), tmp_path), covariates="who")
    assert study.covariates[0].levels == ("APAC", "EU", "NA")
    with pytest.raises(DataError, match=r"rows without one: 67.*'NA' counts as a gap"):
        study_of(written(labelled(["ALL", "NA", "AML"]), tmp_path), covariates="who")


@pytest.mark.parametrize("copula", [False, True])
def test_a_slope_that_suits_its_levels_gives_no_warning(copula):
    table = chain().add(ROW % 5, axis=0)
    study = study_of((np.exp(table) if copula else table).assign(z=ROW % 5), copula, covariates="z")
    assert not study.covariates[0].levels


def test_a_date_is_a_slope_unless_it_names_a_few_batches():
    dates = pd.date_range("2024-01-13", periods=200).strftime("%d.%m.%Y")
    study = study_of(chain().assign(on=dates), covariates="on")
    assert np.array_equal(np.diff(study.columns[:, 0]), np.ones(199))
    assert len(study_of(chain().assign(on=dates[ROW % 4]), covariates="on").terms) == 3


def test_counts_with_an_open_top_stay_categories():
    assert len(study_of(labelled(["0", "1", "2", "3+"]), covariates="who").terms) == 3


def test_new_rows_are_matched_to_the_labels_of_the_fit(tmp_path):
    table = labelled(["1.1", "1.10", "1.2"]).assign(site=np.resize(["01", "02"], 200))
    fitted = study_of(table, subject="who", categorical="site")
    rows = read_rows(written(table[1:2].assign(site=2), tmp_path), fitted)
    study = read_like(rows, fitted)[1]
    assert (study.people, study.columns.tolist()) == (("1.10",), [[1]])


def test_no_new_rows():
    table = labelled(["a", "b"]).assign(t=ROW, site=ROW % 3)
    fitted = study_of(table, subject="who", time="t", categorical="site")
    variables, study = read_like(read_rows(table[:0], fitted), fitted)
    assert (len(study.person), len(study.previous)) == (0, 0)
    for source in variables, [], np.empty((0, 6)):
        assert new_rows(source, list(chain())).shape == (0, 6)


DATE_FORMATS = [
    *("%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M %p", "%y-%m-%d %H:%M", "%Y%m%d%H%M"),
    *("%d.%m.%y %H:%M UTC", "%a, %d %b %Y %H:%M +0000", "%B %d, %Y %I:%M%p", "%Y-%m-%dT%H:%MZ"),
]
SPELLINGS = [str, "{:04}".format, "1.{}".format, "p{}".format, lambda x: str(10**18 + x)]


@pytest.mark.parametrize("seed", range(18))
def test_relabelling_and_respelling_leave_the_design_unchanged(tmp_path, seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2019-01-01") + pd.Timedelta(days=int(rng.integers(2000)))
    minutes = rng.integers(600, 3_000, (4, 50)).cumsum(axis=1).ravel()
    codes = {"who": ROW // 50, "site": rng.permutation(ROW % 12), "arm": ROW // 100}
    table = chain(seed=seed).assign(**codes, t=start + pd.to_timedelta(minutes, "min"))
    respelled = table.assign(t=table.t.dt.strftime(DATE_FORMATS[seed % len(DATE_FORMATS)]))
    for name, old in codes.items():
        new = rng.permutation([1, 10, 100, *range(2, 10), 20])
        respelled[name] = list(map(SPELLINGS[rng.integers(len(SPELLINGS))], new[old].tolist()))
    roles = Roles.of(None, "who", "t", "site")
    designs = (
        [study for _, study in split_studies(source, "arm", roles, False).values()]
        for source in (table, written(respelled, tmp_path))
    )
    for first, second in zip(*designs, strict=True):
        np.testing.assert_array_equal(first.times, second.times)
        np.testing.assert_array_equal(first.previous, second.previous)
        for a, b in (first.person, second.person), (first.columns[:, 0], second.columns[:, 0]):
            np.testing.assert_array_equal(pd.factorize(a)[0], pd.factorize(b)[0])

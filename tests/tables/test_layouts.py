"""Tables as instruments and databases export them, and tables that are very large."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, read_table
from ggmsel.tables.groups import split_studies
from ggmsel.tables.layout.long import find_long_layout
from ggmsel.tables.study import Roles, checked_study
from ggmsel.tables.study.adjustment import Adjustment
from tests.tables.samples import annotated_genes, chain, long_table, notices, study_of, written

ROW = np.arange(200)


def test_a_long_table_is_read_wide():
    long = long_table().assign(arm=lambda x: x["sample"].str[-1]).drop(index=1)
    wide = read_table(long, wide=["sample", "assay", "level"], exclude="limit")
    assert list(wide)[:2] == ["sample", "arm"]
    expected = chain(60).assign(v1=lambda x: x.v1.mask(x.index == 1))
    found = wide.set_index(wide["sample"].str[1:].astype(int).to_numpy()).sort_index()
    pd.testing.assert_frame_equal(found[list(expected)], expected, check_index_type=False)


def test_a_long_table_of_visits_is_recognised_and_a_panel_is_not():
    panel = chain().assign(id=ROW // 4, visit=np.resize([*"abcd"], 200))
    long = panel.melt(["id", "visit"], var_name="what", value_name="amount")
    assert find_long_layout(long.rename(columns={"what": "item"})) == [
        *("id", "visit", "item", "amount")
    ]
    assert find_long_layout(panel) == []


def test_annotations_are_named_in_place_of_the_genes():
    with pytest.raises(DataError, match="annotated by 'Chr', 'Start', 'Strand', 'Length'"):
        as_table(read_table(annotated_genes(), transpose=True))


def test_names_on_several_lines_are_joined(tmp_path):
    names = pd.MultiIndex.from_product([["Close", "Open"], [*"ABC"]], names=["Price", "Ticker"])
    dates = pd.date_range("2024-01-01", periods=200, name="Date")
    path = written(chain().set_axis(names, axis=1).set_axis(dates), tmp_path, index=True)
    with pytest.warns(DataWarning, match="joined, as in 'Open C'"):
        table = read_table(path)
    assert list(table) == ["Date", *map(" ".join, names)]
    np.testing.assert_allclose(table.iloc[:, 1:], chain())


@pytest.mark.parametrize(("low", "high"), [("<0,43", ">9"), ("<LOD", "> ULOQ"), ("BDL", "≥9")])
def test_cells_beyond_detection_limits_rank_last(tmp_path, low, high):
    amounts = np.exp(chain()).round(3)
    cells = amounts.map(lambda x: low if x < 0.43 else high if x > 9 else f"{x}".replace(".", ","))
    with pytest.warns(DataWarning, match="detection limit"):
        values = as_table(written(cells, tmp_path, sep=";"), copula=True).values
    np.testing.assert_array_equal(pd.DataFrame(values).rank(), amounts.clip(0.4299, 9.0001).rank())


def test_zeros_and_minus_ones_that_are_measurements_give_no_warning():
    rng = np.random.default_rng(0)
    table = {
        "counts": rng.poisson(6, 200),
        "amounts": np.exp(rng.normal(size=200)) * (rng.random(200) < 0.6),
        "balance": rng.integers(-1, 2, 200),
        "change": rng.integers(-1, 5, 200),
    }
    assert notices(table) == []


@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
def test_booleans_with_nulls(tmp_path, writer):
    pytest.importorskip("pyarrow")
    flags = pd.Series([True, None, False, True] * 50, dtype=object)
    getattr(chain().assign(flag=flags), writer)(tmp_path / "t")
    assert notices(tmp_path / "t") == []
    np.testing.assert_array_equal(
        as_table(tmp_path / "t", copula=True).values[:3, -1], [1, np.nan, 0]
    )


def test_a_portable_file_with_an_encoding(tmp_path):
    pytest.importorskip("pyreadstat").write_por(chain(), tmp_path / "t.por")
    np.testing.assert_allclose(read_table(tmp_path / "t.por", encoding="latin1"), chain())


def test_the_fullest_of_repeated_rows_is_kept():
    table = pd.DataFrame({"t": [1, 1, 2, 2], "a": [np.nan, 1, 2, 3]})
    assert read_table(table, distinct="t").a.tolist() == [1, 2]


@pytest.mark.parametrize("sites", [7, 30])
def test_the_sparse_adjustment_is_least_squares(sites):
    rng = np.random.default_rng(0)
    columns = {"id": ROW // 10, "site": rng.integers(sites, size=200), "age": rng.normal(size=200)}
    table = chain().assign(**columns, t=ROW)
    study = study_of(table, covariates="age", categorical="site", subject="id", time="t")
    design = pd.get_dummies(pd.DataFrame(columns), columns=["id", "site"]).to_numpy(float)
    design, values = design[study.counted], chain().to_numpy()[study.counted]
    expected = values - design @ np.linalg.lstsq(design, values)[0]
    np.testing.assert_allclose(Adjustment(study).residuals(chain().to_numpy()), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("columns", "tied"),
    [
        ({"y": ROW % 40, "z": ROW % 40 // 8}, "'y', 'z'"),
        ({"y": ROW % 39, "z": ROW % 4, "x": ROW % 2}, "'z', 'x'"),
    ],
)
def test_only_the_tied_covariates_are_named(columns, tied):
    with pytest.raises(DataError, match=f"effects of {tied} cannot be told apart"):
        study_of(chain().assign(**columns), categorical=list(columns))


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_thousand_levels_take_far_less_memory_than_their_indicators():
    rows = np.arange(50_000)
    table = chain(len(rows)).assign(site=rows % 1_000, id=rows // 37)
    peak = peak_bytes(lambda: study_of(table, categorical="site", subject="id"))
    assert peak < 8 * len(rows) * 1_000 / 5


def test_a_huge_sparse_array_is_refused_before_it_is_made_dense():
    def read():
        with pytest.raises(DataError, match="the limit is 250,000,000 cells"):
            as_table(sparse.coo_array((250_001, 1_000)))

    assert peak_bytes(read) < 1e7


def test_the_guard_is_asked_before_any_check_or_dense_copy(monkeypatch):
    def guard(rows, variables):
        raise MemoryError(f"{rows} x {variables}")

    constant = chain().assign(v1=1, arm=ROW % 2)
    monkeypatch.setattr(sparse.coo_array, "toarray", None)
    with pytest.raises(MemoryError, match="200 x 6"):
        checked_study(constant, Roles(("arm",)), False, guard)
    with pytest.raises(MemoryError, match="200 x 6"):
        split_studies(constant, "arm", Roles(), False, guard)
    with pytest.raises(MemoryError, match="900 x 40"):
        checked_study(sparse.coo_array((900, 40)), Roles(), False, guard)

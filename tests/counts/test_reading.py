"""Tables of counts, their depths, AnnData, and covariates in a frame of their own."""

import tracemalloc
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ggmsel
from ggmsel import DataError, DataWarning
from ggmsel.tables.counts import has_floor, looks_like_counts
from ggmsel.tables.study import Roles
from tests.counts.samples import NAMES, counts
from tests.fits import reader


def read(table, depth=None, covariates=None, subject=None, groups=None):
    roles = Roles.of(covariates, subject, None)
    options = reader(roles=roles, counts=True, depth=depth, covariates=covariates)
    return options.of_table(table) if groups is None else options.of_groups(table, groups)


def with_cell(value):
    table = counts()[0].astype(float)
    table.iloc[4, 1] = value
    return table


@pytest.mark.parametrize(
    ("table", "depth", "message"),
    [
        (with_cell(-1), None, "-1 in column 'b_2'.* is negative"),
        (with_cell(0.5), None, "0.5 in column 'b_2'.* is fractional"),
        (counts()[0].assign(f_2=0), None, "Every count is zero in column 'f_2'"),
        (counts()[0].assign(n=np.arange(60)), "n", "positive number.*'n' is '0'"),
        (counts()[0].assign(n="many"), "n", "positive number.*'many'"),
        (counts()[0], "reads", "no column 'reads'"),
        (counts()[0], ["b_*"], "no set to columns 'f_1', 'f_2'"),
        (counts()[0], ["x*", "*"], "No column of counts matches 'x"),
        (counts()[0], ["b_1", "*"], "needs at least 2 columns"),
    ],
)
def test_what_cannot_be_counts_is_refused_by_name(table, depth, message):
    with pytest.raises(DataError, match=message):
        read(table, depth)


@pytest.mark.parametrize(
    "options",
    [{"copula": True}, {"tails": "student"}, {"depth": np.ones(60)}],
    ids=lambda options: next(iter(options)),
)
def test_options_that_do_not_go_with_counts_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        ggmsel.fit(counts()[0], counts=True, **options)


def test_empty_rows_and_rare_columns_are_named():
    table = counts()[0]
    table.iloc[7] = 0
    with pytest.warns(DataWarning, match="Every count is zero in"):
        assert np.isnan(read(table).margin.likelihood().counts[7]).all()
    with pytest.warns(DataWarning, match="Fewer than 5 rows .* column 'rare'"):
        read(counts(level=3)[0].assign(rare=np.arange(60) % 30 == 0).astype(int))


def test_sets_of_columns_take_their_own_depths_in_every_group():
    table = counts(level=3)[0].assign(b=np.arange(1, 61.0), f=2.0, arm=["x", "y"] * 30)
    second = read(table, {"b": "b_*", "f": "*"}, groups="arm")["y"]
    assert second.labels == tuple(NAMES)
    assert second.depths.sets.tolist() == [0, 0, 0, 1, 1]
    np.testing.assert_array_equal(second.depths.given, table[["b", "f"]][1::2])


def test_counts_fitted_another_way_get_one_warning_and_rarefied_ones_an_error():
    table = counts(200, level=0)[0]
    for copula in False, True:
        with warnings.catch_warnings(record=True, action="always") as caught:
            reader(copula=copula).of_table(table)
        assert ["counts=True" in str(x.message) for x in caught] == [True]
    shares = (table + 1).div(table.sum(axis=1) + 5, axis=0)
    rarefied = np.random.default_rng(0).multinomial(500, shares)
    with pytest.raises(DataError, match="counts=True"):
        reader().of_table(rarefied)
    assert read(rarefied).rows == 200


@pytest.mark.parametrize("rows", [30, 300])
def test_questionnaires_and_measurements_are_not_taken_for_counts(rows):
    rng = np.random.default_rng(0)
    skewed = np.exp(rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 12)))
    symptoms = np.minimum(skewed // 1, 3)
    with_age = np.column_stack([symptoms, rng.integers(18, 80, rows)])
    sliders, heights = np.minimum(10 * skewed // 1, 100), rng.normal(170, 9, (rows, 8)).round()
    assert not any(map(looks_like_counts, (symptoms, with_age, sliders, heights, skewed)))
    assert looks_like_counts(rng.poisson(skewed).astype(float))


def labelled():
    table = counts(level=3)[0].rename(index="s{}".format)
    rng = np.random.default_rng(0)
    columns = {"age": rng.normal(size=60), "site": pd.Categorical(["a", "b", "c"] * 20)}
    return table, pd.DataFrame(columns, table.index)


def test_a_frame_of_covariates_is_matched_by_row_label():
    table, metadata = labelled()
    expected = read(table.join(metadata), covariates=["age", "site"]).study
    spare = pd.concat([metadata, metadata[:1].rename(index={"s0": "other"})])[::-1]
    keyed = table.rename_axis("sample").reset_index(), spare.rename_axis("sample")
    for own, covariates in (table, spare), keyed:
        np.testing.assert_array_equal(read(own, None, covariates).study.columns, expected.columns)
    assert list(read(table, None, spare, groups="site")["a"].study.covariates) == [("age", ())]
    with pytest.raises(DataError, match="no row labelled 's0'"):
        read(table, None, metadata[1:])
    with pytest.raises(DataError, match="repeats the row labels 's0'"):
        read(table, None, pd.concat([metadata, metadata[:1]]))
    with pytest.raises(DataError, match=r"Both the table and the frame .* 'age'"):
        read(table.assign(age=1), None, metadata)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("saved", [False, True])
def test_anndata_gives_its_counts_and_the_annotations_that_are_named(form, saved, tmp_path):
    table, metadata = labelled()
    metadata = metadata.assign(reads=table.sum(axis=1), person=np.arange(60) // 6)
    matrix = form(table.to_numpy(np.float32))
    source = anndata.AnnData(matrix, metadata, pd.DataFrame(index=NAMES), layers={"x": 2 * matrix})
    if saved:
        source.write_h5ad(tmp_path / "cells.h5ad")
        source = tmp_path / "cells.h5ad"
    data = read(source, "reads", "age", "person", "site")["b"]
    np.testing.assert_array_equal(data.values, table[1::3])
    np.testing.assert_array_equal(data.study.columns[:, 0], metadata["age"][1::3])
    assert (data.row_labels[0], len(data.study.people)) == ("s1", 10)
    chosen = ggmsel.read_table(source, columns=["f_2", "b_1", "site"], layer="x")
    assert list(chosen) == ["f_2", "b_1", "site"]
    np.testing.assert_array_equal(chosen["f_2"], 2 * table["f_2"])
    with pytest.raises(DataError, match="no layer 'raw'"):
        ggmsel.read_table(source, layer="raw")


def test_choosing_genes_never_makes_the_whole_matrix_dense(tmp_path):
    places = np.arange(20_000)
    source = anndata.AnnData(sparse.csr_matrix((np.ones(20_000), (places, places))))
    source.write_h5ad(tmp_path / "cells.h5ad")
    for cells in source, tmp_path / "cells.h5ad":
        tracemalloc.start()
        chosen = ggmsel.read_table(cells, columns=["7", "19999"])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert chosen.to_numpy().argmax(axis=0).tolist() == [7, 19_999]
        assert peak < 50e6
        with pytest.raises(DataError, match="20,000 variables"):
            ggmsel.fit(cells, counts=True)


@pytest.mark.parametrize("rows", [100, 400])
@pytest.mark.parametrize("level", [-1, 1, 3, 6])
def test_counts_with_a_floor_above_zero_are_warned_of_and_raw_counts_are_not(rows, level):
    rng = np.random.default_rng(0)
    raw = rng.poisson(np.exp(rng.normal(level, 1, (rows, 10))))
    assert not has_floor(raw).any()
    with pytest.warns(DataWarning, match="raw counts"):
        read(np.maximum(raw, np.quantile(raw, 0.4, axis=0, method="lower").clip(1)))
    if level < 0:
        with pytest.warns(DataWarning, match="pseudocount"):
            read(raw + 1)

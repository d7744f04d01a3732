import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, read_table, standardise

pytestmark = pytest.mark.filterwarnings("error::ggmsel.errors.DataWarning")


def normal(rows=40, columns=4):
    return np.random.default_rng(0).normal(size=(rows, columns))


def frame():
    return pd.DataFrame(normal(), columns=list("abcd"))


def with_gaps(values, share):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, jnp.asarray])
def test_arrays(convert):
    values = normal().astype(np.float32)
    table = as_table(convert(values))
    assert table.values.dtype == np.float64
    assert table.names == table.labels == ("x0", "x1", "x2", "x3")
    np.testing.assert_array_equal(table.values, values)


def test_labels_are_kept_and_the_source_is_not_shared():
    source = pd.DataFrame(normal(), index=range(100, 140))
    table = as_table(source)
    assert (table.names[1], table.labels[1], table.row_labels[0]) == ("1", 1, "100")
    assert not np.shares_memory(table.values, source.to_numpy())


def test_masked_cells_are_missing():
    values = normal()
    table = as_table(np.ma.masked_greater(values, 1.5))
    np.testing.assert_array_equal(np.isnan(table.values), values > 1.5)


def test_column_types_give_the_same_values():
    plain = (frame() * 10).round().assign(d=lambda f: (f.d > 0).astype(float))
    plain.loc[3, "c"] = np.nan
    typed = plain.astype({"a": "float32", "b": "int16", "c": "Int64", "d": "boolean"})
    for source in (typed, typed.astype(object)):
        np.testing.assert_array_equal(as_table(source, copula=True).values, plain)


def test_selection():
    assert list(read_table(frame(), columns=["c", "a", "b"], exclude="a")) == ["c", "b"]
    assert read_table(normal(), transpose=True).shape == (4, 40)
    with pytest.raises(DataError, match=r"'aa'.*--columns.*Did you mean 'a'"):
        read_table(frame(), columns=["aa"])


def test_index_saved_by_pandas_gives_row_labels():
    source = frame()
    source.insert(0, "Unnamed: 0", range(5, 45))
    table = as_table(source)
    assert (table.names, table.row_labels[0]) == (tuple("abcd"), "5")


@pytest.mark.parametrize("shape", [(43, 37), (30, 200), (30, 30), (3, 50)])
@pytest.mark.parametrize("copula", [False, True])
def test_wide_tables_pass_even_with_standardised_rows(shape, copula):
    values = normal(*shape)
    if shape[1] >= shape[0]:
        values = standardise(values.T)[0].T
    assert as_table(values, copula=copula).values.shape == shape


def test_repeated_rows_are_no_dependence():
    assert as_table(np.tile(normal(20, 30), (2, 1))).values.shape == (40, 30)


@pytest.mark.parametrize("columns", [3, 30])
def test_nearly_collinear_columns_pass(columns):
    rotation = np.linalg.qr(normal(columns, columns))[0]
    values = normal(200, columns) * np.logspace(0, -6, columns) @ rotation
    np.testing.assert_array_equal(as_table(values).values, values)


@pytest.mark.parametrize(
    ("shape", "gaps"),
    [((40, 10), 0), ((30, 200), 0), ((60, 200), 0.05), ((200, 50), 0.15), ((60, 10), 0.25)],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_copies_and_totals_are_named(shape, gaps, dtype):
    values = normal(*shape).astype(dtype)
    assert as_table(with_gaps(values, gaps)).values.shape == shape
    values[:, 9] = 32 - 1.8 * values[:, 2]
    with pytest.raises(DataError, match=r"Columns 'x2', 'x9' are copies.*--exclude"):
        as_table(with_gaps(values, gaps))
    values[:, 9] = values[:, [0, 2, 7]].sum(axis=1)
    with pytest.raises(DataError, match="Columns 'x0', 'x2', 'x7', 'x9' are linearly"):
        as_table(with_gaps(values, gaps))


def test_total_of_distant_parts_in_a_wide_table():
    values = normal(30, 200)
    values[:, 199] = values[:, [3, 50, 90, 140]].sum(axis=1)
    with pytest.raises(DataError, match="Columns 'x3', 'x50', 'x90', 'x140', 'x199' are"):
        as_table(values)


def test_total_with_a_large_mean():
    with pytest.raises(DataError, match="Columns 'a', 'b', 'e' are"):
        as_table((frame() + 1e9).assign(e=lambda f: f.a + f.b))


def test_scale_and_mean_do_not_matter():
    values = with_gaps(normal(), 0.05)
    expected = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)
    changed = values * [1e-9, 1e9, 1, 1] + [0, 0, 1e9, 0]
    z, location, scale = standardise(as_table(changed).values)
    np.testing.assert_allclose(z, expected, atol=2e-7)
    np.testing.assert_allclose(location + scale * z, changed, rtol=1e-12)


def test_a_gap_in_every_row():
    values = normal()
    values[np.arange(40), np.arange(40) % 4] = np.nan
    np.testing.assert_array_equal(as_table(values).values, values)


def test_empty_row_is_kept_with_a_warning_at_the_callers_line():
    values = normal()
    values[4] = np.nan
    with pytest.warns(DataWarning, match="data row 5") as record:
        assert len(as_table(values).values) == 40
    assert record[0].filename == __file__


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (0.1, "one distinct value in column 'e'.*--exclude"),
        (np.nan, "no values in column 'e'.*--exclude"),
        ([1.0, -np.inf] * 20, "infinite values in column 'e', first in data row 2"),
        (["ill", "well"] * 20, "'e' holds text.*--exclude.*--groups"),
        (pd.date_range("2020-01-01", periods=40), "'e' holds dates.*--exclude"),
        (np.arange(40) * 1j, "'e' holds complex"),
        (pd.Categorical(["low", "high"] * 20, ordered=True), "'e' holds ordered.*--copula"),
    ],
)
def test_bad_column_is_named(column, cause):
    with pytest.raises(DataError, match=cause):
        as_table(frame().assign(e=column))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (normal(2, 4), "at least 3 rows"),
        (normal(0, 4), "at least 3 rows"),
        (normal(9, 1), "at least 2 columns"),
        (normal(3, 5001), "5,001 variables.*5,000.*--transpose"),
        (np.arange(5.0), "shape"),
        (None, "NoneType"),
        ([[1, 2], [3]], "differ in length"),
        (frame().set_axis([1, "1", 2, 3], axis=1), "repeated: '1'"),
        (frame().cov(), "covariance= and n="),
        (frame().corr().round(2).reset_index(), "--covariance with --n"),
        (frame().corr().where(np.tri(4, dtype=bool)), "--covariance"),
    ],
)
def test_bad_table_is_refused(source, cause):
    with pytest.raises(DataError, match=cause):
        as_table(source)


@pytest.mark.parametrize("column", [{"n": range(1, 41)}, {"user_id": np.arange(40) ** 2 + 100}])
def test_identifier_gives_a_notice(column):
    with pytest.warns(DataWarning, match=f"{next(iter(column))}.*--exclude"):
        as_table(frame().assign(**column))


def test_discrete_columns_give_one_hint():
    generator = np.random.default_rng(0)
    source = frame().assign(
        **{f"item{levels}": generator.integers(levels, size=40) for levels in (2, 3, 4, 5)},
        zeros=np.maximum(generator.normal(size=40), 0),
    )
    with pytest.warns(DataWarning, match="in columns 'item2'.*'zeros'.*copula=True") as record:
        as_table(source)
    assert len(record) == 1
    np.testing.assert_array_equal(as_table(source, copula=True).values, source)


def test_copula_takes_ordered_categories_with_an_unused_level():
    item = pd.Categorical(["high", "low", None, "low"] * 10, ["low", "mid", "high"], ordered=True)
    values = as_table(frame().assign(e=item), copula=True).values
    np.testing.assert_array_equal(values[:4, 4], [2, 0, np.nan, 0])


@pytest.mark.parametrize("sign", [1, -1])
def test_copula_refuses_the_same_ranking(sign):
    values = normal()
    values[:, 3] = sign * np.exp(values[:, 1])
    values = with_gaps(values, 0.05)
    assert as_table(values).values.shape == (40, 4)
    with pytest.raises(DataError, match="'x1', 'x3' rank the rows"):
        as_table(values, copula=True)

"""Whatever is written reads back, and whatever else is refused in words."""

import csv
import gzip
import io
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, read_table
from tests.tables.samples import chain

QUICK = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # shrinking a failure takes minutes
    suppress_health_check=list(HealthCheck),
)
NAME = st.builds("{}{}z".format, st.sampled_from("aBé東"), st.text("aé東09 ,;|\"'/()", max_size=5))
CELL = st.floats(-1e12, 1e12) | st.integers(-(10**6), 10**6).map(float) | st.just(np.nan)
PIECES = [
    *'\n\n\n\n,,,,;\t" .-0123456789aé\0\r|#%(=',
    *("NA", "1e999", "inf", "Yes", "No", "5 - Always", "TRUE", "sep=", "Total", "-99", "1e308"),
    *("\n!series_matrix_table_begin\n", "\n1,2,3\n", "\n4.5,6,7\n", "a,b,c\n", "\ufeff"),
]
STARTS = [b"", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"PAR1\0", b"ARROW1\0", b"<stata_dta>"]
STARTS += [b"$FL2@(#)", b"\x72\x02\x01", b"HEADER RECORD*******LIB", b"BZh91AY&SY"]
VALID = chain(12, 3).round(2).to_csv(index=False).encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table"


@st.composite
def tables(draw):
    names = draw(st.lists(NAME, min_size=2, max_size=5, unique=True))
    row = st.lists(CELL, min_size=len(names), max_size=len(names))
    rows = draw(st.lists(row.filter(lambda x: not np.isnan(x).all()), min_size=3, max_size=8))
    return names, [*rows, [0.5] * len(names)]  # the last row shows which mark is decimal


@QUICK
@given(
    table=tables(),
    separator=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    gap=st.sampled_from(["", "NA", "NaN", "#N/A", "."]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_a_table_in_any_dialect_reads_back_equal(
    path, table, separator, mark, gap, quoting, ending, encoding, pack
):
    names, rows = table
    if separator == " ":
        gap = gap or "NA"
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerow(names)
    writer.writerows([gap if np.isnan(x) else repr(x).replace(".", mark) for x in r] for r in rows)
    path.write_bytes(pack(text.getvalue().encode(encoding)))
    with warnings.catch_warnings(action="error"):
        frame = read_table(path)
    assert list(frame) == names
    np.testing.assert_array_equal(frame, rows)


@settings(QUICK, max_examples=200)
@given(
    content=st.tuples(st.sampled_from(STARTS), st.binary(max_size=300)).map(b"".join)
    | st.builds(
        lambda pieces, start, stop: VALID[:start] + "".join(pieces).encode() + VALID[stop:],
        st.lists(st.sampled_from(PIECES), max_size=40),
        st.integers(0, len(VALID)),
        st.integers(0, len(VALID)),
    ),
    transpose=st.booleans(),
)
def test_any_bytes_give_a_table_or_a_data_error(path, content, transpose):
    path.write_bytes(content)
    with suppress(DataError), warnings.catch_warnings(action="ignore", category=DataWarning):
        table = as_table(read_table(path, transpose=transpose))
        assert table.values.shape == (len(table.row_labels), len(table.names))
        assert not np.isinf(table.values).any()

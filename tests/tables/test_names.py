import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataWarning
from ggmsel.tables import as_table, read_table
from tests.tables.samples import chain, counts, likert, written

pytestmark = pytest.mark.filterwarnings("error")
GENES = [5163, 920, 30477, 1812, 7046, 2260, 84, 11200, 3659, 472]


def in_rows(frame, heading, names):
    turned = frame.T.add_prefix("S", axis=1).reset_index(drop=True)
    turned.insert(0, heading, names)
    return turned


@pytest.mark.parametrize("heading", ["Geneid", "ID_REF", "ENTREZID", "OTU", "m/z", "Merkmal"])
@pytest.mark.parametrize(
    ("make", "names"),
    [
        (chain, GENES),
        (counts, GENES),
        (counts, list(range(15, 25))),
        (counts, [101.5 + 13.25 * j for j in range(10)]),
    ],
)
def test_numbers_name_the_variables_of_a_turned_table(tmp_path, heading, make, names):
    frame = make(30, 10)
    read = read_table(written(in_rows(frame, heading, names), tmp_path), transpose=True)
    assert list(read.columns) == names
    np.testing.assert_array_equal(read, frame)


@pytest.mark.parametrize("make", [chain, counts])
@pytest.mark.parametrize("header", [False, True])
def test_a_first_observation_is_not_taken_for_names(tmp_path, make, header):
    frame = make(30, 10)
    path = written(frame.T.add_prefix("S", axis=1), tmp_path, header=header)
    np.testing.assert_array_equal(read_table(path, transpose=True), frame)


def test_a_doubtful_first_column_stays_data_with_a_notice():
    frame = in_rows(counts(30, 10), "OTU", [21, 17, 25, 19, 14, 23, 28, 16, 20, 22])
    with pytest.warns(DataWarning, match="read as an observation"):
        assert len(read_table(frame, transpose=True)) == 31


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        (likert(50, 10), range(1, 11)),
        (counts(50, 10), sorted(GENES)),
        (chain(50, 10), range(1, 11)),
    ],
)
def test_rising_numbers_are_read_as_names(tmp_path, frame, names):
    with pytest.warns(DataWarning, match="read as the column names.*header_line"):
        read = read_table(written(frame.set_axis(names, axis=1), tmp_path))
    assert list(read) == list(map(str, names))
    np.testing.assert_array_equal(read, frame)


@pytest.mark.parametrize("make", [chain, counts])
def test_other_numbers_unlike_their_columns_give_a_notice(tmp_path, make):
    path = written(make(50, 10).set_axis(GENES, axis=1), tmp_path)
    with pytest.warns(DataWarning, match="read as data.*header_line"):
        assert len(read_table(path)) == 51
    assert list(read_table(path, header_line=1)) == list(map(str, GENES))


def test_numbers_as_both_row_and_column_names(tmp_path):
    frame = counts(30, 10).set_axis(GENES, axis=1).set_axis([f"2021.{j}0" for j in range(30)])
    with pytest.warns(DataWarning, match="read as the column names"):
        read = read_table(written(frame.T, tmp_path, index=True), transpose=True)
    pd.testing.assert_frame_equal(read, frame)


@pytest.mark.parametrize("character", ["\0", "\x01", "\x0b", "\x1b", "\ufffe", "\udc80"])
def test_control_characters_are_spelled_out(character):
    name, spelled = f"a{character}b", f"a{ascii(character)[1:-1]}b"
    frame = chain(20, 3).set_axis(pd.Index([name, "ab", "a\tb"], dtype=object), axis=1)
    frame.index = pd.Index([f"{name}{j}" for j in range(20)], dtype=object)
    with pytest.warns(DataWarning, match="Control characters"):
        table = as_table(frame)
    assert table.names == table.labels == (spelled, "ab", "a\tb")
    assert table.row_labels[0] == f"{spelled}0"
    stream = io.BytesIO()
    nx.write_graphml(nx.path_graph(table.names), stream)
    assert spelled in nx.parse_graphml(stream.getvalue().decode())
    with pytest.warns(DataWarning, match="Control characters"):
        assert list(read_table(frame, exclude=name)) == ["ab", "a\tb"]

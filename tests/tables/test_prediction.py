import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError
from ggmsel.tables import new_rows


@pytest.mark.parametrize(
    "source",
    [
        [1, None],
        np.array([1, np.nan]),
        [[1, np.nan]],
        {"b": None, "a": 1},
        pd.Series({"b": np.nan, "a": 1}),
        pd.DataFrame({"b": [None], "a": [1]}),
    ],
)
def test_one_row(source):
    expected = pd.DataFrame({"a": [1.0], "b": [np.nan]})
    pd.testing.assert_frame_equal(new_rows(source, ("a", "b")), expected)


def test_file_is_aligned_by_name_and_keeps_its_index(tmp_path):
    (tmp_path / "new.csv").write_text(",b,a\nu,,1\nv,,2\n")
    expected = pd.DataFrame({"a": [1.0, 2.0], "b": np.nan}, index=["u", "v"])
    pd.testing.assert_frame_equal(new_rows(tmp_path / "new.csv", ("a", "b")), expected)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (pd.DataFrame({"a": [1]}), "lack column 'b'"),
        (pd.DataFrame({"a": [1], "b": [2], "c": [3]}), "no column 'c'"),
        ([1, 2, 3], "3 columns, but the fit has 2"),
        ([1, np.inf], "infinite values in column 'b'"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(DataError, match=cause):
        new_rows(source, ("a", "b"))

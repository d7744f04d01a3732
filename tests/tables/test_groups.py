import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError
from tests.tables.samples import split_groups

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=list("abc"))
LABELS = ["well", "ill"] * 10


@pytest.mark.parametrize(
    ("source", "groups"),
    [
        (FRAME.assign(arm=LABELS), "arm"),
        (FRAME, LABELS),
        (FRAME, np.array(LABELS)),
        (FRAME, pd.Series(LABELS)[::-1]),
    ],
)
def test_split(source, groups):
    tables = split_groups(source, groups)
    assert list(tables) == ["well", "ill"]
    assert tables["ill"].names == ("a", "b", "c")
    assert tables["ill"].row_labels[:2] == ("1", "3")
    np.testing.assert_array_equal(tables["ill"].values, FRAME[1::2])


def test_numeric_labels():
    assert list(split_groups(FRAME.assign(arm=[1.0, 2.0] * 10), "arm")) == ["1", "2"]


@pytest.mark.parametrize(
    ("source", "groups", "cause"),
    [
        (FRAME.assign(b=FRAME.b.where(FRAME.index % 2 == 0, 1)), LABELS, "group 'ill'.*column 'b'"),
        (FRAME, [*LABELS[:-1], "other"], "fewer: 'other'"),
        (FRAME, [*LABELS[:-1], None], "missing in data row 20"),
        (FRAME, LABELS[:5], "each of the 20 rows"),
        (FRAME, ["all"] * 20, "2 groups"),
        (FRAME, "arm", "no column 'arm'.*--groups"),
    ],
)
def test_refusals(source, groups, cause):
    with pytest.raises(DataError, match=cause):
        split_groups(source, groups)

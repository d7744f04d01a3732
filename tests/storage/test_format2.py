"""Whatever was saved in format 2 opens whole, goes on, and resumes."""

import json
import shutil

import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.storage.format2_calls import CALLS, graph_of
from tests.storage.released_calls import DATA
from tests.storage.test_format1 import assert_draws_are_kept

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_as_saved(result, name):
    expected = json.loads((DATA / "format2.json").read_text())[name]
    for field, values in expected.items():
        assert np.allclose(getattr(graph_of(result), field), values)


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_opens(name):
    result = ggmsel.load(DATA / f"format2_{name}.nc")
    assert_as_saved(result, name)
    assert result.summary()


@pytest.mark.parametrize("name", CALLS)
def test_repeating_the_call_takes_up_its_checkpoint(name, tmp_path):
    path = shutil.copy(DATA / f"format2_checkpoint_{name}.nc", tmp_path)
    assert_as_saved(unchecked(CALLS[name], checkpoint=path), name)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_goes_on(name, tmp_path):
    path = DATA / f"format2_{name}.nc"
    longer = unchecked(ggmsel.load(path).extend, 8)
    assert_draws_are_kept(path, longer, tmp_path)
    assert ggmsel.load(tmp_path / "new.nc").summary() == longer.summary()

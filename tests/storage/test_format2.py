"""Whatever was saved in format 2 opens whole, goes on, and resumes."""

import json
import shutil

import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.storage.format2_calls import (
    CALLS,
    FINISHED,
    OPENED,
    STOPPED,
    graph_of,
    restated,
    summaries,
)
from tests.storage.released_calls import DATA
from tests.storage.test_format1 import assert_draws_are_kept, runs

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


def test_a_checkpoint_keeps_the_structure_that_a_restated_default_meant(tmp_path):
    old = DATA / "format2_checkpoint_restated.nc"
    result = unchecked(restated, checkpoint=shutil.copy(old, tmp_path))
    assert result.structure == "uniform"
    assert result.edges().equals(ggmsel.load(old).edges())


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_goes_on(name, tmp_path):
    path = DATA / f"format2_{name}.nc"
    longer = unchecked(ggmsel.load(path).extend, 8)
    assert_draws_are_kept(path, longer, tmp_path)
    assert ggmsel.load(tmp_path / "new.nc").summary() == longer.summary()


@pytest.mark.parametrize("name", OPENED)
def test_a_file_of_the_release_has_the_same_summaries(name, tmp_path):
    expected = json.loads((DATA / "format2_summaries.json").read_text())[name]
    result = ggmsel.load(DATA / f"format2_{name}.nc")
    result.save(tmp_path / "again.nc")
    for opened in result, ggmsel.load(tmp_path / "again.nc"):
        found = summaries(opened)
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, rtol=1e-5, atol=1e-7, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("name", FINISHED)
def test_a_result_of_the_release_goes_on(name, tmp_path):
    path = DATA / f"format2_{name}.nc"
    assert_draws_are_kept(path, unchecked(ggmsel.load(path).extend, 8), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", STOPPED)
def test_a_run_that_the_release_left_half_done_is_finished(name, tmp_path):
    old = DATA / f"format2_checkpoint_{name}.nc"
    path = shutil.copy(old, tmp_path)
    result = unchecked(STOPPED[name], checkpoint=path)
    assert {x.settings["draws"] for x in runs(result)} == {16 if name == "collinear" else 96}
    if name == "collinear":  # its first two columns have a correlation above 0.999
        assert result.partial_correlation.abs().to_numpy()[0, 1:].max() > 0.3
    else:
        assert_draws_are_kept(old, result, tmp_path)
    assert unchecked(STOPPED[name], checkpoint=path).summary() == result.summary()

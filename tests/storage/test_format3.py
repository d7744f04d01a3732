"""Whatever was saved in format 3 opens whole, goes on, and resumes."""

import json
import shutil

import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.storage.format3_calls import CALLS, FINISHED, OPENED, STOPPED, estimates, summaries
from tests.storage.released_calls import DATA
from tests.storage.test_format1 import assert_draws_are_kept, runs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_opens(name):
    expected = json.loads((DATA / "format3.json").read_text())[name]
    result = ggmsel.load(DATA / f"format3_{name}.nc")
    assert np.allclose(summaries(result), expected)
    assert result.summary()


@pytest.mark.slow
def test_a_saved_approximation_starts_exact_chains():
    result = ggmsel.load(DATA / "format3_approximation.nc")
    exact = unchecked(result.extend, 500)
    assert np.allclose(exact.partial_correlation, result.partial_correlation, atol=0.1)


@pytest.mark.parametrize("name", OPENED)
def test_a_file_of_the_release_has_the_same_summaries(name, tmp_path):
    expected = json.loads((DATA / "format3_summaries.json").read_text())[name]
    result = ggmsel.load(DATA / f"format3_{name}.nc")
    result.save(tmp_path / "again.nc")
    for opened in result, ggmsel.load(tmp_path / "again.nc"):
        found = estimates(opened)
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, rtol=1e-5, atol=1e-7, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("name", FINISHED)
def test_a_result_of_the_release_goes_on(name, tmp_path):
    path = DATA / f"format3_{name}.nc"
    assert_draws_are_kept(path, unchecked(ggmsel.load(path).extend, 8), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", STOPPED)
def test_a_run_that_the_release_left_half_done_is_finished(name, tmp_path):
    old = DATA / f"format3_checkpoint_{name}.nc"
    assert all(x.settings["draws"] < 48 for x in runs(ggmsel.load(old)))
    result = unchecked(STOPPED[name], checkpoint=shutil.copy(old, tmp_path))
    assert {x.settings["draws"] for x in runs(result)} == {48}
    assert_draws_are_kept(old, result, tmp_path)


@pytest.mark.slow
def test_linked_groups_keep_their_prior_without_small_departures(tmp_path):
    checkpoint = shutil.copy(DATA / "format3_checkpoint_linked.nc", tmp_path)
    resumed = unchecked(STOPPED["linked"], checkpoint=checkpoint)
    for result in resumed, unchecked(ggmsel.load(checkpoint).extend, 8):
        assert not result.settings["small_departures"]
        assert "departure_sd" not in result.to_inference_data().posterior

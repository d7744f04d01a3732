"""Whatever release 0.1.0 saved opens whole, goes on, and resumes."""

import shutil

import h5py
import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.storage.released_calls import CALLS, DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def slow_but(quick, names):
    return [x if x in quick else pytest.param(x, marks=pytest.mark.slow) for x in names]


def runs(result):
    return list(result.groups.values()) if isinstance(result, ggmsel.GroupFit) else [result]


def assert_draws_are_kept(old, result, folder):
    """Compares the files, since a mixture's summaries renumber its clusters as draws arrive."""
    result.save(folder / "new.nc")
    with h5py.File(old) as before, h5py.File(folder / "new.nc") as after:
        names = [x for x in before["ggmsel"] if x.endswith("draws.scales")]
        assert names
        for name in names:
            stored = before["ggmsel"][name][()]  # (chains, draws, ...)
            assert np.array_equal(after["ggmsel"][name][:, : stored.shape[1]], stored)


@pytest.mark.parametrize("name", slow_but(["fit"], ["fit", "copula", "groups", "mixture"]))
def test_a_saved_result_goes_on_and_is_saved_again(name, tmp_path):
    path = DATA / f"format1_{name}.nc"
    longer = unchecked(ggmsel.load(path).extend, 8)
    assert_draws_are_kept(path, longer, tmp_path)
    assert {run.settings["draws"] for run in runs(longer)} == {24}
    assert ggmsel.load(tmp_path / "new.nc").summary() == longer.summary()


@pytest.mark.parametrize("name", [x for x in CALLS if x not in ("warmup", "search", "groups")])
def test_a_checkpoint_opens_as_the_draws_so_far(name):
    result = ggmsel.load(DATA / f"format1_checkpoint_{name}.nc")
    assert result.settings["draws"] == 32
    assert result.summary()


@pytest.mark.parametrize("name", slow_but(["warmup", "sampling"], CALLS))
def test_repeating_the_released_call_resumes_its_checkpoint(name, tmp_path):
    old = DATA / f"format1_checkpoint_{name}.nc"
    path = shutil.copy(old, tmp_path)
    result = unchecked(CALLS[name], checkpoint=path)
    for run in runs(result):
        if name in ("warmup", "sampling"):
            assert run.converged
        else:
            assert run.settings["draws"] == (32 if name == "search" else 160)
    if name not in ("warmup", "search"):
        assert_draws_are_kept(old, result, tmp_path)
    assert unchecked(CALLS[name], checkpoint=path).summary() == result.summary()

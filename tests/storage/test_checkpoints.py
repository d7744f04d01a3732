"""Trouble with a checkpoint never costs a result, nor a good checkpoint."""

import os
import pickle
from pathlib import Path

import h5py
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.sampling.control.run import Run
from tests.fits import table, unchecked
from tests.storage.released_calls import DATA
from tests.storage.test_archive import posix, room_on_disk


@pytest.mark.parametrize(
    ("name", "error"),
    [("absent/run.nc", ggmsel.DataError), (".", IsADirectoryError), ("x" * 300, OSError)],
    ids=["no folder", "a folder", "long name"],
)
def test_an_unwritable_checkpoint_is_found_before_sampling(name, error, tmp_path, monkeypatch):
    monkeypatch.setattr(Run, "advance", lambda *_: pytest.fail("sampling began"))
    with pytest.raises(error, match="Cannot save"):
        ggmsel.fit(table(), checkpoint=tmp_path / name)


@posix
def test_a_disk_that_fills_later_warns_and_the_fit_goes_on(tmp_path):
    expected = unchecked(ggmsel.fit, table(), draws=8).edges()
    with pytest.warns(UserWarning, match="checkpoint could not be written"), room_on_disk(8192):
        result = unchecked(ggmsel.fit, table(), draws=8, checkpoint=tmp_path / "run.nc")
    assert result.edges().equals(expected)
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_may_start_with_a_tilde(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    first = unchecked(ggmsel.fit, table(), draws=8, checkpoint="~/run.nc")
    monkeypatch.setattr(Run, "advance", lambda *_: pytest.fail("it started again"))
    again = unchecked(ggmsel.fit, table(), draws=8, checkpoint="~/run.nc")
    assert again.edges().equals(first.edges())
    assert os.listdir(tmp_path) == ["run.nc"]


@posix
def test_overwrite_spares_a_checkpoint_that_is_only_locked(tmp_path, capsys):
    path = Path(tmp_path, "checkpoint.nc")
    path.write_bytes((DATA / "format1_checkpoint_sampling.nc").read_bytes())
    command = ["fit", str(DATA / "format1_table.csv"), "--out", str(tmp_path), "--overwrite"]
    with h5py.File(path, "r+", locking=True):
        assert main(command) == 1
    assert "locked the file" in capsys.readouterr().err
    assert ggmsel.load(path).settings["draws"] == 32


def test_groups_pickle():
    result = ggmsel.load(DATA / "format1_groups.nc")
    for groups in (
        pickle.loads(pickle.dumps(result.groups)),
        pickle.loads(pickle.dumps(result)).groups,
    ):
        assert list(groups) == ["a", "b"]
        assert groups["b"].edges().equals(result.groups["b"].edges())

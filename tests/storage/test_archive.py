"""The saved file under every mishap: it opens whole or says why not, and the old one survives."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import ggmsel
from ggmsel.storage import archive, disk, hdf5

DATA = Path(__file__).parents[1] / "data"
ARRAYS = {
    "matrix": np.arange(6000.0).reshape(2, -1),
    "gap": np.array([np.nan], np.float32),
    "flags": np.array([True, False]),
    "scalar": np.array(3, np.uint32),
    "empty": np.zeros((0, 3)),
}
GROUPS = {"posterior": xr.Dataset({"x": (("chain", "draw"), ARRAYS["matrix"])})}

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, locks or signals")


@pytest.fixture
def saved(tmp_path):
    archive.write(tmp_path / "fit.nc", {"turn": 1}, ARRAYS, GROUPS)
    return tmp_path / "fit.nc"


@pytest.fixture(params=["nameless", "named"])
def temporary_files(request, monkeypatch):
    """As on Linux, and as on systems without nameless files."""
    if request.param == "named":
        monkeypatch.setattr(disk, "_nameless", lambda folder: None)
    return request.param


def turn(path):
    header, arrays = archive.read(path)
    assert arrays.keys() == ARRAYS.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, ARRAYS[name], strict=True)
    return header["turn"]


@contextmanager
def room_on_disk(size):
    import resource

    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, old[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, old)


def zeroed(content, start):
    return content[:start] + bytes(len(content[start : start + 512])) + content[start + 512 :]


def test_each_file_tells_its_version(saved):
    assert archive.read(saved)[0] == {"turn": 1, "format_version": archive.FORMAT_VERSION}
    assert archive.read(DATA / "format1_fit.nc")[0]["format_version"] == 1


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_file_that_arviz_holds_open_can_be_replaced_and_read(saved):
    import arviz as az

    held = az.from_netcdf(saved)
    assert np.array_equal(held.posterior["x"], ARRAYS["matrix"])
    archive.write(saved, {"turn": 2}, ARRAYS, GROUPS)
    assert turn(saved) == 2


def test_a_file_that_another_program_added_to_still_opens(saved):
    xr.Dataset({"y": 1}).to_netcdf(saved, mode="a", group="notes", engine="h5netcdf")
    assert turn(saved) == 1


@posix
@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.9, 0.9999])
def test_a_full_disk_is_an_error_that_leaves_the_old_file(saved, temporary_files, share):
    room = room_on_disk(int(share * saved.stat().st_size))
    with pytest.raises(OSError, match=r"Cannot save .*fit\.nc"), room:
        archive.write(saved, {"turn": 2}, ARRAYS, GROUPS)
    assert list(saved.parent.iterdir()) == [saved]
    assert turn(saved) == 1
    archive.write(saved, {"turn": 3}, ARRAYS, GROUPS)
    assert turn(saved) == 3


@posix
def test_ctrl_c_in_a_write_leaves_the_old_file(saved, monkeypatch):
    write, calls = disk.Forgiving.write, []

    def interrupting(file, content):
        calls.append(None)
        if len(calls) in (3, 5, 7):  # an impatient user
            os.kill(os.getpid(), signal.SIGINT)
        return write(file, content)

    monkeypatch.setattr(disk.Forgiving, "write", interrupting)
    with pytest.raises(KeyboardInterrupt):
        archive.write(saved, {"turn": 2}, ARRAYS, GROUPS)
    assert list(saved.parent.iterdir()) == [saved]
    assert turn(saved) == 1


@posix
def test_a_killed_write_leaves_nothing_for_long(saved, temporary_files):
    script = f"""
import os, pathlib, runpy, sys
if {temporary_files == "named"}:
    vars(os).pop("O_TMPFILE", None)
with runpy.run_path(sys.argv[1])["replacing"](pathlib.Path(sys.argv[2])) as file:
    file.write(b"half")
    print(flush=True)
    input()"""
    command = [sys.executable, "-c", script, disk.__file__, saved]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        during = set(saved.parent.iterdir())
        archive.write(saved, {"turn": 2}, ARRAYS, GROUPS)
        assert set(saved.parent.iterdir()) == during, "a live writer keeps its file"
        child.kill()
    if nameless := disk._nameless(saved.parent):
        nameless.close()
    assert len(list(saved.parent.iterdir())) == (1 if nameless else 2)
    archive.write(saved, {"turn": 3}, ARRAYS, GROUPS)
    assert list(saved.parent.iterdir()) == [saved]


def test_leftovers_of_earlier_releases_go_and_other_files_stay(saved):
    names = ".fit.nc.0123abcd.partial", ".fit.nc.notes.partial", ".other.nc.0123abcd.partial"
    for name in names:
        saved.with_name(name).write_text("half")
    archive.write(saved, {"turn": 2}, ARRAYS, GROUPS)
    assert {path.name for path in saved.parent.iterdir()} == {saved.name, *names[1:]}


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    archive.check_writable("~/fit.nc")
    ggmsel.load(DATA / "format1_fit.nc").save("~/fit.nc")
    assert ggmsel.load("~/fit.nc").edges().equals(ggmsel.load(tmp_path / "fit.nc").edges())


def test_the_longest_name_can_be_saved(tmp_path):
    archive.write(tmp_path / ("x" * 255), {"turn": 1}, ARRAYS, {})
    assert turn(tmp_path / ("x" * 255)) == 1


@posix
def test_the_check_foresees_failure_and_changes_nothing(saved, temporary_files):
    archive.check_writable(saved)
    archive.check_writable(saved.with_name("new.nc"))
    with pytest.raises(ggmsel.DataError, match="does not exist"):
        archive.check_writable(saved.parent / "absent/fit.nc")
    with pytest.raises(IsADirectoryError):
        archive.check_writable(saved.parent)
    with pytest.raises(OSError, match="too long"):
        archive.check_writable(saved.with_name("x" * 300))
    for size in 0, 100:
        with pytest.raises(OSError, match="Cannot save"), room_on_disk(size):
            archive.check_writable(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert turn(saved) == 1


def test_any_zeroed_sector_is_found(saved):
    content = saved.read_bytes()
    for start in range(0, len(content), 512):
        if (damaged := zeroed(content, start)) != content:
            saved.write_bytes(damaged)
            try:
                assert turn(saved) == 1
                assert start + 512 > len(content) - 16, "only the loss of the seal is harmless"
            except ggmsel.DataError as error:
                assert "damaged" in str(error)  # noqa: PT017


def test_a_heap_on_which_hdf5_never_returns_is_damage_in_format_1_too(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(zeroed((DATA / "format1_fit.nc").read_bytes(), 2560))
    script = "import ggmsel, sys; ggmsel.load(sys.argv[1])"  # here a relapse cannot hang the tests
    command = [sys.executable, "-c", script, path]
    done = subprocess.run(command, cwd=DATA.parents[1], capture_output=True, timeout=300)
    assert b"DataError" in done.stderr
    assert b"is damaged" in done.stderr


def test_a_file_of_many_arrays_is_not_taken_to_be_stuck(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "many.nc", "w") as file:
        for index in range(4000):  # together they need far more than the limit below
            file[f"ggmsel/{index}"] = index
    monkeypatch.setattr(hdf5, "_SECONDS", 0.2)
    with open(tmp_path / "many.nc", "rb") as file:
        assert hdf5.is_safe_to_read(file, "ggmsel")


@pytest.mark.slow
def test_no_zeroed_sector_of_format_1_gives_a_wrong_fit(tmp_path):
    path, content = tmp_path / "fit.nc", (DATA / "format1_fit.nc").read_bytes()
    expected, refused = ggmsel.load(DATA / "format1_fit.nc").edges(), 0
    for start in range(0, len(content), 7 * 512):
        path.write_bytes(zeroed(content, start))
        try:
            assert ggmsel.load(path).edges().equals(expected)
        except ggmsel.DataError:
            refused += 1
    assert refused > 5


@pytest.mark.parametrize("damage", ["truncated", "empty", "text", "altered", "foreign", "absent"])
def test_a_bad_file_gets_a_clear_error(saved, damage):
    content = saved.read_bytes()
    if damage == "altered":
        with h5py.File(saved, "r+") as file:
            file["ggmsel/matrix"][0, 0] += 1
    elif damage == "foreign":
        xr.Dataset({"x": 1}).to_netcdf(saved, engine="h5netcdf")
    elif damage == "absent":
        saved.unlink()
    else:
        saved.write_bytes(
            {"truncated": content[: len(content) // 2], "empty": b"", "text": b"a,b"}[damage]
        )
    with pytest.raises(ggmsel.DataError, match="no file" if damage == "absent" else "damaged"):
        ggmsel.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT_VERSION", archive.FORMAT_VERSION + 1)
        archive.write(saved, {}, ARRAYS, {})
    with pytest.raises(ggmsel.DataError, match="Upgrade"):
        ggmsel.load(saved)


@posix
def test_a_locked_file_is_not_called_damaged(tmp_path):
    path = shutil.copy(DATA / "format1_fit.nc", tmp_path)
    with h5py.File(path, "r+", locking=True), pytest.raises(BlockingIOError, match="locked"):
        ggmsel.load(path)
    with h5py.File(path, "r", locking=True):
        assert ggmsel.load(path).settings["draws"] == 16


def test_an_unreadable_file_is_not_called_damaged(saved, monkeypatch):
    def refuse(path, *_):  # permissions would not stop a test run by root
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(PermissionError):
        ggmsel.load(saved)

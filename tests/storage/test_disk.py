"""One writer at a time, whose file is whole and stays so."""

import os
import stat
import subprocess
import sys
from types import SimpleNamespace

import pytest

import ggmsel
from ggmsel.storage import disk
from tests.report.samples import saved
from tests.storage.test_archive import posix, room_on_disk


@posix
def test_a_report_on_a_full_disk_leaves_the_old_one(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(OSError, match=r"Cannot save .*report\.html"), room_on_disk(10_000):
        ggmsel.write_report(saved("fit"), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    synced = []

    def sync(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), (tmp_path / "x").exists()))
        if synced[-1][0]:
            raise OSError(22, "This file system cannot sync a folder")

    monkeypatch.setattr(os, "fsync", sync)
    disk.write(tmp_path / "x", b"new")
    assert synced == [(False, False), (True, True)]


@posix
def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    disk.write(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "file").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600


def test_a_killed_writer_frees_its_lock(tmp_path):
    script = """
import pathlib, runpy, sys
with runpy.run_path(sys.argv[1])["sole_writer"](pathlib.Path(sys.argv[2])):
    print(flush=True)
    input()"""
    command = [sys.executable, "-c", script, disk.__file__, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        with pytest.raises(BlockingIOError, match="Another run"), disk.sole_writer(tmp_path):
            pass
        child.kill()
    with disk.sole_writer(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_windows_locks_out_a_second_writer(tmp_path, monkeypatch):
    held = []

    def locking(descriptor, *_):
        if held:
            raise PermissionError(13, "Permission denied")
        held.append(descriptor)

    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(disk, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2), raising=False)
    with disk.sole_writer(tmp_path), pytest.raises(BlockingIOError), disk.sole_writer(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


@posix
def test_a_link_and_its_file_have_one_writer(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (link := tmp_path / "link.nc").symlink_to(path := tmp_path / "elsewhere/run.nc")
    with disk.sole_writer(path), pytest.raises(BlockingIOError), disk.sole_writer(link):
        pytest.fail("two writers")

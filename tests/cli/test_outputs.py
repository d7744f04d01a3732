"""No mishap in writing the results costs the fit, or mixes two runs' files."""

import errno
import io
import os
import stat
import sys
import tempfile
from pathlib import Path

import pytest

import ggmsel
from ggmsel.cli import commands, main
from ggmsel.report import folder
from tests.report.samples import saved
from tests.storage.released_calls import DATA
from tests.storage.test_archive import posix, room_on_disk

OLD = {"fit.nc": b"old", "edges.csv": b"old", "report.html": b"old", "clusters.csv": b"old"}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command over earlier results. ``meanwhile`` happens in place of the sampling."""
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setattr(folder.figures, "beside", lambda *_: [])  # drawing takes most of the time
    words = ["fit", str(DATA / "format1_table.csv"), "--out", str(tmp_path), "--overwrite"]

    def run(meanwhile=lambda: None):
        def fit(*_, checkpoint, **__):
            checkpoint.write_bytes(b"draws")
            meanwhile()
            return saved("fit")

        monkeypatch.setattr(commands, "fit_as_asked", fit)
        return main(words)

    return run


def contents(place):
    return {path.name: path.read_bytes() for path in place.iterdir()}


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_failed_outputs_are_named_and_the_rest_are_written(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(folder.graphs, "draw", failing(RuntimeError("no ink")))
    monkeypatch.setattr(ggmsel.Fit, "centrality", failing(KeyError("gone")))
    assert command() == 1
    [line] = capsys.readouterr().err.splitlines()
    assert all(x in line for x in ("variables.csv", "network.png", "no ink", "The fit is saved"))
    assert ggmsel.load(tmp_path / "fit.nc").edges().equals(saved("fit").edges())
    files = contents(tmp_path)
    assert {"edges.csv", "network.graphml", "summary.txt"} <= set(files)
    assert b"old" not in files.values()
    assert b"Not written: variables.csv" in files["report.html"]


def test_a_fit_that_cannot_be_exported_keeps_its_checkpoint(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(ggmsel.Fit, "save", failing(ValueError("no export")))
    assert command() == 1
    assert "The draws are kept in" in capsys.readouterr().err
    files = contents(tmp_path)
    assert (files["checkpoint.nc"], "fit.nc" in files) == (b"draws", False)
    assert files["edges.csv"].startswith(b"source")


@posix
def test_a_full_disk_leaves_the_earlier_results_whole(command, tmp_path):
    with room_on_disk(20_000):
        assert command() == 1
    assert contents(tmp_path) == OLD | {"checkpoint.nc": b"draws"}


def test_a_second_command_in_the_folder_is_refused(command, tmp_path, capsys):
    statuses = []
    assert command(lambda: statuses.append(command())) == 0
    assert statuses == [1]
    assert "Another run of ggmsel is writing" in capsys.readouterr().err
    assert set(contents(tmp_path)) <= set(folder.FILES)


@posix
def test_leftovers_go_and_results_are_as_readable_as_any_file(command, tmp_path, monkeypatch):
    (tmp_path / ".writing-k3x_9abc").mkdir()
    (tmp_path / ".writing-k3x_9abc/fit.nc").write_text("half")
    (tmp_path / ".modes.csv.0123abcd.partial").write_text("half")
    usual = stat.S_IMODE((tmp_path / "edges.csv").stat().st_mode)
    # On Windows, files made in such a folder stay readable by their owner alone.
    monkeypatch.setattr(tempfile, "mkdtemp", lambda *_, **__: pytest.fail("a private folder"))
    assert command() == 0
    assert set(contents(tmp_path)) <= set(folder.FILES)
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {usual}


@pytest.mark.parametrize("while_sampling", [False, True])
def test_a_file_open_in_excel_mixes_nothing(command, while_sampling, tmp_path, monkeypatch, capsys):
    replace = Path.replace

    def as_on_windows(source, target):
        if "edges.csv" in (source.name, Path(target).name):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return replace(source, target)

    def open_it():
        monkeypatch.setattr(Path, "replace", as_on_windows)

    if not while_sampling:
        open_it()
    assert command(open_it) == 1
    assert "edges.csv. If another program has it open" in capsys.readouterr().err
    assert contents(tmp_path) == OLD | ({"checkpoint.nc": b"draws"} if while_sampling else {})


def test_ctrl_c_while_writing_says_what_finishes_the_job(command, monkeypatch, capsys):
    monkeypatch.setattr(folder, "as_csv", failing(KeyboardInterrupt()))
    assert command() == 130
    [line] = capsys.readouterr().err.splitlines()
    assert "--overwrite" in line


def test_a_closed_pipe_on_windows_is_no_error(monkeypatch):
    closed = io.StringIO()
    closed.write = failing(OSError(errno.EINVAL, os.strerror(errno.EINVAL)))
    monkeypatch.setattr(sys, "stdout", closed)
    assert main(["check", str(DATA / "format1_table.csv")]) == 0


def test_the_demo_takes_the_flag_that_its_report_advises(tmp_path, monkeypatch):
    def fit(model, *_, **__):
        raise KeyboardInterrupt if model.arguments["factors"] == "auto" else AssertionError

    monkeypatch.setattr("ggmsel.Model.fit", fit)
    assert main(["demo", "--out", str(tmp_path), "--factors", "auto"]) == 130

import warnings

import pytest

from ggmsel.cli import main


@pytest.fixture
def before_sampling(tmp_path, monkeypatch, capsys):
    """Runs a command until it would sample. Returns whether it got that far, and what it said."""

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("ggmsel.driver.sample", interrupt)

    def run(words):
        with warnings.catch_warnings(action="always"):
            status = main([*map(str, words), "--out", str(tmp_path / "out")])
        return status == 130, capsys.readouterr().err

    return run

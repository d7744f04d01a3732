"""The guard refuses early, and counts all that a model holds. Peaks are in the benchmarks."""

import numpy as np
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.sampling.control import memory
from ggmsel.sampling.control.run import Run
from ggmsel.tables import table as checking
from tests.fits import table, unchecked


@pytest.fixture
def free(monkeypatch):
    monkeypatch.setattr(Run, "advance", lambda *_: pytest.fail("sampling began"))
    return lambda gigabytes: monkeypatch.setattr(
        memory, "available_memory", lambda: gigabytes * 1e9
    )


def random_rows(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("shape", "options"), [((10, 5000), {}), ((200_000, 20), {"copula": True})], ids=str
)
def test_a_shape_that_cannot_fit_is_refused_before_the_slow_checks(
    shape, options, free, monkeypatch
):
    free(1.5)
    monkeypatch.setattr(checking, "_check_dependence", lambda *_: pytest.fail("a slow check ran"))
    with pytest.raises(ggmsel.DataError, match=r"GB of memory, and 1\.5 GB is free"):
        ggmsel.fit(random_rows(*shape), **options)


def test_the_command_refuses_in_one_line(free, tmp_path, capsys):
    free(0.01)
    table().to_csv(tmp_path / "table.csv", index=False)
    assert main(["fit", str(tmp_path / "table.csv"), "--out", str(tmp_path / "out")]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "60 rows of 5 variables with --chains 4" in line


def test_linked_groups_count_their_latent_rows(monkeypatch):
    def note(shape, placement):
        if shape.graphs == 2:
            raise MemoryError(shape.carried)

    monkeypatch.setattr("ggmsel.sampling.control.scheduling.require", note)
    with pytest.raises(MemoryError, match="600"):
        ggmsel.fit_groups(table(120), [0, 1] * 60, tails="student")


@pytest.mark.parametrize("method", ["mcmc", "ep"])
def test_the_rows_behind_a_covariance_take_no_memory(method):
    given = {"covariance": table().cov(), "n": 10**11, "warmup": 8, "draws": 8}
    assert "100,000,000,000 rows" in unchecked(ggmsel.fit, method=method, **given).summary()

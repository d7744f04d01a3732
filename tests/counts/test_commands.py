"""Counts on the command line."""

import shlex

import anndata
import numpy as np
import pandas as pd
import pytest

from ggmsel.cli import main
from tests.counts.samples import counts


@pytest.fixture
def data_of(tmp_path, monkeypatch):
    """Runs a command until it would sample, and returns the data that it would fit."""
    seen = []

    def interrupt(jobs, *_, **__):
        seen.append(jobs[0].data)
        raise KeyboardInterrupt

    monkeypatch.setattr("ggmsel.driver.sample", interrupt)

    def run(*words):
        assert main([*map(str, words), "--out", str(tmp_path / "out")]) == 130
        return seen[-1]

    return run


@pytest.mark.parametrize("command", ["fit", "mixture"])
@pytest.mark.parametrize(
    ("flags", "sets", "names"),
    [
        (["--depth", "n", "--exclude", "m"], [0, 0, 0, 0, 0], ("n",)),
        (["--depth", "m=b_1,f_*", "n=*"], [0, 1, 1, 0, 0], ("m", "n")),
        (["--depth", "b_*", "*", "--exclude", "n", "m"], [0, 0, 0, 1, 1], ()),
    ],
)
def test_each_form_of_depth(command, flags, sets, names, data_of, tmp_path):
    table, depths = counts(level=3)
    table.assign(n=depths, m=2 * depths).to_csv(tmp_path / "t.csv", index=False)
    data = data_of(command, tmp_path / "t.csv", "--counts", *flags)
    assert (data.depths.sets.tolist(), data.depths.names) == (sets, names)


def test_flags_reach_the_annotations_of_an_h5ad_file(data_of, tmp_path):
    table, depths = counts(level=3)
    rows = pd.DataFrame({"n": depths, "age": np.sin(np.arange(60))}).rename(index=str)
    anndata.AnnData(np.log1p(table.to_numpy()), rows, layers={"raw": table.to_numpy()}).write_h5ad(
        tmp_path / "t.h5ad"
    )
    flags = ["--counts", "--layer", "raw", "--depth", "n", "--covariates", "age"]
    data = data_of("fit", tmp_path / "t.h5ad", *flags)
    np.testing.assert_array_equal(data.values, table)
    np.testing.assert_array_equal(data.depths.given[:, 0], depths)


@pytest.mark.parametrize("rarefied", [False, True])
def test_check_proposes_counts_and_keeps_other_columns_apart(rarefied, data_of, tmp_path, capsys):
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(1, 1.5, (80, 20)) + rng.normal(size=(80, 1)))
    shares = rates / rates.sum(axis=1, keepdims=True)
    table = pd.DataFrame(rng.multinomial(300, shares) if rarefied else rng.poisson(rates))
    table = table.add_prefix("taxon").assign(ph=rng.normal(7, 1, 80), reads=rng.poisson(9e3, 80))
    table.to_csv(tmp_path / "t.csv", index=False)
    assert main(["check", str(tmp_path / "t.csv")]) == 0
    data = data_of(*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:-2])
    assert (data.margin_name, data.size, data.study.covariates[0].name) == ("counts", 20, "ph")

"""The report's optional networks of present, undecided and absent edges."""

import base64
import re

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import commands, main
from ggmsel.results.runs import Chains
from tests.report.samples import report_of, saved
from tests.storage.released_calls import DATA


@pytest.mark.parametrize("kind", ["fit", "groups"])
def test_the_flag_adds_the_verdicts_and_their_networks(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(Chains, "prior_probability", lambda *_: np.full(10, 0.3))
    monkeypatch.setattr(commands, "fit_as_asked", lambda *_, **__: saved(kind))
    assert main(["fit", str(DATA / "format1_table.csv"), "--out", str(tmp_path), "--evidence"]) == 0
    table, page = pd.read_csv(tmp_path / "bayes_factors.csv"), tmp_path / "report.html"
    pictures = re.findall('alt="The present, [^>]*base64,([^"]*)', page.read_text("utf-8"))
    parts = [table] if kind == "fit" else [x for _, x in table.groupby("group", sort=False)]
    for part, picture in zip(parts, pictures, strict=True):
        odds = part["probability"] / (1 - part["probability"]) / (0.3 / 0.7)
        text = base64.b64decode(picture).decode()
        assert f"Present: {(odds > 3).sum()}<" in text
        assert f"Absent: {(odds < 1 / 3).sum()}<" in text


def test_no_report_runs_the_prior_unasked(monkeypatch, tmp_path):
    monkeypatch.setattr(Chains, "prior_probability", lambda *_: pytest.fail("the prior ran"))
    assert "Evidence for and against" not in report_of(saved("fit"))
    with pytest.raises(ValueError, match="mixture"):
        ggmsel.write_report(saved("mixture"), tmp_path / "page.html", evidence=True)

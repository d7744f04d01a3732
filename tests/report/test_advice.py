"""The report's advice is a command that runs, and speaks the language of whoever asked."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.cli.arguments import build_parser
from ggmsel.cli.rerun import command_like
from ggmsel.report import methods
from ggmsel.results.findings import Selection
from ggmsel.tables.messages import with_flags
from tests.fits import table, unchecked
from tests.report.samples import report_of, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def commands(page):
    found = re.findall(r'<pre id="command-?(\w*)">(.*?)</pre>', page, re.S)
    return {name or "repeat": html.unescape(text) for name, text in found}


def test_a_run_that_a_budget_cut_short_is_offered_without_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = table(300).assign(code=np.arange(300))
    pd.concat([rows, rows.head(3)]).to_csv("rows.csv", index=False)
    given = "fit rows.csv --exclude code --distinct a p44/42 --time-budget 0.001 --out first"
    assert main(given.split()) == 0
    page = (tmp_path / "first/report.html").read_text("utf-8")
    assert "A time budget cut the run short." in page
    assert "We left out 3 rows that repeated another" in page
    said = "".join([*capsys.readouterr(), (tmp_path / "first/summary.txt").read_text("utf-8")])
    assert "--draws" in said
    assert not re.search(r"extend\(|`", said + page.partition("<script")[0])
    offered = commands(page)
    for name in "longer", "repeat":
        assert "--time-budget" not in offered[name]
        assert main(shlex.split(offered[name])[1:]) == 0
    first, again, longer = (ggmsel.load(f"first/{x}/fit.nc") for x in (".", "repeat", "longer"))
    assert longer.converged
    assert first.settings["stopped_by"] == "the time budget"
    pd.testing.assert_frame_equal(first.edges(), again.edges())


def test_a_misfit_is_offered_the_call_that_mends_it():
    rows = table()
    rows.iloc[:2] *= 12
    fit = unchecked(ggmsel.fit, rows, tails="gaussian", warmup=16, draws=16)
    better = eval(commands(report_of(fit))["advised"], {"ggmsel": ggmsel, "table": rows})
    assert better.model.cells == fit.advice().cells != fit.model.cells
    assert better.converged


@pytest.mark.parametrize(
    "given",
    [
        "demo --factors 0 --fdr 0",
        "mixture 'a b.csv' --components 1-4 --transform --missing -99 x=0 --header-line 0",
        "fit t.csv --levels no yes --levels a b c --time day beep --trend --cycle week 3.5",
        "fit --subject site,id --counts --depth 'b=b_*' --small-lag-scale 0 -- -t.csv",
    ],
)
def test_a_command_is_written_out_as_it_was_meant(given):
    command, *words = shlex.split(given)
    options = build_parser().parse_args([command, "--out", "x", *words])
    again = build_parser().parse_args(shlex.split(command_like(options, "y", {}))[1:])
    assert vars(again) == vars(options) | {"out": options.out / "y"}


@pytest.mark.parametrize("name", ["effects", "process", "approximation", "unlinked"])
def test_the_command_line_names_no_member_of_a_result(name):
    assert not re.search(r"\w\(\)|`", with_flags(saved(name, 3).summary()))


def test_the_methods_count_the_people():
    fit = saved("people", 3)
    people = fit.person_means()["subject"].nunique()
    assert f"variables from {people} people" in methods.paragraph(fit, 5, Selection())

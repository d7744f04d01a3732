"""Repeated measures in the plots, the results folder and the report."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.report import methods, repeat
from ggmsel.report.folder import FILES
from ggmsel.results.findings import Selection
from tests.fits import chain_fit, unchecked
from tests.numpyro.test_summary import made_up, run_of
from tests.panels import NAMES, PANEL, panel
from tests.report.samples import report_of, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def fit_of_waves(waves):
    return unchecked(ggmsel.fit, panel(150, waves)[0], warmup=128, draws=128, **PANEL)


def views_of(page):
    data = json.loads(re.search('<script id="network"[^>]*>(.*?)</script>', page, re.S)[1])
    return {x["title"]: {tuple(y[:2]) for y in x["edges"] if y[-1]} for x in data["views"]}


@pytest.mark.slow
def test_three_networks_share_a_layout_in_the_plot_and_in_the_report():
    fit = fit_of_waves(6)
    axes = ggmsel.plot.panel_networks(fit, fdr=0.01)
    assert [x.get_title() for x in axes] == ["Temporal", "Contemporaneous", "Between people"]
    places = [[tuple(x.xy) for x in ax.texts] for ax in (*axes, ggmsel.plot.network(fit, fdr=0.01))]
    assert places[1:] == places[:-1]
    points = np.array(places[0])
    ends = np.array(axes[2].collections[1].get_segments())[:, [0, -1], None]
    joined = np.linalg.norm(ends - points, axis=3).argmin(axis=2)
    assert set(map(tuple, joined)) == {(0, 2), (1, 3)}
    views = views_of(page := report_of(fit, fdr=0.01))
    assert views["Contemporaneous network"] == {(0, 1), (1, 2), (2, 3)}
    assert views["Between-person network"] == {(0, 2), (1, 3)}
    assert (0, 2) in views["Temporal network"]
    assert "side by side" in page
    assert "the between-person network" in methods.paragraph(fit, 4, Selection())


@pytest.mark.slow
def test_two_waves_are_described_as_the_cross_lagged_model():
    page = report_of(fit := fit_of_waves(2))
    assert list(views_of(page)) == ["Contemporaneous network", "Temporal network"]
    assert "the model was the ordinary cross-lagged one" in page
    assert len(ggmsel.plot.panel_networks(fit)) == 2


@pytest.mark.slow
def test_the_command_writes_each_persons_networks(tmp_path):
    frame, means = panel(15, 40)
    frame.to_csv(tmp_path / "diary.csv", index=False)
    words = ["fit", str(tmp_path / "diary.csv"), "--subject", "id", "--time", "wave"]
    short = ["--warmup", "64", "--draws", "64", "--out", str(out := tmp_path / "out")]
    assert main([*words, "--random-effects", *short]) == 0
    assert {x.name for x in out.iterdir()} <= set(FILES)
    assert (out / "panel_networks.pdf").exists()
    fit = ggmsel.load(out / "fit.nc")
    found = pd.read_csv(out / "person_means.csv").pivot(index="subject", columns="variable")
    assert np.corrcoef(found["mean"][NAMES].to_numpy().ravel(), means.ravel())[0, 1] > 0.9
    assert len(pd.read_csv(out / "between_edges.csv")) == 6
    assert len(pd.read_csv(out / "variation.csv")) == 6 + 16
    own = pd.read_csv(out / "personal_edges.csv").query("subject == 'p003'")
    person = fit.people["p003"]
    expected = [*person.edges()["partial_correlation"], *person.temporal_edges()["coefficient"]]
    assert own["coefficient"].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert "its own partial correlations and lags" in (out / "report.html").read_text("utf-8")
    assert "random_effects=True" in repeat.call(fit, 4)
    assert ggmsel.plot.temporal_network(person).get_legend()


def test_an_older_fit_is_described_with_its_fixed_means():
    fit = saved("study", 2)
    assert "had its own means" in methods.paragraph(fit, 5, Selection())
    assert "fixed means" in repeat.call(fit, 5)


def test_people_are_needed(tmp_path, capsys):
    with pytest.raises(ValueError, match="subject="):
        ggmsel.plot.panel_networks(chain_fit())
    assert main(["demo", "--random-effects", "--out", str(tmp_path)]) == 1
    assert "needs --subject" in capsys.readouterr().err


def test_a_users_own_model_has_a_report_that_claims_nothing_of_it():
    from ggmsel.numpyro import summarise

    page = report_of(summarise(run_of(made_up()), "precision"))
    assert views_of(page) == {"Direct links": {(0, 1)}}
    assert "Describe your model" in page
    assert "ggmsel.fit(" not in page

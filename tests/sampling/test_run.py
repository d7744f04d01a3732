"""The stopping rule, the end of warm-up, and the time budget."""

import itertools

import numpy as np
import pytest

import ggmsel
from ggmsel import driver
from ggmsel.draws.climb import Climb
from ggmsel.draws.diagnostics import Check
from ggmsel.sampling.control.plan import Plan
from tests.fits import table, unchecked


@pytest.mark.parametrize(
    ("value", "draws", "stops"),
    [(0.9, 100, True), (1.5, 999, False), (1.5, 1000, True), (1.8, 3999, False)],
)
def test_goals_relax_after_a_quarter_of_the_budget_but_stay_inside_the_limits(value, draws, stops):
    checks = [Check("error", value, limit=2, goal=1), Check("undone", 0.5, 0.01, np.inf)]
    assert Plan(0, 100, 4000).is_met(checks, draws) == stops


@pytest.mark.parametrize(
    ("value", "draws", "stops"),
    [(6.1, 1000, True), (6.1, 999, False), (5.9, 3999, False), (-9, 1000, False)],
)
def test_a_plan_gives_up_only_on_a_check_that_its_budget_cannot_rescue(value, draws, stops):
    checks = [Check("error", value, limit=2, goal=1), Check("size", 0, 50, 150, at_least=True)]
    assert Plan(0, 100, 4000, gives_up=True).is_hopeless(checks, draws) == stops
    assert not Plan(0, 100, 4000).is_hopeless(checks, draws)


def test_warm_up_goes_on_while_the_chains_climb():
    noise = np.random.default_rng(0).normal(size=(4, 250, 2))
    assert not Climb(noise).goes_on()
    assert Climb(noise + np.linspace(0, 20, 250)[:, None] * [1, 0]).goes_on()


def test_only_a_warm_up_of_its_own_length_is_extended(monkeypatch):
    answers = iter([True, True, False])
    monkeypatch.setattr(Climb, "goes_on", lambda _: next(answers))
    assert unchecked(ggmsel.fit, table(), draws=8, warmup=250).settings["warmup"] == 250
    assert unchecked(ggmsel.fit, table(), draws=8).settings["warmup"] == 562


@pytest.mark.parametrize("budget", [3, 100])
def test_a_time_budget_returns_draws_and_its_checkpoint_resumes(budget, monkeypatch, tmp_path):
    options = {"draws": 4000, "checkpoint": tmp_path / "run.nc"}
    with monkeypatch.context() as patch:
        patch.setattr(driver, "monotonic", itertools.count().__next__)  # a tick for each look
        with pytest.warns(UserWarning, match="time budget"):
            hurried = unchecked(ggmsel.fit, table(), time_budget=budget, **options)
    assert 0 < hurried.settings["draws"] < 4000
    assert (hurried.settings["warmup"] < 250) == (budget == 3)
    assert budget == 100 or not hurried.converged
    resumed, whole = (
        unchecked(ggmsel.fit, table(), **options),
        unchecked(ggmsel.fit, table(), draws=4000),
    )
    assert resumed.edges().equals(whole.edges())

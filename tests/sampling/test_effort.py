"""The policy that spends work on the extra moves, the end of warm-up, and the time budget."""

import itertools

import numpy as np
import pytest

import ggmsel
from ggmsel import driver
from ggmsel.draws.climb import Climb
from ggmsel.sampling import effort
from tests.fits import table, unchecked


def policy(size, degree, sweep_jumps, move_jumps):
    jumps = np.array([np.broadcast_to(x, size) for x in (move_jumps, sweep_jumps)])
    ledger, degrees = (
        effort.Ledger(jumps, np.ones((2, size)), size * degree * 0.75),
        np.full(size, degree),
    )
    chosen = effort.choose_effort(("regression",), ledger, degrees, np.ones(size))
    return chosen.repeats[0] * chosen.shares[0], effort.iteration_work(
        ("regression",), chosen, degrees
    )


def test_a_move_gets_work_where_the_sweep_sticks_and_it_does_not():
    stuck = np.arange(200) < 4
    rates, _ = policy(200, 3, np.where(stuck, 1e-3, 0.8), 0.3)
    assert rates[stuck].min() > 20 * rates[~stuck].max()
    assert policy(30, 10, 1e-4, 0.01)[0].min() > 3
    assert policy(30, 10, 0.8, 0.9)[0].max() < 0.1
    assert policy(30, 10, 1e-4, 1e-4)[0].max() < 0.1


@pytest.mark.parametrize("size", [16, 40, 256, 1000])
def test_the_work_of_an_iteration_has_no_cliff(size):
    below, above = (policy(x, 6, 0.02, 0.2)[1] for x in (size, size + 1))
    assert 0.75 < above / below < 1.33


def test_a_wide_dense_table_keeps_its_iterations_short():
    assert policy(600, 130, 1e-3, 0.2)[1] < 25 * effort.inversion_work(600)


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

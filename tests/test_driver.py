"""The time budget, Ctrl-C, and a checkpoint that is another run's."""

import shutil
import signal
import warnings

import pytest

import ggmsel
from ggmsel import driver
from ggmsel.cli import main
from ggmsel.draws.diagnostics import Check
from ggmsel.rows.reader import Reader
from ggmsel.sampling.control.plan import Plan
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.single import job
from ggmsel.storage import disk
from tests.fits import QUIET, chain_fit, table, unchecked
from tests.storage.released_calls import CALLS, DATA


@pytest.fixture
def clock(monkeypatch):
    """A clock on which an iteration takes a second, and the first stretch ``compiling`` more."""
    clock, advance = {"now": 0, "compiling": 0}, Run.advance

    def timed(run, *rest):
        count = advance(run, *rest)
        clock["now"] += count + clock.pop("compiling", 0)
        return count

    monkeypatch.setattr(Run, "advance", timed)
    monkeypatch.setattr(driver, "monotonic", lambda: clock["now"])
    return clock


def hurried(seconds):
    with pytest.warns(UserWarning, match="time budget"):
        return unchecked(ggmsel.fit, table(), warmup=2000, draws=4000, time_budget=seconds).settings


def test_warm_up_gets_half_of_what_compiling_leaves(clock):
    clock["compiling"] = 1400
    settings = hurried(2000)
    assert (settings["warmup"], settings["draws"]) == pytest.approx((300, 300), abs=64)


def test_the_budget_counts_from_the_call(clock, monkeypatch):
    of_table = Reader.of_table

    def slowly(*arguments, **options):
        clock["now"] += 1400
        return of_table(*arguments, **options)

    monkeypatch.setattr(Reader, "of_table", slowly)
    hurried(2000)
    assert clock["now"] == pytest.approx(2000, abs=64)


@pytest.fixture
def interrupt(monkeypatch):
    """Presses Ctrl-C during the first stretch that leaves a run with at least so many draws."""
    advance = Run.advance

    def at(draws):
        def interrupting(run, *rest):
            count = advance(run, *rest)
            if run.trace.length >= draws:
                monkeypatch.setattr(Run, "advance", advance)
                signal.raise_signal(signal.SIGINT)
            return count

        monkeypatch.setattr(Run, "advance", interrupting)

    return at


@pytest.mark.parametrize("draws", [8, 32], ids=["midway", "in its last stretch"])
def test_ctrl_c_in_the_first_of_two_jobs_promises_no_result(interrupt, draws):
    interrupt(draws)
    with warnings.catch_warnings(record=True, action="always") as caught:
        with pytest.raises(KeyboardInterrupt):
            unchecked(ggmsel.fit_groups, table(120), [0, 1] * 60, link="none", warmup=8, draws=32)
        assert not [x for x in caught if "Interrupted" in str(x.message)]


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("flags", [["--exclude", "arm"], ["--groups", "arm", "--link", "none"]])
def test_the_command_answers_ctrl_c_with_one_line(interrupt, flags, tmp_path, capsys):
    table(120).assign(arm=["u", "v"] * 60).to_csv(tmp_path / "table.csv", index=False)
    interrupt(8)
    assert main(["fit", str(tmp_path / "table.csv"), "--out", str(tmp_path / "out"), *flags]) == 130
    [line] = capsys.readouterr().err.splitlines()
    assert "Repeat the command" in line
    assert [x.name for x in (tmp_path / "out").iterdir()] == ["checkpoint.nc"]


def test_two_fits_cannot_share_a_checkpoint(tmp_path):
    with disk.sole_writer(tmp_path / "run.nc"), pytest.raises(OSError, match="Another run"):
        ggmsel.fit(table(), checkpoint=tmp_path / "run.nc")


@pytest.mark.parametrize(
    ("name", "choice"), [("groups", {"link": "shared"}), ("mixture", {"model": "related"})]
)
def test_a_first_checkpoint_is_not_passed_off_as_a_later_model(name, choice, tmp_path):
    path = shutil.copy(DATA / f"format1_checkpoint_{name}.nc", tmp_path)
    with pytest.raises(ggmsel.DataError, match=r"from ggmsel 0\.1"):
        CALLS[name](checkpoint=path, **choice)


@pytest.mark.parametrize("value", [2.0, 100.0], ids=["within reach", "out of reach"])
def test_chains_that_do_not_converge_use_all_of_a_time_budget(clock, monkeypatch, value):
    monkeypatch.setattr(job, "choose_plan", lambda *_: Plan(8, 32, 128, gives_up=True))
    monkeypatch.setattr(job.SingleJob, "checks", lambda *_: [Check("error", value, 1, 0)])
    assert unchecked(ggmsel.fit, table()).settings["draws"] == (128 if value == 2 else 32)
    with pytest.warns(UserWarning, match="time budget"):
        draws = unchecked(ggmsel.fit, table(), time_budget=700).settings["draws"]
    assert draws == pytest.approx(700, abs=64)


def test_a_time_budget_prolongs_neither_converged_chains_nor_a_given_length(clock):
    assert unchecked(ggmsel.fit, table(), draws=8, time_budget=10**6).settings["draws"] == 8
    assert ggmsel.fit(table(300), time_budget=10**6, **QUIET).edges().equals(chain_fit().edges())

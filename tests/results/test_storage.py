import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ggmsel
from ggmsel.sampling.control.run import Run
from tests.fits import QUIET, chain_fit, mixture_fit, table, unchecked

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved(tmp_path):
    chain_fit().save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def same(first, second):
    return first.edges().equals(second.edges()) and first.precision.equals(second.precision)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_saved_fit_comes_back_whole_and_arviz_opens_it(saved):
    import arviz as az

    fit, loaded = chain_fit(), ggmsel.load(saved)
    assert same(fit, loaded)
    assert loaded.settings == fit.settings
    assert loaded.data.equals(fit.data)
    assert loaded.covariance.equals(fit.covariance)
    assert loaded.summary() == fit.summary()
    draws = az.from_netcdf(saved).posterior["partial_correlation"]
    assert np.array_equal(draws, fit.to_inference_data().posterior["partial_correlation"])


def test_a_saved_mixture_comes_back_whole_and_goes_on(tmp_path):
    fit = mixture_fit()
    fit.save(tmp_path / "mixture.nc")
    loaded = ggmsel.load(tmp_path / "mixture.nc")
    assert np.array_equal(loaded.coclustering, fit.coclustering)
    assert loaded.imputed().equals(fit.imputed())
    assert same(*(x.extend(8, **QUIET).components[0] for x in (fit, loaded)))


def test_labels_that_are_not_text_survive(tmp_path):
    frame = table().set_axis([1, 2.5, ("a", 1), "é", np.int64(7)], axis=1)
    unchecked(ggmsel.fit, frame, draws=8).save(tmp_path / "fit.nc")
    assert list(ggmsel.load(tmp_path / "fit.nc").precision.columns) == list(frame.columns)


def test_extending_gives_the_longer_run_and_leaves_the_original_alone():
    short = unchecked(ggmsel.fit, table(), draws=128)
    before = short.edges()
    assert same(short.extend(896, **QUIET), ggmsel.fit(table(), draws=1024, **QUIET))
    assert short.edges().equals(before)


def test_a_long_run_of_its_own_length_thins_what_it_stores():
    longer = chain_fit().extend(4000, **QUIET)
    every = ggmsel.fit(table(300), draws=5024, **QUIET)
    kept, whole = (
        x.to_inference_data().posterior["partial_correlation"].to_numpy() for x in (longer, every)
    )
    assert np.array_equal(kept, whole[:, ::4])
    assert np.allclose(longer.edge_probability, every.edge_probability)


@pytest.mark.parametrize("name", ["fit", "copula", "groups", "mixture"])
def test_files_of_format_1_open(name):
    expected = json.loads((DATA / "format1.json").read_text())[name]
    result = ggmsel.load(DATA / f"format1_{name}.nc")
    graph = {"groups": lambda: result.groups["b"], "mixture": lambda: result.components[1]}.get(
        name, lambda: result
    )()
    assert np.allclose(graph.precision, expected["precision"])
    assert np.allclose(graph.edge_probability, expected["edge_probability"])
    assert result.summary()


def test_a_file_of_format_1_goes_on():
    assert unchecked(ggmsel.load(DATA / "format1_fit.nc").extend, 8).settings["draws"] == 24


def test_ctrl_c_keeps_the_draws_and_the_checkpoint_resumes(tmp_path, monkeypatch):
    advance, options = Run.advance, {"draws": 1000, "checkpoint": tmp_path / "run.nc"}

    def interrupt_at(iteration):
        def interrupting(run, *rest):
            if run.iteration >= iteration:
                signal.raise_signal(signal.SIGINT)
            return advance(run, *rest)

        monkeypatch.setattr(Run, "advance", interrupting)

    interrupt_at(50)
    with pytest.raises(KeyboardInterrupt):
        unchecked(ggmsel.fit, table(), **options)
    with pytest.raises(ggmsel.DataError, match="warm-up"):
        ggmsel.load(options["checkpoint"])
    interrupt_at(400)
    with pytest.warns(UserWarning, match="Interrupted"):
        partial = unchecked(ggmsel.fit, table(), **options)
    monkeypatch.undo()
    assert 150 < partial.settings["draws"] < 1000
    assert same(partial, ggmsel.load(options["checkpoint"]))
    assert same(ggmsel.fit(table(), **options, **QUIET), ggmsel.fit(table(), draws=1000, **QUIET))
    with pytest.raises(ggmsel.DataError, match="not a checkpoint of this"):
        ggmsel.fit(table(seed=1), **options)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "run.nc"
    script = (
        "import sys, ggmsel, tests.fits\n"
        "ggmsel.driver._CHECKPOINT_SECONDS = 0\n"
        "ggmsel.fit(tests.fits.table(), draws=4000, checkpoint=sys.argv[1], progress=False)"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=DATA.parents[1]) as child:
        # The checkpoint is rewritten all the time, so the kill is likely to land in a write.
        while child.poll() is None and not (path.exists() and path.stat().st_size > 200_000):
            time.sleep(0.01)
        child.kill()
    assert 0 < ggmsel.load(path).settings["draws"] < 4000
    resumed = ggmsel.fit(table(), draws=4000, checkpoint=path, **QUIET)
    assert same(resumed, ggmsel.fit(table(), draws=4000, **QUIET))

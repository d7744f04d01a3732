import jax
import numpy as np
import pytest

import ggmsel
from ggmsel import approximation
from ggmsel.sampling.single import wide_starts

SIZE = 12
TRUTH = ggmsel.simulate.precision("banded", SIZE)
ROWS = ggmsel.simulate.rows(TRUTH, 300, seed=1)


class StartedError(Exception):
    """Carries the run out of `fit` before anything is sampled."""


@pytest.fixture
def start(monkeypatch):
    def stop(jobs, *_):
        raise StartedError(jobs[0].start())

    def run(**options):
        with pytest.raises(StartedError) as caught:
            ggmsel.fit(ROWS, **options)
        return caught.value.args[0]

    monkeypatch.setattr(wide_starts, "LEAST_SIZE", SIZE)
    monkeypatch.setattr("ggmsel.driver.sample", stop)
    return run


@pytest.mark.slow
def test_the_chains_start_near_the_answer_but_apart(start):
    run = start()
    edges = np.array([chain.graph.correlation != 0 for chain in run.chains])
    assert run.plan.warmup == wide_starts.WARMUP < run.plan.longest_warmup
    assert edges[:, TRUTH != 0].mean() > 0.95
    assert edges[0].sum() < edges[-1].sum()
    assert all(np.linalg.eigvalsh(chain.graph.correlation)[0] > 0 for chain in run.chains)
    assert start(warmup=9).plan.warmup == 9


def test_a_saved_run_finds_the_same_arrays_without_approximating(start, monkeypatch):
    def layout(run):
        return jax.tree.map(lambda x: (np.shape(x), np.asarray(x).dtype.name), run.chains)

    run = start()
    monkeypatch.delattr(approximation, "run")
    assert layout(run.job.start(run.sampler.moves)) == layout(run)


@pytest.mark.slow
def test_forced_and_forbidden_edges_hold_from_the_start(start):
    inclusion = np.full((SIZE, SIZE), 0.2)
    inclusion[[0, 1, 0, 7], [1, 0, 7, 0]] = 0, 0, 1, 1
    run = start(prior=ggmsel.Prior(inclusion=inclusion))
    assert run.plan.warmup == wide_starts.WARMUP
    assert all(x.graph.correlation[0, 1] == 0 != x.graph.correlation[0, 7] for x in run.chains)


def test_without_a_usable_approximation_the_usual_starts_serve(start, monkeypatch):
    assert start(prior=ggmsel.Prior(structure="communities")).plan.warmup == 250

    def broken(*arguments, run=approximation.run):
        state, info = run(*arguments)
        return state._replace(score=state.score * np.nan), info

    monkeypatch.setattr(approximation, "run", broken)
    assert start().plan.warmup == 250

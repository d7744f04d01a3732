"""Where a fit runs, what it says of that, and what happens when a device fails it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ggmsel
from ggmsel.hardware import for_accelerator
from ggmsel.kernels.tools import randomness
from ggmsel.sampling.control import memory, placement, scheduling
from ggmsel.sampling.control.placement import Hardware
from ggmsel.sampling.control.run import Run
from tests.fits import QUIET, TRUTH, chain_fit, table, unchecked


@dataclass(frozen=True)
class Card:
    number: int
    platform: str = "gpu"
    device_kind: str = "a card"
    process_index: int = 0

    def memory_stats(self):
        return {"bytes_limit": 13 * 10**9, "bytes_in_use": 10**9}


@pytest.fixture
def cards(monkeypatch):
    """Four GPUs, which are JAX's default devices."""
    found = {"cpu": jax.devices("cpu"), "gpu": [Card(x) for x in range(4)]}
    for name in "devices", "local_devices":
        monkeypatch.setattr(jax, name, lambda backend=None: found[backend or "gpu"])
    monkeypatch.setattr(memory, "available_memory", lambda: 1e12)
    return found["gpu"]


def test_chains_sweep_on_the_cpu_and_the_approximation_takes_the_gpus(cards):
    chains = Hardware().for_chains()
    assert (chains.method, chains.devices[0].platform) == ("threads", "cpu")
    assert chains.accelerator == cards[0]
    assert Hardware().for_approximation() == ("sharded", tuple(cards), None)
    assert Hardware(device="gpu").for_chains() == ("sharded", tuple(cards), None)
    assert Hardware("vectorized").for_chains() == ("vectorized", (cards[0],), None)
    assert Hardware(device="cpu").for_approximation() == placement.Placement.host()
    with jax.default_device("cpu"):
        assert (
            Hardware().for_chains() == Hardware().for_approximation() == placement.Placement.host()
        )


def test_each_device_must_hold_its_own_share(cards):
    shape = memory.Shape(100, 4000, 8, None)  # 4 GB a chain
    memory.require(shape, Hardware(device="gpu").for_chains())
    memory.require(shape, Hardware(device="cpu").for_chains())
    for hardware, chains in (Hardware("vectorized"), 8), (Hardware(device="gpu"), 9):
        with pytest.raises(ggmsel.DataError, match=r"each device's memory, and 12\.0 GB is free"):
            memory.require(shape._replace(chains=chains), hardware.for_chains())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "gpu"}, "finds no device of the kind 'gpu'"),
        ({"device": "split"}, "needs an accelerator"),
        ({"device": 0}, "device must be"),
    ],
)
def test_a_device_that_is_not_there_is_named(options, message, monkeypatch):
    monkeypatch.setattr(placement, "_local", lambda platform: [])
    with jax.default_device("cpu"), pytest.raises(ValueError, match=message):
        ggmsel.fit(table(), **options)


def test_a_result_and_its_file_and_its_report_say_where_it_ran(tmp_path):
    ggmsel.write_report(chain_fit(), tmp_path / "report.html")
    chain_fit().save(tmp_path / "fit.nc")
    settings = ggmsel.load(tmp_path / "fit.nc").settings
    assert (settings["device"], settings["hardware"]) == ("cpu", "the CPU")
    assert "It ran on the CPU." in (tmp_path / "report.html").read_text()


def test_a_device_out_of_memory_is_explained_and_the_checkpoint_resumes(tmp_path, monkeypatch):
    advance, options = Run.advance, {"warmup": 16, "draws": 40, "checkpoint": tmp_path / "x.nc"}
    begun = []

    def failing(run, *arguments):
        if run.iteration >= 32:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return advance(run, *arguments)

    monkeypatch.setattr(Run, "advance", failing)
    with pytest.raises(ggmsel.DataError, match=r"ran out of memory.*device='cpu'"):
        unchecked(ggmsel.fit, table(), **options)
    monkeypatch.setattr(
        Run, "advance", lambda x, *y: (begun.append(x.iteration), advance(x, *y))[1]
    )
    resumed = unchecked(ggmsel.fit, table(), **options)
    assert begun[0] == 32
    expected = unchecked(ggmsel.fit, table(), warmup=16, draws=40)
    np.testing.assert_array_equal(resumed.precision, expected.precision)


@pytest.mark.parametrize("dtype", ["uint32", "uint64"])
@pytest.mark.parametrize("shape", [(), (2,), (7,), (3, 4), (3, 5), (5, 2, 3)], ids=str)
def test_an_accelerator_gets_the_same_random_bits_without_a_loop(shape, dtype, float64):
    def drawn():
        bits = jax.vmap(lambda key: randomness._bits(key, 3, shape, jnp.dtype(dtype)))
        keys = jax.random.split(jax.random.key(1), 3)
        return jax.jit(bits)(keys), "scan" in str(jax.make_jaxpr(bits)(keys))

    expected, looped = drawn()
    with for_accelerator(True):
        found, still_looped = drawn()
    np.testing.assert_array_equal(found, expected)
    assert looped
    assert not still_looped


@pytest.mark.slow
def test_fits_in_one_batch_match_fits_in_turn(monkeypatch):
    sizes, map_chains = [], scheduling.map_chains
    monkeypatch.setattr(
        scheduling, "map_chains", lambda *x: (sizes.append(len(x[1])), map_chains(*x))[1]
    )
    model = ggmsel.Model(cells=ggmsel.parts.Gaussian())
    fit = unchecked(ggmsel.fit, table(), chains=2, warmup=16, draws=16, sampler="griddy")
    priors = [ggmsel.Prior(slab_scale=x) for x in (0.1, 0.4)]

    def found(method):
        return (
            model.calibrate(2, chains=2, warmup=16, draws=16, chain_method=method),
            unchecked(fit.sensitivity, priors, chain_method=method).filter(like="probability"),
        )

    expected = found("threads")
    assert not sizes
    with for_accelerator(True):
        for first, second in zip(found("vectorized"), expected, strict=True):
            np.testing.assert_allclose(first, second, atol=1e-6)
    assert max(sizes) == 4


def test_a_batch_of_planned_studies_matches_them_in_turn():
    expected = ggmsel.plan(TRUTH, 80, replicates=3)
    with for_accelerator(True):
        np.testing.assert_allclose(ggmsel.plan(TRUTH, 80, replicates=3), expected, atol=1e-6)


def test_many_short_chains_converge_to_the_answer_of_few_long_ones():
    fit = ggmsel.fit(table(300), chains=128, warmup=64, draws=16, **QUIET)
    assert fit.converged
    assert fit.edges()["settled"].all()
    assert fit.diagnostics["check"].str.startswith("nested R-hat").any()
    assert fit.chain_edge_probability.shape[0] == 128
    np.testing.assert_allclose(fit.edge_probability, chain_fit().edge_probability, atol=0.05)
    assert not unchecked(ggmsel.fit, table(300), chains=128, warmup=0, draws=1).converged

"""Chains whose rows are on another device make the same draws, and little crosses between them."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ggmsel
from ggmsel.hardware import each, on_host
from ggmsel.sampling.control import scheduling
from ggmsel.sampling.control.partition import partition
from ggmsel.sampling.control.placement import Hardware, Placement
from ggmsel.sampling.control.split import partition_of
from tests.fits import table, two_groups, unchecked
from tests.sampling.test_devices import assert_same_draws

WORKER = """
import sys, jax
jax.config.update("jax_num_cpu_devices", 2)
from tests.sampling.test_split import fitted
places, put = set(), jax.device_put
jax.device_put = lambda x, device=None: (places.add(device), put(x, device))[1]
for name, result in fitted("split").items():
    result.save(f"{sys.argv[1]}/{name}.nc")
assert jax.devices()[1] in places
"""


def fitted(device):
    short = {"chains": 2, "warmup": 10, "draws": 10, "device": device}
    rows, labels = two_groups()
    return {
        "ranks": unchecked(ggmsel.fit, table(), copula=True, sampler="griddy", **short),
        "groups": unchecked(ggmsel.fit_groups, rows, labels, tails="student", **short),
        "mixture": unchecked(ggmsel.fit_mixture, rows, 2, **short),
    }


@pytest.mark.slow
def test_a_split_over_two_devices_matches_one_device(tmp_path):
    subprocess.run(
        [sys.executable, "-c", WORKER, tmp_path], cwd=Path(__file__).parents[2], check=True
    )
    for name, expected in fitted("cpu").items():
        found = ggmsel.load(tmp_path / f"{name}.nc")
        assert_same_draws(found, expected)
        first = next(iter(getattr(found, "groups", {"": found}).values()))
        assert first.settings["device"] == "split"


def marked(owned, shared):
    total = jnp.sum(owned[0] * shared)
    with on_host():
        factor = jnp.tanh(total + owned[1])
    return owned[0] * factor, factor


def trapped(owned, shared):
    return each(lambda x: marked(x, shared), jax.tree.map(lambda x: x[None], owned))


def test_a_function_is_cut_at_its_marks_and_only_what_is_read_crosses():
    arguments = (np.ones(50, np.float32), np.float32(1)), np.ones(50, np.float32)
    parts = partition(marked, *arguments)
    assert [x.on_host for x in parts.programs] == [False, True, False]
    assert parts.is_clean
    assert parts.longest_on_host == 0
    assert not partition(trapped, *arguments).is_clean


def tall(rows, **arguments):
    values = np.random.default_rng(0).poisson(9, (rows, 12))
    return ggmsel.Model.from_arguments(**arguments)._start(values, 0)


@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
def test_an_offered_split_is_taken_only_for_many_latent_cells(monkeypatch):
    monkeypatch.setattr(Hardware, "accelerator", card := jax.devices()[0])
    large = tall(25_000, copula=True)
    assert scheduling.place(large, Hardware()).accelerator is card
    for run in tall(500, copula=True), tall(25_000, tails="gaussian"):
        assert scheduling.place(run, Hardware()) == Placement.host()
    assert scheduling.place(large, Hardware(device="cpu")) == Placement.host()

    stretch, owned, span = large.next_stretch()
    with jax.enable_x64(True):
        [sweep] = (x for x in partition_of(stretch, owned[0], span).programs if x.on_host)
    assert max(x.size for x in sweep.shapes[0]) == 12**2

    monkeypatch.setattr("ggmsel.sampling.control.memory.device_memory", lambda _: 10**6)
    assert scheduling.place(large, Hardware()) == Placement.host()

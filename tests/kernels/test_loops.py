import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ggmsel
from ggmsel import models
from ggmsel.kernels import base, griddy, regression
from ggmsel.kernels.rows import Latent, RowState
from ggmsel.kernels.rows.gaps import Gaps
from ggmsel.kernels.tools import loops
from ggmsel.kernels.tools.loops import in_place
from ggmsel.kernels.tuning import initial_tuning

on_cpu = pytest.mark.skipif(
    jax.default_backend() != "cpu", reason="reads the CPU compiler's output"
)


def test_in_place_updates_once_and_only_where_wanted():
    update = jax.vmap(lambda wanted: in_place(lambda old: old + 1, jnp.zeros((2, 2)), wanted))
    result = update(jnp.array([True, False]))
    np.testing.assert_array_equal(result, [np.ones((2, 2)), np.zeros((2, 2))])


def copies_in_loops(function, inputs, shape):
    program = jax.jit(function).lower(*inputs).compile().as_text()
    names = set(re.findall(r"body=(%[\w.\-]+)", program))
    bodies = [part for part in program.split("\n\n") if part.partition(" ")[0] in names]
    assert bodies
    return re.findall(rf"f64\[{shape[0]},{shape[1]}\]\S* copy\(", "".join(bodies))


@on_cpu
@pytest.mark.parametrize("module", [griddy, regression])
def test_no_inner_loop_copies_a_whole_matrix(module):
    size = 200
    with jax.enable_x64(True):
        prior = ggmsel.Prior().for_kernels(size)
        statistics = models.Statistics(50 * jnp.eye(size), jnp.asarray(50.0))
        inputs = jax.random.key(0), base.init(models.initial_graph(size, prior)), statistics, prior
        if module is not griddy:
            inputs += (initial_tuning(statistics),)
        assert not copies_in_loops(module.build_kernel(), inputs, (size, size))


@on_cpu
def test_redrawing_one_variables_cells_copies_no_whole_table():
    cells = np.ones((10, 300))
    with jax.enable_x64(True):
        scene = RowState(Latent(cells), cells, cells[0], np.eye(len(cells)))
        gaps = Gaps(cells > 0, np.arange(3), None)
        assert not copies_in_loops(Gaps.update, (gaps, jax.random.key(0), scene), cells.shape)


def test_under_vmap_an_update_that_no_chain_wants_is_not_run():
    calls = []

    def update(value):
        jax.debug.callback(calls.append, value)
        return value + 1

    batched = jax.vmap(lambda wanted, value: loops.only_if(wanted, update, value))
    assert batched(jnp.array([False, False]), jnp.zeros(2)).tolist() == [0, 0]
    jax.effects_barrier()
    assert not calls
    assert batched(jnp.array([False, True]), jnp.zeros(2)).tolist() == [0, 1]


def test_under_vmap_each_chain_stops_in_its_own_time_and_the_scratch_is_not_copied():
    def count_to(end):
        def trip(state):
            return state[0] + 1, loops.put(state[1], state[0], 1.0 + state[0])

        start = jnp.int32(0), jnp.zeros(77)
        return loops.while_with_scratch(lambda x: x[0] < end, trip, start, lambda x: x[1])

    ends = jnp.array([0, 2, 5])
    counts, scratch = jax.vmap(count_to)(ends)
    assert counts.tolist() == [0, 2, 5] == [count_to(end)[0] for end in ends]
    assert scratch[2, :6].tolist() == [1, 2, 3, 4, 5, 0]
    lines = jax.jit(jax.vmap(count_to)).lower(ends).as_text().splitlines()
    assert not [line for line in lines if "select" in line and "3x77" in line]

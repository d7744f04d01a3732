"""What callers of the kernels rely on: BlackJAX's contract, `vmap`, and lowering for a GPU."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.util import run_inference_algorithm

import ggmsel
from ggmsel import kernels
from ggmsel.kernels import base
from ggmsel.kernels.tools import randomness
from ggmsel.models import (
    DirichletProcess,
    FiniteMixture,
    Mixture,
    MixturePrior,
    Statistics,
    initial_graph,
)
from tests.reference import PRIORS, as_arrays

OTHERS = "linked", "mixture", "general", "smc", "draw_prior"
GRAPH_KERNELS = [name for name in kernels.__all__ if name not in OTHERS]


def problem(size=5, rows=60):
    data = ggmsel.simulate.rows(ggmsel.simulate.precision("sparse", size, density=3 / size), rows)
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    statistics = as_arrays(Statistics(data.T @ data, rows - 1.0), jnp.result_type(float))
    prior = ggmsel.Prior().for_kernels(size)
    return statistics, prior, initial_graph(size, prior)


def lowered_for_cuda(function, *arguments):
    with jax.numpy_dtype_promotion("standard"):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    assert "xla_cpu" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)  # a GPU would round the others to TF32
    return text


@pytest.mark.parametrize("name", GRAPH_KERNELS)
def test_every_graph_kernel_lowers_for_cuda_in_single_precision(name):
    statistics, _, _ = problem(4)
    prior = as_arrays(
        PRIORS["shared"]._replace(noise_variance=PRIORS["fixed"].noise_variance), np.float32
    )
    algorithm = getattr(kernels, name).as_top_level_api(statistics, prior)

    def chain(key):
        return algorithm.step(key, algorithm.init(initial_graph(4, prior), key))

    assert "f64" not in lowered_for_cuda(jax.vmap(chain), jax.random.split(jax.random.key(0), 2))


def test_the_general_kernel_lowers_for_cuda_in_single_precision():
    _, prior, graph = problem(4)
    algorithm = kernels.general.as_top_level_api(lambda x: -jnp.sum(x**4), prior)
    chains = jax.vmap(lambda key: algorithm.step(key, algorithm.init(graph, key)))
    assert "f64" not in lowered_for_cuda(chains, jax.random.split(jax.random.key(0), 2))


@pytest.mark.parametrize("clusters", [DirichletProcess(1.0), FiniteMixture(1.0, 12.0, 6.0)])
def test_the_mixture_kernel_lowers_for_cuda(clusters):
    _, prior, graph = problem()
    prior = MixturePrior(prior, as_arrays(clusters, np.float32))
    algorithm = kernels.mixture.as_top_level_api(jnp.ones((9, 5)), prior)
    graphs = jax.tree.map(lambda x: jnp.stack([x] * 3), graph)
    start = Mixture(jnp.zeros(9, jnp.int32), graphs, jnp.zeros((3, 5)), jnp.eye(5), jnp.ones(()))
    chains = jax.vmap(lambda key: algorithm.step(key, algorithm.init(start)))
    assert "f64" not in lowered_for_cuda(chains, jax.random.split(jax.random.key(0), 2))


def test_blackjax_runs_the_kernel_and_vmap_gives_each_chain_its_own_draws(float64):
    statistics, prior, graph = problem()
    algorithm = kernels.gibbs.as_top_level_api(statistics, prior, ("regression",))

    def chain(key):
        return run_inference_algorithm(key, algorithm, 20, initial_position=graph)[1][0].position

    keys = jax.random.split(jax.random.key(0), 2)
    together, alone = jax.jit(jax.vmap(chain))(keys), jax.jit(chain)(keys[1])
    assert np.allclose(together.correlation[1], alone.correlation)
    assert not np.allclose(together.correlation[0], alone.correlation)


def test_sequential_steps_follow_edges_plus_columns_under_vmap():
    """A sweep's steps are its columns and its visits; `vmap` waits at most for their sum."""
    size = 150
    statistics, prior, graph = problem(size, 2 * size)
    kernel = partial(kernels.gibbs.build_kernel(), statistics=statistics, prior=prior)

    def chain(key):
        return jax.lax.scan(
            lambda state, key: kernel(key, state), base.init(graph), randomness.split(key, 15)
        )

    state, info = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 2))
    edges = (np.count_nonzero(state.position.correlation, axis=(1, 2)) - size) / 2
    assert np.all(info.positive_definite)
    assert np.all(edges > size / 2)
    assert np.all(info.visits[:, -1] < 1.5 * (edges + size))


def test_lost_definiteness_is_reported_and_leaves_no_nan():
    """In single precision a pair this close cannot be factorised reliably."""
    scatter = 1e7 * np.array([[1, 1 - 1e-9, 0], [1 - 1e-9, 1, 0], [0, 0, 1]])
    _, prior, graph = problem(3)
    algorithm = kernels.griddy.as_top_level_api(
        as_arrays(Statistics(scatter, 1e7), np.float32), prior
    )
    state = algorithm.init(graph._replace(scales=jnp.array([3e4, 3e4, 1.0])))
    keys = jax.random.split(jax.random.key(0), 200)
    state, _ = jax.lax.scan(lambda state, key: algorithm.step(key, state), state, keys)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(state))

    # A wrong inverse lets the sweep leave the positive-definite matrices, as rounding might.
    wide = prior._replace(slab_scale=jnp.float32(50), inclusion=jnp.float32(0.999))
    nothing = as_arrays(Statistics(np.zeros((3, 3)), 0.0), np.float32)
    step, sound = jax.jit(kernels.griddy.as_top_level_api(nothing, wide).step), base.init(graph)
    assert step(keys[0], sound)[1].positive_definite
    undone, info = step(keys[0], sound._replace(inverse=sound.inverse / 100))
    assert not info.positive_definite
    assert np.array_equal(undone.position.correlation, graph.correlation)
    assert np.array_equal(info.edge_estimate, graph.correlation != 0)

    kept, valid = base.refresh(state, state.position._replace(correlation=jnp.ones((3, 3))))
    assert not valid
    assert np.array_equal(kept.position.correlation, state.position.correlation)


def test_the_sweep_carries_its_inverse_and_repairs_one_that_has_drifted(float64):
    statistics, prior, graph = problem(21)
    step = jax.jit(kernels.griddy.as_top_level_api(statistics, prior).step)
    state = base.init(graph)
    for turn, key in enumerate(jax.random.split(jax.random.key(0), 40)):
        if turn == 20:
            state = state._replace(inverse=state.inverse + 1e-7)
        state, _ = step(key, state)
        correlation = np.asarray(state.position.correlation)
        assert np.abs(state.inverse - np.linalg.inv(correlation)).max() < 1e-9
        assert abs(state.log_det - np.linalg.slogdet(correlation)[1]) < 1e-9


def test_uniforms_are_inside_the_open_interval_and_streams_differ():
    key = jax.random.key(0)
    keys = [key, *randomness.split(key, 2), randomness.fold_in(key, 0), randomness.fold_in(key, 1)]
    draws = np.array([randomness.uniforms(x, (20_000,), np.float32) for x in keys])
    assert 0 < draws.min() < draws.max() < 1
    assert np.abs(draws.mean(axis=1) - 0.5).max() < 4.5 / np.sqrt(12 * 20_000)
    assert np.abs(np.triu(np.corrcoef(draws), 1)).max() < 4.5 / np.sqrt(20_000)

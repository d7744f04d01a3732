"""Run one function for every chain: in threads, vectorised, or sharded over devices."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggmsel.compiling import compiled_for, current_device

ChainMethod = Literal["auto", "threads", "vectorized", "sharded"]
ChainFunction = Callable[[Any, Any], Any]  # of what a chain owns, and what all chains share

Patience = Callable[[], bool]  # asked a few times a second whether to go on waiting

_POLL_SECONDS = 0.25


class AbandonedError(Exception):
    """The caller stopped waiting for the chains, which finish unseen."""


def choose_method(method: str) -> str:
    if method in ("threads", "vectorized", "sharded"):
        return method
    if method != "auto":
        raise ValueError(
            f"chain_method must be 'auto', 'threads', 'vectorized' or 'sharded', not {method!r}"
        )
    if jax.device_count() > 1 and jax.config.values["jax_default_device"] is None:
        return "sharded"
    return "threads" if current_device().platform == "cpu" else "vectorized"


def map_chains(
    function: ChainFunction,
    owned: Sequence[Any],
    shared: Any,
    method: str,
    patience: Patience = lambda: True,
) -> list[Any]:
    """``[function(x, shared) for x in owned]`` in double precision, as NumPy trees.

    ``function`` is compiled once per shape, so it must be hashable and long-lived.
    """
    pool, device = (
        ThreadPoolExecutor(min(len(owned), _cores())),
        jax.config.values["jax_default_device"],
    )

    def in_worker(task: Callable[..., Any], *arguments: Any) -> Any:
        with jax.enable_x64(True), jax.default_device(device):  # both are local to a thread
            return task(*arguments)

    def results(task: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        futures: list[Future[Any]] = [
            pool.submit(in_worker, task, *x) for x in zip(*columns, strict=True)
        ]
        while wait(futures, _POLL_SECONDS).not_done:
            if not patience():
                raise AbandonedError
        return [future.result() for future in futures]

    try:
        if method == "threads":
            # Compile once: threads that met an uncompiled function would each compile it.
            return results(*results(_prepared, [function], owned[:1], [shared]), owned)
        [outputs] = results(_together, [function], [owned], [shared], [method])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return [jax.tree.map(lambda x, i=i: x[i], outputs) for i in range(len(owned))]


def _together(function: ChainFunction, owned: Sequence[Any], shared: Any, method: str) -> Any:
    if method == "vectorized":
        return _prepared(_vectorized(function), stacked := _stack(owned), shared)(stacked)
    return jax.tree.map(np.asarray, _on_mesh(function, owned, shared))


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@functools.cache
def _vectorized(function: ChainFunction) -> Any:
    return jax.vmap(function, in_axes=(0, None))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _prepared(function: ChainFunction, example: Any, shared: Any) -> Callable[[Any], Any]:
    """The compiled function of what a chain owns."""
    shared = jax.device_put(shared)
    compiled = compiled_for(function, example, shared)
    return lambda chain: jax.tree.map(np.asarray, compiled(chain, shared))


@functools.cache
def _sharded(function: ChainFunction, mesh: Mesh) -> Any:
    def on_device(owned: Any, shared: Any) -> Any:
        if jax.default_backend() == "cpu":
            return jax.lax.map(lambda chain: function(chain, shared), owned)
        return jax.vmap(function, in_axes=(0, None))(owned, shared)

    split, whole = PartitionSpec("chain"), PartitionSpec()
    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    # Every process gets every chain, so all of them hold the same result.
    return jax.jit(mapped, out_shardings=NamedSharding(mesh, whole))


def _on_mesh(function: ChainFunction, owned: Sequence[Any], shared: Any) -> Any:
    mesh = Mesh(jax.devices(), ("chain",))
    padded = [*owned, *[owned[0]] * (-len(owned) % mesh.size)]

    def place(tree: Any, *axes: str) -> Any:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays
        )

    return _sharded(function, mesh)(place(_stack(padded), "chain"), place(shared))

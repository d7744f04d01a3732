"""Run one function for every chain: in threads, vectorised, sharded, or split over two devices."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggmsel.compiling import compiled_for, compiler_options
from ggmsel.hardware import each, for_accelerator
from ggmsel.sampling.control.placement import Placement
from ggmsel.sampling.control.split import run_split

ChainFunction = Callable[[Any, Any], Any]  # of what a chain owns, and what all chains share
Patience = Callable[[], bool]  # asked a few times a second whether to go on waiting

_POLL_SECONDS = 0.25


class AbandonedError(Exception):
    """The caller stopped waiting for the chains, which finish unseen."""


@contextmanager
def _workers(count: int, placement: Placement, patience: Patience) -> Iterator[Callable[..., Any]]:
    """A `map` that runs in threads, on the placement's devices and in double precision."""
    pool, batches = ThreadPoolExecutor(min(count, _cores())), for_accelerator.value

    def in_worker(task: Callable[..., Any], *arguments: Any) -> Any:
        with jax.enable_x64(True), placement.as_default(), for_accelerator(batches):
            return task(*arguments)  # all three settings are local to a thread

    def results(task: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        futures: list[Future[Any]] = [
            pool.submit(in_worker, task, *x) for x in zip(*columns, strict=True)
        ]
        while wait(futures, _POLL_SECONDS).not_done:
            if not patience():
                raise AbandonedError
        return [future.result() for future in futures]

    try:
        yield results
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def map_chains(
    function: Any,
    owned: Sequence[Any],
    shared: Any,
    placement: Placement,
    patience: Patience = lambda: True,
) -> list[Any]:
    """``[function(x, shared) for x in owned]`` in double precision, as NumPy trees.

    ``function`` is compiled once per shape, so it must be hashable and long-lived. Only a `Stretch`
    can be split.
    """
    with _workers(len(owned), placement, patience) as results:

        def in_threads(function: ChainFunction, owned: Sequence[Any], shared: Any) -> list[Any]:
            # Compile once: threads that met an uncompiled function would each compile it.
            return results(*results(_prepared, [function], owned[:1], [shared]), owned)

        if placement.accelerator is not None:
            with jax.enable_x64(True), placement.as_default():
                return run_split(function, owned, shared, placement.accelerator, in_threads)
        if placement.method == "threads":
            return in_threads(function, owned, shared)
        [outputs] = results(_together, [function], [owned], [shared], [placement])
    return [jax.tree.map(lambda x, i=i: x[i], outputs) for i in range(len(owned))]


def _together(function: ChainFunction, owned: Sequence[Any], shared: Any, where: Placement) -> Any:
    if where.method == "vectorized":
        return _prepared(vectorized(function), stacked := _stack(owned), shared)(stacked)
    return jax.tree.map(np.asarray, _on_mesh(function, owned, shared, where.devices))


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@functools.cache
def vectorized(function: ChainFunction) -> Any:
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
        return each(lambda chain: function(chain, shared), owned)

    split, whole = PartitionSpec("chain"), PartitionSpec()
    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    first = mesh.devices.flat[0]
    options = {} if first.platform == "cpu" else compiler_options(first)
    # Every process gets every chain, so all of them hold the same result.
    return jax.jit(mapped, out_shardings=NamedSharding(mesh, whole), compiler_options=options)


def _on_mesh(function: ChainFunction, owned: Sequence[Any], shared: Any, devices: Any) -> Any:
    mesh = Mesh(devices, ("chain",))
    padded = [*owned, *[owned[0]] * (-len(owned) % mesh.size)]

    def place(tree: Any, *axes: str) -> Any:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays
        )

    return _sharded(function, mesh)(place(_stack(padded), "chain"), place(shared))

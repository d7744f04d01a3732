"""Run one function for every chain: in threads, vectorised, or sharded over devices."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

ChainMethod = Literal["auto", "threads", "vectorized", "sharded"]
ChainFunction = Callable[[Any, Any], Any]  # of what a chain owns, and what all chains share


def choose_method(method: str) -> str:
    if method in ("threads", "vectorized", "sharded"):
        return method
    if method != "auto":
        raise ValueError(
            f"chain_method must be 'auto', 'threads', 'vectorized' or 'sharded', not {method!r}"
        )
    if jax.device_count() > 1:
        return "sharded"
    return "threads" if jax.default_backend() == "cpu" else "vectorized"


def map_chains(
    function: ChainFunction, owned: Sequence[Any], shared: Any, method: str
) -> list[Any]:
    """``[function(x, shared) for x in owned]`` in double precision, as NumPy trees.

    ``function`` is compiled once per shape, so it must be hashable and long-lived.
    """
    with jax.enable_x64(True):
        if method == "threads":
            return _in_threads(function, owned, shared)
        if method == "vectorized":
            outputs = _vectorized(function)(_stack(owned), shared)
        else:
            outputs = _on_mesh(function, owned, shared)
        outputs = jax.tree.map(np.asarray, outputs)
    return [jax.tree.map(lambda x, i=i: x[i], outputs) for i in range(len(owned))]


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@functools.lru_cache(maxsize=64)
def _compiled(function: ChainFunction, structure: Any, shapes: tuple[Any, ...]) -> Any:
    return jax.jit(function).lower(*jax.tree.unflatten(structure, shapes)).compile()


@functools.cache
def _vectorized(function: ChainFunction) -> Any:
    return jax.jit(jax.vmap(function, in_axes=(0, None)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_threads(function: ChainFunction, owned: Sequence[Any], shared: Any) -> list[Any]:
    shared = jax.device_put(shared)
    # Compile here, once: threads that met an uncompiled function would each compile it.
    leaves, structure = jax.tree.flatten((owned[0], shared))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    compiled = _compiled(function, structure, shapes)

    def run(chain: Any) -> Any:
        with jax.enable_x64(True):  # the setting is local to a thread
            return jax.tree.map(np.asarray, compiled(chain, shared))

    with ThreadPoolExecutor(min(len(owned), _cores())) as pool:
        return list(pool.map(run, owned))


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

"""Compile a program for an H100 on a machine that has none, and read what it would launch.

This needs JAX's CUDA plugin, which `make gpu-check` installs.
"""

import functools
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from ggmsel.compiling import compiler_options
from ggmsel.hardware import for_accelerator

_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 79 * 2**30,
    "memory_bandwidth": 3350 * 10**9,
    "cuda_compute_capability": "{ major: 9 }",
    # Unless it knows that CUDA is recent, XLA makes no command buffers.
    **dict.fromkeys(
        ("driver_version", "runtime_version", "compile_time_toolkit_version"), '"12.8.0"'
    ),
}
_CONTROL = "kWhile", "kConditional", "kCommandBuffer", "kSequential"


@functools.cache
def card() -> Any:
    description = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    target = (
        f'gpu_device_info {{ {description} }} platform_name: "CUDA" '
        'device_description_str: "NVIDIA H100" runtime_version { major: 12 minor: 8 } '
        "dnn_version_info { major: 9 minor: 10 }"
    )
    topology = topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1")
    return topology.devices[0]


class Counts(NamedTuple):
    """A loop whose length depends on the data counts as one trip, and a branch as both its arms."""

    launches: int
    waits: int  # for the host to read a condition, which it need not within a command buffer
    open_loops: int  # those whose lengths depend on the data
    unbuffered_loops: int  # those of them that wait on every trip
    rounded_products: int  # those in single precision that may use TF32
    memory: int  # in bytes, by XLA's own analysis


@dataclass
class _Thunk:
    """One step of XLA's schedule for the device."""

    kind: str
    trips: int | None = 1
    inner: list["_Thunk"] = field(default_factory=list)

    def count(self, buffered: bool = False) -> tuple[int, ...]:
        """The first four fields of `Counts`."""
        if self.kind not in _CONTROL:
            return 1, 0, 0, 0
        each = [x.count(buffered or self.kind == "kCommandBuffer") for x in self.inner]
        launches, waits, loops, unbuffered = map(sum, zip((0, 0, 0, 0), *each, strict=True))
        is_open, trips = self.trips is None, self.trips or 1
        asks = not buffered and (is_open or self.kind == "kConditional")
        return (
            trips * launches,
            trips * waits + asks,
            loops + is_open,
            unbuffered + (asks & is_open),
        )


def _schedule(folder: Path, text: str) -> _Thunk:
    """The tree of thunks that XLA dumped. Each loop's length comes from the program's text."""
    known = re.findall(r'%(\S+) = .* while\(.*known_trip_count":\{"n":"(\d+)', text)
    lengths = {name: int(trips) for name, trips in known}
    [metadata] = folder.glob("*thunk_metadata.txt")
    pairs = re.findall(r'profile_annotation: "([^"]*)"\s*thunk_id: (\d+)', metadata.read_text())
    names = {int(number): name for name, number in pairs}
    dumped = max(folder.glob("*thunk_sequence*.txt"), key=lambda path: len(path.name))
    path = [(-1, _Thunk("kSequential"))]
    for indent, number, kind in re.findall(r"^( *)(\d+): (k\w+)", dumped.read_text(), re.MULTILINE):
        thunk = _Thunk(kind, lengths.get(names[int(number)]) if kind == "kWhile" else 1)
        while path[-1][0] >= len(indent):
            path.pop()
        path[-1][1].inner.append(thunk)
        path.append((len(indent), thunk))
    return path[0][1]


def counts_of(function: Callable[..., Any], *arguments: Any, **options: Any) -> Counts:
    """Compile as a fit does on a GPU, for arguments of these shapes."""
    sharding = jax.sharding.SingleDeviceSharding(card())
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(jax.typeof(x).shape, jax.typeof(x).dtype, sharding=sharding),
        arguments,
    )
    with for_accelerator(True), tempfile.TemporaryDirectory() as folder:
        lowered = jax.jit(function, keep_unused=True).lower(*shapes)
        compiled = lowered.compile(compiler_options(card()) | options | {"xla_dump_to": folder})
        schedule = _schedule(Path(folder), text := compiled.as_text())
    products = re.findall(r"= \(?f32\[.*(?: dot\(|__cublas\$(?:gemm|lt)).*", text)
    rounded = sum("highest" not in line.lower() for line in products)
    used = compiled.memory_analysis()
    memory = used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes
    return Counts(*schedule.count(), rounded, memory)

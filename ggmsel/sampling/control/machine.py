"""What a run asks of the machine: memory, and the threads of its linear algebra."""

import ctypes
import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
_PROCESS = Path("/proc/self")
# The files with limits, the file with the usage, and the counts in memory.stat that the kernel can
# reclaim. Above memory.high a process is not killed, but is throttled almost to a standstill.
_CGROUP_FILES = {
    "cgroup": (["limit_in_bytes"], "usage_in_bytes", ["total_active_file", "total_inactive_file"]),
    "cgroup2": (["max", "high"], "current", ["active_file", "inactive_file", "slab_reclaimable"]),
}


def available_memory() -> int:
    """In bytes: what the host has free, or less if a container, job or shell sets a limit."""
    rooms = [psutil.virtual_memory().available, *_room_in_cgroups(), *_room_in_process()]
    return max(min(rooms), 0)


def device_memory(devices: Iterable[Any]) -> int | None:
    """In bytes: what the fullest of these accelerators has free, or None if they are CPUs."""
    counts = [device.memory_stats() or {} for device in devices]
    rooms = [x["bytes_limit"] - x.get("bytes_in_use", 0) for x in counts if "bytes_limit" in x]
    return min(rooms, default=None)


def _cgroups() -> Iterator[tuple[str, Path]]:
    """The kind and folder of this process's memory cgroups and of all visible ones above them."""
    places = {}
    for line in os.fsdecode((_PROCESS / "cgroup").read_bytes()).splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            places["cgroup" if controllers else "cgroup2"] = Path(place)
    for line in os.fsdecode((_PROCESS / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        if (kind := system.split(" ")[0]) in places:
            root, top = (Path(_unescaped(text)) for text in mount.split(" ")[3:5])
            inside = places[kind].is_relative_to(root)  # a container may see only its own
            own = places[kind].relative_to(root) if inside else Path()
            yield from ((kind, top / folder) for folder in (own, *own.parents))


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), text)


def _number_in(file: Path) -> list[int]:
    """Its one number, or none if the file is missing or holds the limit "max"."""
    try:
        return [int(file.read_text())]
    except (OSError, ValueError):
        return []


def _room_in_cgroups() -> Iterator[int]:
    """Caches count as used there, but give way when memory is wanted."""
    with suppress(OSError, ValueError):  # a system without cgroups
        for kind, folder in _cgroups():
            limit_files, usage_file, reclaimable = _CGROUP_FILES[kind]
            counts = {}
            with suppress(OSError, ValueError):
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            limits = [x for name in limit_files for x in _number_in(folder / f"memory.{name}")]
            if "hierarchical_memory_limit" in counts:
                limits.append(int(counts["hierarchical_memory_limit"]))
            cached = sum(int(counts.get(name, 0)) for name in reclaimable)
            for used in _number_in(folder / f"memory.{usage_file}"):
                yield from (limit - used + cached for limit in limits)


def _room_in_process() -> Iterator[int]:
    """Under ``ulimit``, and in a Slurm job, whose limit need not be a cgroup's."""
    process = psutil.Process()
    used = process.memory_info()
    if sys.platform == "linux":
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    # Slurm sets one of the two, and a job inherits the other from the job that submitted it.
    # Nothing tells which is which, so the larger counts: it refuses no fit that has room.
    if megabytes := max(per_node, per_cpu * cpus):  # zero stands for the whole node
        yield megabytes * 2**20 - used.rss


def release_freed_memory() -> None:
    """Give freed memory back to the operating system, if the C library is glibc.

    Stored draws settle between the large buffers that each stretch frees. glibc then cannot reuse
    those holes and keeps their pages, which came to several gigabytes at p = 1,000.
    """
    if _TRIM is not None:
        _TRIM(ctypes.c_size_t(0))


class _Blas:
    """The limit belongs to the whole process, so only the last run to end may lift it."""

    lock = threading.Lock()
    limits = ExitStack()
    runs = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Chains already fill the cores, and threaded LAPACK on small matrices only spins."""
    with _Blas.lock:
        if not _Blas.runs:
            _Blas.limits.enter_context(threadpool_limits(1, "blas"))
        _Blas.runs += 1
    try:
        yield
    finally:
        with _Blas.lock:
            _Blas.runs -= 1
            if not _Blas.runs:
                _Blas.limits.close()

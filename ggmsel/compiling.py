"""Compile each program once, and keep it on disk for later Python processes.

JAX's own persistent cache is a setting of the whole process, has no bound by default and never
replaces a damaged entry. This one holds only the package's programs. An entry is named by a hash
of the program's text and of everything else that decides its machine code.
"""

import functools
import hashlib
import os
import platform
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from ggmsel.hardware import current_device, prefers_batches

MOST_BYTES = 2**28  # about a hundred samplers; those unused for longest are removed first
_SUFFIX = ".program"
_CHECKSUM_BYTES = 32
_ENTRY = re.compile(r"([0-9a-f]{64}|unfinished-\w{8})" + re.escape(_SUFFIX))
_COMMAND_BUFFERS = "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CONDITIONAL,WHILE"
# JAX passes these to the compiler. They differ between its versions, and are not in the text.
_EFFORT_SETTINGS = (
    "jax_optimization_level",
    "jax_memory_fitting_level",
    "jax_disable_most_optimizations",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_xla_profile_version",
)


def compiled_for(function: Callable[..., Any], *arguments: Any) -> Compiled:
    """``function`` compiled for arguments of these shapes. It must be hashable and long-lived."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(jax.typeof, leaves))
    context = jax.config.values["jax_enable_x64"], prefers_batches()
    return _compiled(function, structure, shapes, current_device(), context)


@functools.lru_cache(maxsize=128)
def _compiled(
    function: Callable[..., Any], structure: Any, shapes: tuple[Any, ...], device: Any, context: Any
) -> Compiled:
    # With the unused arguments kept, the program's text says which argument is which.
    lowered = jax.jit(function, keep_unused=True).lower(*jax.tree.unflatten(structure, shapes))
    options, folder = compiler_options(device), cache_folder()
    if folder is None:
        return _compile(lowered, options)
    path = folder / (_fingerprint(lowered, options, device) + _SUFFIX)
    # A missing, damaged or unwritable entry must never cost more than compiling does.
    with suppress(Exception):
        return _load(path, lowered, device)
    program = _compile(lowered, options)
    with suppress(Exception):
        _store(path, program)
    return program


def compiler_options(device: Any) -> dict[str, Any]:
    """The samplers are many small loops, which LLVM's costlier passes do not make faster.

    On a GPU such loops go into command buffers, where the device tests their conditions itself.
    """
    options: dict[str, Any] = {}
    if device.platform == "cpu":
        options = {
            "xla_backend_optimization_level": 2,
            "xla_llvm_disable_expensive_passes": True,
            "xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 16),
        }
        if jax.__version_info__[:2] == (0, 10):
            options["xla_cpu_use_fusion_emitters"] = False
    elif "NVIDIA" in device.device_kind:
        options = {"xla_gpu_enable_command_buffer": _COMMAND_BUFFERS}
    chosen = os.environ.get("XLA_FLAGS", "")  # the user's own choices stand
    return {name: value for name, value in options.items() if name not in chosen}


def _compile(lowered: Lowered, options: dict[str, Any]) -> Compiled:
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:  # a later XLA may have dropped an option
        return lowered.compile()


def cache_folder() -> Path | None:
    """Where programs are kept: nowhere if the user has said so, or has set up JAX's own cache."""
    chosen, settings = os.environ.get("GGMSEL_CACHE"), jax.config.values
    if chosen == "off" or jax.process_count() > 1:
        return None
    if settings["jax_compilation_cache_dir"]:  # a program from there cannot be stored again
        return None
    if not chosen and not settings["jax_enable_compilation_cache"]:
        return None
    try:
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "ggmsel"))
        folder = folder.expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # without a home, each process compiles afresh
        return None
    # Loading an entry runs its code, so nobody else may be able to write one.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder


def _processor() -> str:
    """The CPU's instructions, or failing that the host's name: a cluster's nodes share a home."""
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()


def _fingerprint(lowered: Lowered, options: dict[str, Any], device: Any) -> str:
    software = jax.__version__, version("jaxlib"), device.client.platform_version
    machine = platform.system(), platform.machine(), _processor(), device.device_kind, device.id
    effort = [jax.config.values.get(name) for name in _EFFORT_SETTINGS]
    settings = options, effort, os.environ.get("XLA_FLAGS"), platform.python_version()
    described = repr((software, machine, settings)) + lowered.as_text()
    digest = hashlib.sha256(described.encode())
    # Later versions of JAX leave large constants out of the text, but store them with the program.
    for constant in getattr(lowered._lowering, "const_args", ()):  # noqa: SLF001
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def _load(path: Path, lowered: Lowered, device: Any) -> Compiled:
    content = path.read_bytes()
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if hashlib.sha256(payload).digest() != checksum:
        raise ValueError(f"{path} is damaged")
    with suppress(OSError):
        os.utime(path)  # marks it as recently used
    return serialize_executable.deserialize_and_load(
        payload, lowered.in_tree, lowered.out_tree, device.client, [device]
    )


def _store(path: Path, program: Compiled) -> None:
    """Write the entry under another name first, so that no process reads half of it."""
    payload = serialize_executable.serialize(program)[0]
    handle, unfinished = tempfile.mkstemp(_SUFFIX, "unfinished-", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(hashlib.sha256(payload).digest() + payload)
        Path(unfinished).replace(path)
    finally:
        Path(unfinished).unlink(missing_ok=True)
    entries = [(x.stat(), x) for x in path.parent.iterdir() if _ENTRY.fullmatch(x.name)]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime_ns):
        total += status.st_size
        if total > MOST_BYTES:
            entry.unlink(missing_ok=True)

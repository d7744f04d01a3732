import gc
import os
import platform
import signal
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

# Compiling takes most of the time, so processes and later runs share what has been compiled.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ["GGMSEL_CACHE"] = "off"  # the user's own cache folder is left alone
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Otherwise every traced operation records all of pytest's deep stack.
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "false")
# This halves the time to compile. Modules that mostly sample use the fixture `optimised`.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "true")
# XLA aborts on a flag that it does not know, so only versions that were tried get any.
if version("jax").startswith(("0.10.", "0.12.")):
    flags = "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
    if version("jax").startswith("0.10."):
        flags += " --xla_cpu_use_fusion_emitters=false"
    if platform.machine() in ("x86_64", "AMD64"):  # at level 1, LLVM can abort on AVX-512 code
        flags += " --xla_cpu_max_isa=AVX2"
    os.environ.setdefault("XLA_FLAGS", flags)
# Several workers already fill the cores, so threads that hand work to each other only waste them.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})

import jax
import matplotlib.pyplot as plt
import pytest


def remove_broken_entries(folder):
    """JAX never replaces an entry that a kill cut short. Only new entries are read."""
    with suppress(OSError, ImportError):
        from jax._src.compilation_cache import decompress_executable

        looked, looking = folder / "checked", folder / f"checking-{os.getpid()}"
        since = looked.stat().st_mtime_ns if looked.exists() else 0
        looking.touch()
        for entry in folder.glob("*-cache"):
            with suppress(FileNotFoundError):
                if entry.stat().st_mtime_ns < since:
                    continue
                content, whole = entry.read_bytes(), False
                with suppress(Exception):  # each compressor has its own
                    whole = bool(decompress_executable(content))
                if not whole:
                    entry.unlink()
        looking.replace(looked)


gc.set_threshold(100_000, 10, 10)  # tracing makes millions of small objects
plt.switch_backend("Agg")
remove_broken_entries(Path(os.environ["JAX_COMPILATION_CACHE_DIR"]))


def pytest_make_parametrize_id(val):
    """An archive's bytes hold the time, and every worker must give a test the same name."""
    return "bytes" if isinstance(val, bytes) else None


@pytest.fixture(autouse=True, scope="module")
def short_collections():
    """JAX's caches hold millions of objects, which the collector need not visit again."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    """Tests count the open figures, and which file ran before them differs from run to run."""
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def ctrl_c_as_in_a_terminal():
    """A shell starts its background jobs with Ctrl-C ignored, and Python keeps it so."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def optimise(wanted):
    """What was compiled before is forgotten, so that no draw depends on the order of the files."""
    from ggmsel import compiling

    jax.config.update("jax_disable_most_optimizations", not wanted)
    jax.clear_caches()
    compiling._compiled.cache_clear()


@pytest.fixture(scope="module")
def optimised():
    """LLVM's optimisations, for tests that spend longer on sampling than on compiling."""
    optimise(True)
    yield
    optimise(False)


@pytest.fixture
def float64():
    """Double precision for tests that call the models and kernels directly."""
    with jax.enable_x64(True):
        yield

import os
from importlib.metadata import version
from pathlib import Path

# Compiling takes most of the time, so processes and later runs share what has been compiled.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if version("jax").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_cpu_use_fusion_emitters=false"
    )

import jax
import matplotlib.pyplot as plt
import pytest

from ggmsel.cli.cache import remove_broken_entries

plt.switch_backend("Agg")
remove_broken_entries(Path(os.environ["JAX_COMPILATION_CACHE_DIR"]))


def pytest_make_parametrize_id(val):
    """An archive's bytes hold the time, and every worker must give a test the same name."""
    return "bytes" if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def close_figures():
    """Tests count the open figures, and which file ran before them differs from run to run."""
    yield
    plt.close("all")


@pytest.fixture
def float64():
    """Double precision for tests that call the models and kernels directly."""
    with jax.enable_x64(True):
        yield

import jax
import matplotlib
import pytest
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
threadpool_limits(1)


@pytest.fixture
def float64():
    """Double precision for tests that call the models and kernels directly."""
    with jax.enable_x64(True):
        yield

import numpy as np
import pytest
from numpyro import diagnostics

from ggmsel.draws.diagnostics import effective_size, split_rhat


@pytest.mark.parametrize("shape", [(1, 9), (1, 200), (2, 8), (4, 301)])
def test_rhat_and_effective_size_are_numpyros(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape) + 0.1 * rng.normal(size=shape).cumsum(axis=1)
    assert split_rhat(values) == pytest.approx(diagnostics.split_gelman_rubin(values))
    assert effective_size(values) == pytest.approx(diagnostics.effective_sample_size(values))

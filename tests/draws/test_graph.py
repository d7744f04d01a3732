import numpy as np
import pytest
from scipy import sparse

from ggmsel.draws import graph


@pytest.mark.parametrize("levels", [(0.025, 0.975), (0.25, 0.75), (0.0, 1.0)])
def test_quantiles_count_the_zeros_in_every_block(levels, monkeypatch):
    monkeypatch.setattr(graph, "_BLOCK_BYTES", 8 * 41 * 7)
    rng = np.random.default_rng(0)
    present = rng.random((41, 300)) < rng.random(300) ** 3
    dense = present * rng.normal(rng.normal(0, 3, 300), 1, (41, 300))
    scales = np.ones((41, 25))
    draws = graph.GraphDraws(1, sparse.csr_array(dense), scales, scales, None)
    expected = np.quantile(dense, levels, axis=0, method="nearest")
    np.testing.assert_array_equal(draws.quantiles(levels), expected)

"""Products by person agree with a loop over the rows, and padding takes no part in them."""

import numpy as np

from ggmsel.kernels.rows.chunks import Chunks


def test_each_row_meets_its_own_matrix_and_a_padding_row_none():
    """Otherwise a padding row's squared distance, and so its Student-t weight, may be negative."""
    rng, sizes = np.random.default_rng(0), np.array([3, 40, 1])
    columns, matrices = rng.standard_normal((2, 48)), rng.standard_normal((3, 2, 2))
    found = Chunks.of(sizes, 48).times(columns, matrices)
    expected = np.einsum("ir,rij->jr", columns[:, :44], np.repeat(matrices, sizes, axis=0))
    assert np.allclose(found[:, :44], expected, atol=1e-5)
    assert not found[:, 44:].any()

import numpy as np
import pytest

from ggmsel.draws.trace import Thinned


@pytest.mark.parametrize("graphs", [(), (3,)])
@pytest.mark.parametrize("seed", range(10))
def test_the_store_holds_every_stride_th_draw_however_it_is_filled_and_read(seed, graphs):
    rng = np.random.default_rng(seed)
    size, store, length = rng.integers(2, 7), Thinned(limit=8), 0
    shape = (2, 60, *graphs, size, size)
    matrices, scales = rng.normal(size=shape) * (rng.random(shape) < 0.4), rng.random(shape[:-1])
    while (count := rng.integers(1, 6)) + length <= 60:
        stretch = zip(matrices[:, length:], scales[:, length:], strict=True)
        store.add([{"correlation": x, "scales": y} for x, y in stretch], length, count)
        length += count
        if rng.random() < 0.5:
            kept = slice(0, length, store.stride)
            pairs = matrices[:, kept][..., *np.triu_indices(size, 1)]
            assert np.array_equal(
                store["correlation"].toarray(), pairs.reshape(-1, pairs[0, 0].size)
            )
            assert np.array_equal(store["scales"], scales[:, kept])
    assert store["scales"].shape[1] <= 8 < 2 * store["scales"].shape[1]

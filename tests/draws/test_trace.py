import numpy as np
import pytest

from ggmsel.draws import trace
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


def numbered(limit, length):
    """Two chains of full graphs on five variables, whose ten edges hold the iteration plus one."""
    store = Thinned(limit)
    for start in range(0, length, 5):
        numbers = np.arange(start, start + 5) + 1.0
        draws = {"correlation": numbers[:, None, None] * np.ones((5, 5)), "number": numbers}
        store.add([draws, draws], start, 5)
    return store


@pytest.mark.parametrize(("entries", "stride"), [(10**6, 1), (2000, 16), (1, 64)])
def test_dense_graphs_are_thinned_evenly_to_fit_in_memory(entries, stride, monkeypatch):
    monkeypatch.setattr(trace, "_MOST_BYTES", 13 * entries)  # 128 bytes for each ten
    monkeypatch.setattr(trace, "_LEAST_LIMIT", 16)
    store, kept = numbered(2048, 1000), np.arange(0, 1000, stride) + 1
    np.testing.assert_array_equal(store["number"], [kept, kept])
    np.testing.assert_array_equal(store["correlation"].toarray()[:, 0], [*kept, *kept])


def test_a_given_number_of_draws_is_never_thinned(monkeypatch):
    monkeypatch.setattr(trace, "_MOST_BYTES", 1)
    assert numbered(None, 1000)["number"].shape == (2, 1000)


def test_dense_draws_count_towards_the_memory_limit(monkeypatch):
    monkeypatch.setattr(trace, "_MOST_BYTES", 2**21)
    store = Thinned(2048)
    for start in range(0, 1000, 50):
        store.add([{"effects": np.zeros((50, 1000))}], start, 50)
    assert 2**19 < store["effects"].nbytes <= 2**21

"""Cheap, varied partitions from which to look for modes."""

from collections.abc import Iterator

import numpy as np

_MEANS_STEPS = 6


def views(rows: np.ndarray) -> list[np.ndarray]:
    """The rows as they are, half whitened and whitened, and without their first component.

    Clusters can differ in the directions that vary most, or hide behind them, as behind size.
    """
    left, spreads, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    white = spreads / (spreads + 0.01 * spreads[0] + 1e-12)
    return [left * x for x in (spreads, np.sqrt(spreads), white, np.append(0, spreads[1:]))]


def by_means(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A few steps of k-means from rows drawn at random; an empty cluster keeps its centre."""
    centres = rows[rng.choice(len(rows), min(count, len(rows)), replace=False)]
    for _ in range(_MEANS_STEPS):
        labels = np.argmax(rows @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
        members = np.arange(len(centres))[:, None] == labels
        centres = (members @ rows + 1e-6 * centres) / (members.sum(axis=1)[:, None] + 1e-6)
    return labels


def by_axes(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each row joins the drawn row whose axis it lies along, which tells graphs apart."""
    axes = rows[rng.choice(len(rows), min(count, len(rows)), replace=False)]
    return np.argmax((rows @ axes.T) ** 2 / (np.sum(axes**2, axis=1) + 1e-9), axis=1)


class Partitions:
    """Ward's trees take time and memory in the square of the rows, so give it a sample."""

    def __init__(self, rows: np.ndarray) -> None:
        from scipy.cluster.hierarchy import linkage

        self._views = views(rows)
        self._trees = [linkage(x, "ward") for x in self._views]

    def of(self, count: int, repeats: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        from scipy.cluster.hierarchy import fcluster

        for view, tree in zip(self._views, self._trees, strict=True):
            yield fcluster(tree, count, "maxclust")
            yield from (by_means(view, count, rng) for _ in range(repeats))
        yield from (by_axes(self._views[0], count, rng) for _ in range(repeats))


def halves(rows: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Ways to divide one cluster in two."""
    raw, _, white, _ = views(rows)
    yield from (by_means(view, 2, rng) for view in (raw, white))

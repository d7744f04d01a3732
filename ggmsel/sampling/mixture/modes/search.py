"""Race many starts through EM, then split and merge the winners' clusters."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from ggmsel.draws.partitions import SAME_MODE, moved_share
from ggmsel.sampling.mixture.modes import starts
from ggmsel.sampling.mixture.modes.dense import DenseMixture, Guess

_HEATS = (8, 8), (16, 4), (40, 4), (40, 4)  # steps of EM, and how many guesses then go on
_REPEATS, _PATIENCE = 4, 2


def distinct(guesses: Iterable[Guess], most: int) -> list[Guess]:
    """The best guess in each of the best modes."""
    kept: list[Guess] = []
    for guess in sorted(guesses, key=lambda x: -x.evidence):
        if len(kept) < most and all(
            len(x.shares) != len(guess.shares) or moved_share(x.labels, guess.labels) > SAME_MODE
            for x in kept
        ):
            kept.append(guess)
    return kept


def _race(model: DenseMixture, partitions: Iterable[np.ndarray], count: int) -> list[Guess]:
    """Guesses that lose clusters drop out, unless all do."""
    guesses = distinct(map(Guess.of, partitions), 100)
    for steps, places in _HEATS:
        guesses = [model.improved(guess, steps) for guess in guesses]
        guesses = distinct([x for x in guesses if len(x.shares) == count] or guesses, places)
    return guesses


def _splits(model: DenseMixture, guess: Guess, rng: np.random.Generator) -> Iterator[np.ndarray]:
    labels, residuals = guess.labels, model.features(guess)
    for cluster in np.flatnonzero(np.bincount(labels) > 3):
        members = labels == cluster
        for side in starts.halves(residuals[cluster, members], rng):
            split = labels.copy()
            split[members] = np.where(side, len(guess.shares), cluster)
            yield split


def _merges(guess: Guess) -> Iterator[np.ndarray]:
    """Of the pairs of clusters that share the most rows."""
    labels, shared = guess.labels, np.sqrt(guess.shares) @ np.sqrt(guess.shares).T
    pairs = sorted(combinations(range(len(shared)), 2), key=lambda pair: -shared[pair])
    return (np.where(labels == a, b, labels) for a, b in pairs[: len(shared) + 2])


def find_modes(model: DenseMixture, most: int, rng: np.random.Generator) -> list[Guess]:
    """The best modes first. The process tries more clusters, up to ``most``, while they pay."""
    partitions = starts.Partitions(model.features(Guess.of(np.zeros(len(model.rows))))[0])
    found = {1: _race(model, [np.zeros(len(model.rows))], 1)}

    def grow(count: int, repeats: int) -> None:
        splits = [x for guess in found.get(count - 1, [])[:1] for x in _splits(model, guess, rng)]
        found[count] = _race(model, [*partitions.of(count, repeats, rng), *splits], count)

    def shrink(count: int) -> None:
        if merges := list(_merges(found[count + 1][0])):
            found[count] = distinct([*found[count], *_race(model, merges, count)], 4)

    def best() -> int:
        return max(found, key=lambda count: found[count][0].evidence)

    if model.slots is None:
        while (count := max(found) + 1) <= min(most, max(best(), 2) + _PATIENCE):
            grow(count, _REPEATS // 2)
        for count in range(max(found) - 1, max(best() - 2, 1), -1):
            shrink(count)
        return distinct([x for guesses in found.values() for x in guesses], 8)
    if most > 1:
        for count in range(max(most - 1, 2), most + 2):
            grow(count, _REPEATS if count == most else 1)
        shrink(most)
    full = [x for x in found[most] if len(x.shares) == most]
    return full or [x for x in found[most] if len(x.shares) < most] or found[1]

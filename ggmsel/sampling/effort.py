"""How often each extra move runs, and on which variables: learned in warm-up, then frozen.

A move earns its place by how far it carries a variable's edges, as a share of how far apart the
chains lie in them, for the work that it takes. Work is counted and never timed, so a seed fixes
the result. Its unit is about a nanosecond on one core, and only its ratios matter much.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ggmsel.kernels.joint import block
from ggmsel.kernels.joint.kernel import FLIPS_PER_PAIR
from ggmsel.kernels.pairs import proposals

_MEMORY = 0.7  # the weight that a ledger keeps from one stretch to the next
_MOST_REPEATS = 8
_LEAST_SHARE = {"regression": 0.05, "pairs": 0.5, "joint": 0.25}  # of the sweep's work
_LEAST_WAIT = 3.0  # iterations for each independent draw that a run makes in any case
_LONGEST_ITERATION, _MOST_INVERSIONS = 1e7, 24.0  # whichever allows more


class Effort(NamedTuple):
    repeats: Any  # (moves,): the mean number of runs in an iteration
    shares: Any  # (moves, p): the chance that a run visits each variable


class Ledger(NamedTuple):
    """Fading sums for each move, and last the sweep."""

    jumps: Any  # (moves + 1, p): squared changes in the variable's row of the correlation
    turns: Any  # (moves + 1, p): the runs that made them
    visits: Any  # grids that the sweep built

    def faded(self) -> "Ledger":
        return Ledger(*(np.asarray(_MEMORY * x) for x in self))


def inversion_work(size: int) -> float:
    return 1e4 + 0.08 * size**3


def sweep_work(size: int, visits: float) -> float:
    return inversion_work(size) + 2000 * size + visits * (1200 + 8 * size)


def move_work(name: str, degrees: np.ndarray) -> tuple[float, np.ndarray]:
    """The work of a run whatever it visits, and of visiting each variable."""
    size, lines = len(degrees), 1.5 * degrees + 2
    if name == "regression":
        visit = 0.7 * size**2 + lines * (1000 + size * (10 + 0.2 * lines))
        return inversion_work(size) + 25 * size**2, visit
    members = min(size, proposals.MOST_MEMBERS)
    entries = math.comb(min(size, block.MOST_MEMBERS) + 1, 2)
    work = {
        "pairs": proposals.PROPOSALS_PER_MEMBER * members * (1500 + 15 * size + 0.15 * members**2),
        "joint": (FLIPS_PER_PAIR + 0.5) * entries * (1000 + 25 * entries + 0.04 * entries**2),
    }
    return inversion_work(size) + work[name], np.zeros(size)


def iteration_work(moves: tuple[str, ...], effort: Effort, degrees: np.ndarray) -> float:
    """With a grid for each edge and half as many again."""
    total = sweep_work(len(degrees), 0.75 * degrees.sum() + len(degrees))
    for name, repeats, shares in zip(moves, *effort, strict=True):
        fixed, visits = move_work(name, degrees)
        total += repeats * (fixed + shares @ visits)
    return total


def mean_degrees(correlations: Any) -> np.ndarray:
    """Each variable's, over all leading axes."""
    degrees = np.array([np.count_nonzero(x, axis=-1) - 1 for x in correlations])
    return degrees.reshape(-1, degrees.shape[-1]).mean(axis=0)


def first_effort(moves: tuple[str, ...], size: int) -> tuple[Effort, Ledger]:
    """Until something is known, each move runs once, on a sample of a wide table."""
    shares = [np.full(size, min(64 / size, 1.0) if x == "regression" else 1.0) for x in moves]
    blank = np.zeros((len(moves) + 1, size))
    return Effort(np.ones(len(moves)), np.array(shares)), Ledger(blank, blank, np.zeros(()))


def _speeds(jumps: np.ndarray, turns: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The share of an independent draw that one run gives each variable.

    A jump is a mean over directions, and the wait is for the slowest. On collinear tables that
    is slower by about the factor by which the typical variable's jump falls short.
    """
    tried = turns > 0
    shares = np.clip(jumps / np.where(tried, turns, 1) / spreads, 1e-6, 1)
    typical = np.median(shares[tried]) if tried.any() else 1e-6
    return np.where(tried, shares, typical) * typical


def choose_effort(
    moves: tuple[str, ...], ledger: Ledger, degrees: np.ndarray, spreads: np.ndarray
) -> Effort:
    """Minimise the work of an iteration times the wait for the slowest variables.

    ``spreads`` is the squared distance that an independent draw would carry each variable's row.
    """
    size = len(degrees)
    speeds = [_speeds(*x, spreads) for x in zip(ledger.jumps, ledger.turns, strict=True)]
    sweep = sweep_work(size, ledger.visits / ledger.turns[-1, 0])
    longest = max(_LONGEST_ITERATION, _MOST_INVERSIONS * inversion_work(size))
    speed, work, chosen = speeds[-1], sweep, []
    for name, gains in zip(moves, speeds, strict=False):
        fixed, visits = move_work(name, degrees)
        least = min(_LEAST_SHARE[name] * sweep / (fixed + visits.sum()), 1)
        if visits.any():  # these minimise the sum of the waits, for some price of work
            rates = (np.sqrt(np.geomspace(1e-4, 64, 40)[:, None] * gains) - speed) / gains
        else:
            rates = np.outer(np.geomspace(1e-2, _MOST_REPEATS, 25), np.ones(size))
        rates = np.clip(np.vstack([np.zeros(size), rates]), least, _MOST_REPEATS)
        # No run may take much longer than a sweep, or an iteration would stall now and then.
        repeats = np.maximum(rates.max(axis=1), np.minimum(rates @ visits / sweep, 1))
        works = work + repeats * fixed + rates @ visits
        waits = np.mean((_LEAST_WAIT + 1 / (speed + rates * gains)) ** 4, axis=1) ** 0.25
        best = np.argmin(np.where(works <= max(longest, works[0]), works * waits, np.inf))
        speed, work = speed + rates[best] * gains, works[best]
        chosen.append((repeats[best], rates[best] / repeats[best]))
    return Effort(*map(np.array, zip(*chosen, strict=True)))

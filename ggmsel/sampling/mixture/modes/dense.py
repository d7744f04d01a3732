"""A stand-in for the mixture whose evidence has nearly a closed form.

Its clusters have the same tails, means and weights, but dense covariances. These are inverse
Wishart around a common one, which is inverse Wishart around its diagonal. The degrees of freedom
of each level are chosen by the evidence, so it ranges from unrelated clusters to one diagonal
covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, entr, gammaln

_POOLED_DOFS = 2.0 ** np.arange(-3, 10)  # a Wishart's degrees of freedom beyond p - 1
_DIAGONAL_DOFS = 4.0 ** np.arange(5)
_STUDENT_DOFS = np.array([3.0, 5, 8, 14, 25, 50, 200])
_SIZE_STEPS = np.linspace(-5, 3, 33)  # logarithms of the process's concentration


class Guess(NamedTuple):
    """A soft partition, with what was estimated along with it."""

    shares: np.ndarray  # (clusters, rows)
    weights: np.ndarray  # the Student-t weight that each row would have in each cluster
    tail_gain: float = 0.0  # what the weights' own distribution adds to the evidence
    pooled_dof: float = 16.0  # of the common covariance on each cluster's
    diagonal_dof: float = 4.0
    student_dof: float = 14.0
    evidence: float = -np.inf

    @classmethod
    def of(cls, labels: np.ndarray) -> "Guess":
        shares = (np.unique(labels)[:, None] == labels).astype(float)
        return cls(shares, np.ones_like(shares))

    @property
    def labels(self) -> np.ndarray:
        return self.shares.argmax(axis=0)


class Sums(NamedTuple):
    """Over each cluster's rows."""

    counts: np.ndarray
    masses: np.ndarray  # of the weights
    means: np.ndarray
    residuals: np.ndarray  # (clusters, rows, p)
    scatters: np.ndarray

    @property
    def dofs(self) -> np.ndarray:
        return np.maximum(self.counts - 1, 1e-3)


@cache
def _rows_worth(pooled_dof: float, size: int) -> float:
    """The multiple of its centre that a Wishart's scale must be to keep the log determinant."""
    return 2 * np.exp(digamma((pooled_dof + np.arange(size)) / 2).mean())


def _log_det(matrices: np.ndarray) -> np.ndarray:
    return 2 * np.log(np.linalg.cholesky(matrices).diagonal(0, -2, -1)).sum(axis=-1)


def log_wishart_evidence(
    scatter: np.ndarray, dof: np.ndarray, centre: np.ndarray, pooled_dof: float
) -> np.ndarray:
    """Of centred Gaussian rows whose covariance is inverse Wishart around ``centre``."""
    size = len(centre)
    scale, halves = _rows_worth(pooled_dof, size) * centre, (pooled_dof + np.arange(size)) / 2
    gammas = np.sum(gammaln(halves + dof[..., None] / 2) - gammaln(halves), axis=-1)
    before = pooled_dof + size - 1
    volumes = before * _log_det(scale) - (before + dof) * _log_det(scale + scatter)
    return gammas + (volumes - dof * size * np.log(np.pi)) / 2


def pooled_variance_dof(sums: Sums) -> float:
    """How many rows' worth the clusters' variances have in common, one variable at a time.

    With many variables the whole covariances are tied for want of rows, however unlike these are.
    """
    squares, dofs = sums.scatters.diagonal(0, 1, 2), sums.dofs[:, None]

    def score(pooled_dof: float) -> float:
        parts = pooled_dof / (pooled_dof + dofs)
        scale = pooled_dof * np.sum(parts * squares, axis=0) / np.sum(parts * dofs)
        volumes = pooled_dof * np.log(scale) - (pooled_dof + dofs) * np.log(scale + squares)
        return np.sum(gammaln((pooled_dof + dofs) / 2) - gammaln(pooled_dof / 2) + volumes / 2)

    return max(_POOLED_DOFS, key=score)


def _log_student(distances: np.ndarray, size: int, student_dof: float) -> np.ndarray:
    """Less the constant of a standard normal."""
    constant = (
        gammaln((student_dof + size) / 2)
        - gammaln(student_dof / 2)
        - size / 2 * np.log(student_dof / 2)
    )
    return constant - (student_dof + size) / 2 * np.log1p(distances / student_dof)


def _student_weights(
    shares: np.ndarray, distances: np.ndarray, size: int, student_dof: float
) -> tuple[np.ndarray, float]:
    """The rows' expected weights, and what their distribution adds to a bound on the evidence.

    The covariances can absorb any common factor of the weights, and the bound is highest when the
    weights average one (Kent, Tyler and Vardi, 1994). Plain EM takes dozens of steps to get there,
    and meanwhile understates the evidence by more than modes differ.
    """
    weights = (student_dof + size) / (student_dof + distances)
    factor = shares.sum() / np.sum(shares * weights)
    gains = _log_student(distances, size, student_dof) + weights * distances / 2
    gains += ((student_dof + size) * np.log(factor) - student_dof * weights * (factor - 1)) / 2
    return factor * weights, float(np.sum(shares * gains))


@dataclass(frozen=True, eq=False)
class DenseMixture:
    rows: np.ndarray
    design: np.ndarray  # (rows, terms): covariates, whose effects all clusters share
    blur: np.ndarray  # a covariance added to every row's, which stands for the floor
    mean_covariance: np.ndarray
    student: bool
    slots: int | None  # None for the process
    concentration: float | None  # None where the process learns it

    def on(self, chosen: np.ndarray) -> "DenseMixture":
        return replace(self, rows=self.rows[chosen], design=self.design[chosen])

    def along(self, directions: np.ndarray) -> "DenseMixture":
        blur, spread = (directions.T @ x @ directions for x in (self.blur, self.mean_covariance))
        return replace(self, rows=self.rows @ directions, blur=blur, mean_covariance=spread)

    def effects(self, guess: Guess) -> np.ndarray:
        """(terms, p), by least squares within the clusters."""
        shares = guess.shares
        within = self.design - shares.T @ (shares @ self.design / (shares.sum(1)[:, None] + 1))
        return np.linalg.lstsq(self.design.T @ within, within.T @ self.rows, rcond=1e-9)[0]

    def sums(self, guess: Guess) -> Sums:
        rows = self.rows - self.design @ self.effects(guess) if self.design.size else self.rows
        weights, counts = guess.shares * guess.weights, guess.shares.sum(axis=1)
        masses = weights.sum(axis=1) + 1e-9
        means = weights @ rows / masses[:, None]
        residuals = rows - means[:, None]
        scatters = (residuals.mT * weights[:, None]) @ residuals + counts[:, None, None] * self.blur
        return Sums(counts, masses, means, residuals, scatters)

    def _common(self, sums: Sums, pooled_dof: float, diagonal_dof: float) -> tuple[np.ndarray, ...]:
        """The common covariance, and the part of each cluster's rows that it learns from."""
        size = len(self.blur)
        parts = (pooled_dof + size) / (pooled_dof + size + sums.dofs)
        scatter, dof = np.einsum("k,kij->ij", parts, sums.scatters), parts @ sums.dofs
        diagonal = np.diag((scatter.diagonal() + 0.01) / (dof + 0.01))
        # Collinear columns call for a far smaller diagonal than their variances.
        worth, roots = _rows_worth(diagonal_dof, size), np.sqrt(diagonal.diagonal())
        spectrum = np.linalg.eigvalsh(scatter / np.outer(roots, roots)).clip(0)
        ridge, before = worth, diagonal_dof + size - 1
        for _ in range(4):
            ridge = min(before * size / (before + dof) / (1 / (ridge + spectrum)).sum(), worth)
        common = (scatter + ridge * diagonal) / (dof + worth)
        return common, parts, scatter, dof, diagonal * ridge / worth

    def covariances(self, guess: Guess, sums: Sums) -> np.ndarray:
        """Each cluster's own, drawn towards the common one."""
        common = self._common(sums, guess.pooled_dof, guess.diagonal_dof)[0]
        worth = _rows_worth(guess.pooled_dof, len(common))
        return (worth * common + sums.scatters) / (worth + sums.dofs)[:, None, None]

    def features(self, guess: Guess) -> np.ndarray:
        """(clusters, rows, features): what the search divides when it looks for starts."""
        return self.sums(guess).residuals

    def _other_logs(self, guess: Guess) -> np.ndarray | float:
        """The log likelihood (clusters, rows) of whatever else is known about each row."""
        return 0.0

    def step(self, guess: Guess, learn_tails: bool = False) -> Guess:
        """A step of EM in which each row meets clusters that were fitted without it.

        With many variables, a cluster would otherwise keep whichever rows it started with.
        """
        sums, size = self.sums(guess), len(self.blur)
        common, parts, _, dof, _ = self._common(sums, guess.pooled_dof, guess.diagonal_dof)
        worth = _rows_worth(guess.pooled_dof, size)
        totals = (worth + sums.dofs)[:, None]
        factors = np.linalg.cholesky((worth * common + sums.scatters) / totals[:, None])
        white = sums.residuals @ np.linalg.inv(factors).mT
        distances = np.einsum("kij,kij->ki", white, white)
        own, student_dof = guess.shares * guess.weights, guess.student_dof
        shift = 1 / np.maximum(1 - own / sums.masses[:, None], 0.1)
        reuse = 1 + worth * parts[:, None] / (dof + _rows_worth(guess.diagonal_dof, size))
        kept = np.maximum(1 - own * shift * reuse * distances / totals, 0.02)
        mean_inflation = 1 + shift / sums.masses[:, None].clip(0.5)  # that of the mean
        apart = distances * shift**2 / (kept * mean_inflation)
        logs = np.log(sums.counts + 1e-9) - np.log(factors.diagonal(0, 1, 2)).sum(axis=1)
        logs = logs[:, None] - (np.log(kept) + size * np.log(mean_inflation)) / 2
        if self.student and learn_tails:
            student_dof = max(
                _STUDENT_DOFS, key=lambda x: _profile(guess.shares, distances, size, x)
            )
        logs += _log_student(apart, size, student_dof) if self.student else -apart / 2
        logs += self._other_logs(guess)
        shares = np.exp(logs - logs.max(axis=0))
        shares = 0.8 * shares / shares.sum(axis=0) + 0.2 * guess.shares  # undamped, rows swap
        if not self.student:
            return guess._replace(shares=shares)
        weights, gain = _student_weights(shares, distances, size, student_dof)
        return guess._replace(
            shares=shares, weights=weights, tail_gain=gain, student_dof=student_dof
        )

    def _log_covariances(self, sums: Sums, pooled_dof: float, diagonal_dof: float) -> float:
        """Exact where the clusters are tied; otherwise each counts as a part of its rows."""
        common, _, scatter, dof, diagonal = self._common(sums, pooled_dof, diagonal_dof)
        at_common = dof * (_log_det(common) + len(common) * np.log(2 * np.pi))
        at_common += np.trace(np.linalg.solve(common, scatter))
        return float(
            log_wishart_evidence(scatter, np.asarray(dof), diagonal, diagonal_dof)
            + log_wishart_evidence(sums.scatters, sums.dofs, common, pooled_dof).sum()
            + at_common / 2
        )

    def _log_partition(self, counts: np.ndarray) -> float:
        rows, count = counts.sum(), len(counts)
        if self.slots is not None:
            each = self.concentration or 1.0
            cells = np.sum(gammaln(counts + each) - gammaln(each))
            orders = gammaln(self.slots + 1) - gammaln(self.slots - count + 1)
            return orders + cells + gammaln(self.slots * each) - gammaln(self.slots * each + rows)
        values = np.exp(_SIZE_STEPS) if self.concentration is None else self.concentration
        logs = count * np.log(values) + gammaln(values) - gammaln(values + rows)
        if self.concentration is None:
            logs = np.logaddexp.reduce(logs + _SIZE_STEPS - values) + np.log(0.25)
        return logs + gammaln(counts.clip(1)).sum()

    def weighed(self, guess: Guess) -> Guess:
        """Add the best degrees of freedom, and the log evidence of the nearby partitions."""
        sums, size = self.sums(guess), len(self.blur)
        pooled_dof, diagonal_dof = guess.pooled_dof, guess.diagonal_dof
        score = cache(lambda *dofs: self._log_covariances(sums, *dofs))
        diagonal_dof = _climb(lambda x: score(pooled_dof, x), _DIAGONAL_DOFS, diagonal_dof)
        pooled_dof = _climb(lambda x: score(x, diagonal_dof), _POOLED_DOFS, pooled_dof)
        common, masses = self._common(sums, pooled_dof, diagonal_dof)[0], sums.masses.clip(1)
        spreads = self.mean_covariance + common / masses[:, None, None]
        squares = np.sum(sums.means * np.linalg.solve(spreads, sums.means[..., None])[..., 0])
        means = squares + np.sum(_log_det(spreads) + size * np.log(2 * np.pi * masses))
        evidence = score(pooled_dof, diagonal_dof) - means / 2 + guess.tail_gain
        evidence += self._log_partition(sums.counts) + entr(guess.shares).sum()
        return guess._replace(pooled_dof=pooled_dof, diagonal_dof=diagonal_dof, evidence=evidence)

    def improved(self, guess: Guess, steps: int, may_shrink: bool = True) -> Guess:
        """After up to ``steps`` of EM, and, if it may shrink, without the clusters that emptied."""
        for turn in range(steps):
            old, guess = guess.shares, self.step(guess, learn_tails=turn % 8 == 3)
            if may_shrink and not (alive := guess.shares.sum(axis=1) > 1).all() and alive.any():
                shares = guess.shares[alive] + 1e-12
                guess = guess._replace(shares=shares / shares.sum(0), weights=guess.weights[alive])
            elif turn > 3 and np.abs(guess.shares - old).max() < 0.003:
                break
        return self.weighed(guess)


def _profile(shares: np.ndarray, distances: np.ndarray, size: int, student_dof: float) -> float:
    """The log likelihood of the degrees of freedom, at about the common scale that suits them."""
    weights = shares / (student_dof + distances)
    factor = size * weights.sum() / np.sum(weights * distances + 1e-12)
    logs = _log_student(factor * distances, size, student_dof) + size / 2 * np.log(factor)
    return np.sum(shares * logs)


def _climb(score: Callable[[float], float], grid: np.ndarray, start: float) -> float:
    """The nearest peak on a grid."""
    place = int(np.searchsorted(grid, start))
    while True:
        near = [x for x in (place, place - 1, place + 1) if 0 <= x < len(grid)]
        if (best := max(near, key=lambda x: score(grid[x]))) == place:
            return grid[place]
        place = best

"""A Gaussian model like the linked posterior, which only shapes the proposals.

Each group's entries are observed with the errors of a Wishart matrix around the tuned precision,
and the coordinates of a `Point` have normal priors. A pair's pattern then decides just one block of
the observations' covariance, so another pattern changes its inverse by a low rank. Arrays of
observations have the shape (groups, entries).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from ggmsel.hardware import each
from ggmsel.kernels.linked.joint.patterns import Pattern
from ggmsel.kernels.linked.joint.point import Frame, Point, ends, pack
from ggmsel.kernels.tools.randomness import normals

_SCALE_VARIANCE = 0.25  # of the diagonal and of the log ratios, around their tuned values


class Gaussian(NamedTuple):
    precisions: Array  # (groups, p, p): the tuned ones, with unit diagonals
    entries: Array  # the same, packed
    variances: Array  # (parts,)
    rows: Array  # (groups,)
    contrasts: Array  # (groups, groups): takes the weighted mean out of the log ratios

    @classmethod
    def of(cls, frame: Frame, precisions: Array) -> "Gaussian":
        groups, slab = len(precisions), frame.slab
        of_slab = 1 / (1 + slab.slope(slab.scale) ** 2 / 4)
        variances = jnp.where(np.arange(2 * groups + 1) <= groups, of_slab, frame.sd**2)
        contrasts = jnp.eye(groups, dtype=precisions.dtype) - frame.weights
        return cls(precisions, pack(precisions), variances, frame.statistics.dof + 1, contrasts)

    @property
    def _incidence(self) -> Array:
        """(entries, p): how often each variable is an end of each entry."""
        identity = np.eye(self.precisions.shape[1], dtype=self.entries.dtype)
        return jnp.asarray(sum(identity[x] for x in ends(len(identity))))

    def observations(self, frame: Frame) -> Array:
        """Where a Newton step on the likelihood leads from the tuned precisions, less identity."""
        (scatter, dof), tuned = frame.statistics, self.precisions
        step = (dof[:, None, None] * tuned - tuned @ scatter @ tuned) / self.rows[:, None, None]
        return pack(tuned + step - jnp.eye(tuned.shape[1], dtype=tuned.dtype))

    def observed(self, pattern: Pattern, change: Point) -> Array:
        """What a change of the point adds to the observations."""
        diagonal = jnp.broadcast_to(change.diagonal, change.log_ratios.shape)
        direct = jnp.hstack([pattern.values(change.parts), diagonal])
        return direct + self.entries * (change.log_ratios @ self._incidence.T)

    def times_prior(self, pattern: Pattern, slope: Point) -> Point:
        """Multiply by the prior's covariance."""
        return Point(
            jnp.where(pattern.exists, self.variances[:, None] * slope.parts, 0),
            _SCALE_VARIANCE * slope.diagonal,
            _SCALE_VARIANCE * self.contrasts @ (self.contrasts.T @ slope.log_ratios),
        )

    def explaining(self, pattern: Pattern, weights: Array) -> Point:
        """The change of the point that explains ``covariance @ weights`` best."""
        pairs = pattern.labels.shape[1]
        slope = Point(
            pattern.summed(weights[:, :pairs]),
            weights[:, pairs:].sum(axis=0),
            (weights * self.entries) @ self._incidence,
        )
        return self.times_prior(pattern, slope)

    def blocks(self, pattern: Pattern) -> Array:
        """(groups, groups, pairs): the prior covariance of each pair's values."""
        sources, count = pattern.sources[1:], len(pattern.labels)
        tied = (sources[:, None] == sources) & (sources >= 0)
        departing = np.eye(len(sources), dtype=bool)[..., None] & pattern.exists[count:]
        return tied * self.variances[0] + departing * self.variances[-1]

    def covariance(self, pattern: Pattern) -> Array:
        """Of the observations, as a square matrix."""
        (groups, count), size = self.entries.shape, self.precisions.shape[1]
        rows, columns = ends(size)
        left, right = self.precisions[:, rows], self.precisions[:, columns]
        errors = left[..., rows] * right[..., columns] + left[..., columns] * right[..., rows]
        total = (errors / self.rows[:, None, None])[:, :, None] * np.eye(groups)[:, None, :, None]
        blocks = jnp.pad(
            self.blocks(pattern), [(0, 0), (0, 0), (0, size)], constant_values=_SCALE_VARIANCE
        )
        total += blocks[:, None] * jnp.eye(count, dtype=total.dtype)[:, None]
        ratios = _SCALE_VARIANCE * (self.contrasts @ self.contrasts.T)[:, None, :, None]
        shared_ends = (self._incidence @ self._incidence.T)[:, None]
        total += ratios * shared_ends * self.entries[:, :, None, None] * self.entries
        return total.reshape(groups * count, -1)


class Conditioned(NamedTuple):
    """The Gaussian model under one pattern, ready to be conditioned on observations."""

    frame: Frame
    gaussian: Gaussian
    pattern: Pattern
    factor: Array  # Cholesky's, of the observations' covariance

    @classmethod
    def of(cls, frame: Frame, precisions: Array, pattern: Pattern) -> "Conditioned":
        gaussian = Gaussian.of(frame, precisions)
        factor = lax.linalg.cholesky(gaussian.covariance(pattern), symmetrize_input=False)
        return cls(frame, gaussian, pattern, factor)

    def weights(self, observations: Array) -> Array:
        return cho_solve((self.factor, True), observations.ravel()).reshape(observations.shape)

    def accounting_for(self, point: Point, observations: Array) -> Point:
        """Add to the point the change that explains these observations best."""
        return point.plus(self.gaussian.explaining(self.pattern, self.weights(observations)))

    def log_evidence(self, observations: Array) -> Array:
        """Up to a constant."""
        white = solve_triangular(self.factor, observations.ravel(), lower=True)
        return -white @ white / 2 - jnp.log(jnp.diagonal(self.factor)).sum()

    def simulated(self, rng_key: Array) -> tuple[Point, Array]:
        """A draw of the point from the prior, and of its observations, both less their means."""
        gaussian, pattern = self.gaussian, self.pattern
        groups, size = gaussian.precisions.shape[:2]
        shapes = pattern.exists.shape, (size,), (groups, size), (groups, size, size)
        counts = np.cumsum([*map(math.prod, shapes)])
        flat = jnp.split(normals(rng_key, (counts[-1],), self.factor.dtype), counts[:-1])
        parts, diagonal, ratios, errors = map(jnp.reshape, flat, shapes)
        point = Point(
            pattern.exists * jnp.sqrt(gaussian.variances)[:, None] * parts,
            _SCALE_VARIANCE**0.5 * diagonal,
            _SCALE_VARIANCE**0.5 * gaussian.contrasts @ ratios,
        )
        roots = each(jnp.linalg.cholesky, gaussian.precisions)
        errors = (
            pack(roots @ (errors + errors.mT) @ roots.mT) * lax.rsqrt(2 * gaussian.rows)[:, None]
        )
        return point, gaussian.observed(pattern, point) + errors

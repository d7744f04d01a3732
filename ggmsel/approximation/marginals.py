"""The approximate posterior of each pair's partial correlation: a spike at zero and a slab."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.approximation.propagation import Edges, State
from ggmsel.approximation.slab import Cavity, SlabMoments, slab_moments, slab_quantile, slab_tail

_LARGEST = 0.9999  # of a partial correlation's magnitude


class Marginals(NamedTuple):
    """Each array has one entry for every pair, in the order of `numpy.triu_indices`.

    A cavity is as wide as a correlation of zero would be. A correlation r is known better, by the
    factor ``1 - r ** 2``, so an edge's slab is narrowed by that much around its ``centre``.
    """

    probability: Array
    positive: Array  # given an edge, the chance that its partial correlation is positive
    centre: Array  # given an edge, its mean partial correlation
    score: Array
    deviation: Array
    slab_scale: Array  # one number

    @property
    def mean(self) -> Array:
        """The mean partial correlation, counting zero where there is no edge."""
        return self.probability * self.centre

    def quantile(self, level: Array | float) -> Array:
        below = self.probability * (1 - self.positive)
        above = self.probability * self.positive
        within = jnp.where(level < below, level, level - 1 + self.probability) / self.probability
        cavity = Cavity(self.score, self.deviation)
        value = self.deviation * slab_quantile(within, cavity, self.slab_scale, 1 - self.positive)
        narrowed = self.centre + (value - self.centre) * (1 - self.centre**2)
        sign = jnp.where(level < below, -1, 1)
        edge = sign * jnp.clip(sign * narrowed, 1e-6, _LARGEST)
        return jnp.where((level < below) | (level >= 1 - above) & (above > 0), edge, 0)

    def exceeds(self, size: Array | float) -> Array:
        """The probability that the partial correlation is further than ``size`` from zero."""
        cavity, total = Cavity(self.score, self.deviation), jnp.zeros_like(self.probability)
        for sign, share in (1, self.positive), (-1, 1 - self.positive):
            threshold = sign * self.centre + (size - sign * self.centre) / (1 - self.centre**2)
            total += share * slab_tail(threshold / self.deviation, sign, cavity, self.slab_scale)
        return self.probability * total


def marginals_of(probability: Array, cavity: Cavity, slab: SlabMoments, scale: Array) -> Marginals:
    centre = jnp.clip(-slab.mean * cavity.deviation, -_LARGEST, _LARGEST)
    return Marginals(probability, slab.negative, centre, -cavity.score, cavity.deviation, scale)


def edge_marginals(state: State, pairs: tuple[Array, Array]) -> Marginals:
    hyper, cavity = state.hyperparameters, Cavity(*(x[pairs] for x in state.cavity))
    slab = slab_moments(cavity, hyper.slab_scale, hyper.positive_share)
    return marginals_of(state.probability[pairs], cavity, slab, hyper.slab_scale)


def matched_marginals(state: State, edges: Edges, pairs: tuple[Array, Array]) -> Marginals:
    """For a linked group, whose edge is a mixture over blocks: a normal with the same moments."""
    unit, (probability, mean, square, negative) = state.cavity.deviation, (x[pairs] for x in edges)
    spread = jnp.sqrt(jnp.maximum(square - mean**2, 1e-6))
    centre = jnp.clip(-mean * unit[pairs], -_LARGEST, _LARGEST)
    flat = jnp.asarray(1e6, centre.dtype)
    return Marginals(probability, negative, centre, -mean / spread, spread * unit[pairs], flat)

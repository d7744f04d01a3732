"""The terms of the prior that change when only two rows of the precision matrix do."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.models.densities import Slab
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    at_variable,
    inclusion_log_odds,
    log_jacobian,
    log_scale_kernel,
    noise_variance_of,
    slab_of,
)


class PairPrior(NamedTuple):
    """The prior at fixed hyperparameters, as a density in the precision's entries."""

    free: Array  # (p, p): the pairs that are neither forced nor forbidden; no other may flip
    log_odds: Array  # of the free pairs, and otherwise zero
    slab: Slab
    prior: GraphPrior
    noise_root: Array

    @classmethod
    def of(cls, graph: Graph, prior: GraphPrior) -> "PairPrior":
        log_odds, variance = inclusion_log_odds(graph, prior), noise_variance_of(graph, prior)
        free = jnp.isfinite(log_odds)
        return cls(free, jnp.where(free, log_odds, 0), slab_of(graph, prior), prior, variance**0.5)

    def log_density(
        self, rows: tuple[Array, Array], roots: Array, pair: tuple[Array, ...]
    ) -> Array:
        """Given the pair's rows of the precision, and the square roots of its whole diagonal."""
        entries, total = jnp.arange(len(roots), dtype=jnp.int32), jnp.zeros((), roots.dtype)
        for row, index, partner in zip(rows, pair, pair[::-1], strict=True):
            root, present = roots[index], (row != 0) & (entries != index)
            edges = self.log_odds[index] + self.slab.log_density(row / (root * roots))
            edges = jnp.where(present, edges, 0)
            total += jnp.sum(edges) - edges[partner] / 2  # both rows hold the pair's own edge
            total += log_scale_kernel(root * self.noise_root, at_variable(self.prior, index))
            total += log_jacobian(root, jnp.sum(present, dtype=root.dtype))
        return total

"""Coordinates in which the linked posterior is nearly Gaussian and its ties are linear.

Each group's scales are divided by their tuned values, and split into a part that all groups share
and the group's ratio to it. With the ratios taken out, the groups' precisions have one diagonal,
and tied entries are equal. However collinear the columns are, the likelihood is nearly Gaussian in
those entries, which it is not in the correlations and scales.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.linked.joint.patterns import Pattern, labels_of
from ggmsel.kernels.tools.linalg import log_det_small
from ggmsel.models.densities import Slab
from ggmsel.models.graph import GraphPrior, Statistics, log_scale_kernel, noise_variance_of, slab_of
from ggmsel.models.linked import Linked, centres_of, first_graph, with_values

_IN_BOUNDS: Any = {"mode": "promise_in_bounds"}


def ends(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry: those of the pairs, and then the diagonal's."""
    rows, columns = (np.append(x, np.arange(size)) for x in np.triu_indices(size, 1))
    return rows, columns


def pack(matrices: Array) -> Array:
    size = matrices.shape[-1]
    places = np.ravel_multi_index(ends(size), (size, size))
    return matrices.reshape(len(matrices), -1).at[:, places].get(**_IN_BOUNDS)


def unpack(values: Array, diagonal: Array) -> Array:
    """A stack of symmetric matrices from their pairs' values and one diagonal."""
    size, places = len(diagonal), np.zeros((len(diagonal),) * 2, np.int32)
    entries = jnp.hstack([values, jnp.broadcast_to(diagonal, (len(values), size))])
    places[ends(size)] = np.arange(entries.shape[1])
    return entries.at[:, np.maximum(places, places.T)].get(**_IN_BOUNDS)


class Point(NamedTuple):
    parts: Array  # (parts, pairs): as `patterns` lists them, times the pairs' `units`
    diagonal: Array  # (p,)
    log_ratios: Array  # (groups, p), whose mean under `Frame.weights` is zero

    def units(self) -> Array:
        rows, columns = np.triu_indices(len(self.diagonal), 1)
        roots = jnp.sqrt(self.diagonal)
        return roots.at[rows].get(**_IN_BOUNDS) * roots.at[columns].get(**_IN_BOUNDS)

    def plus(self, change: "Point", times: Array | float = 1.0) -> "Point":
        return jax.tree.map(lambda x, y: x + times * y, self, change)


class Frame(NamedTuple):
    """What stays fixed while a point moves."""

    statistics: Statistics  # in the tuned scales
    scales: Array  # (groups, p): the tuned ones, as `Graph.scales` would hold them
    weights: Array  # (groups,)
    sd: Array
    slab: Slab
    prior: GraphPrior

    @classmethod
    def of(
        cls, position: Linked, statistics: Statistics, prior: GraphPrior, scales: Array
    ) -> "Frame":
        """``scales`` are the square roots of the tuned precisions' diagonals."""
        (scatter, dof), graphs, sd = statistics, position.graphs, position.departure_sd
        return cls(
            Statistics(scatter * scales[:, :, None] * scales[:, None], dof),
            scales * jnp.sqrt(jnp.reshape(noise_variance_of(graphs, prior), (-1, 1))),
            (dof + 1) / jnp.sum(dof + 1),
            jnp.zeros_like(position.differing) if sd is None else sd,
            slab_of(first_graph(graphs), prior),
            prior._replace(
                precision_scale=jax.tree.map(lambda x: x[..., None], prior.precision_scale)
            ),
        )

    def point_of(self, position: Linked, ordered: bool) -> tuple[Pattern, Point]:
        graphs, size = position.graphs, len(position.common)
        centres = pack(jnp.concatenate([position.common[None], centres_of(position)]))[:, :-size]
        pattern = Pattern.of(labels_of(centres, ordered), ordered, self.sd)
        parts = jnp.concatenate([centres, pack(graphs.correlation)[:, :-size] - centres[1:]])
        logs = jnp.log(graphs.scales / self.scales)
        point = Point(parts, jnp.exp(2 * self.weights @ logs), logs - self.weights @ logs)
        return pattern, point._replace(parts=pattern.exists * parts * point.units())

    def position_at(self, position: Linked, pattern: Pattern, point: Point) -> Linked:
        """The ``position`` with the values and scales of a point."""
        parts, ones = point.parts / point.units(), jnp.ones_like(point.diagonal)
        centres = unpack(pattern.centres(parts), ones)
        graphs = position.graphs._replace(scales=self._scales_at(point))
        position = position._replace(graphs=graphs, common=centres[0])
        return with_values(position, unpack(pattern.values(parts), ones), centres[1:])

    def _scales_at(self, point: Point) -> Array:
        return self.scales * jnp.exp(point.log_ratios) * jnp.sqrt(point.diagonal)

    def log_density(
        self, pattern: Pattern, point: Point, log_dets: Callable[[Array], Array] | None = None
    ) -> Array:
        """The log posterior, less the pattern's prior. NaN unless all is positive definite."""
        (scatter, dof), count, units = self.statistics, len(pattern.labels), point.units()
        matrices, ratios = unpack(pattern.values(point.parts), point.diagonal), point.log_ratios
        logs = lax.map(log_det_small, matrices) if log_dets is None else log_dets(matrices)
        stretch = jnp.exp(ratios)
        traces = jnp.sum(matrices * scatter * stretch[:, None], axis=2) * stretch
        total = dof @ (logs / 2 + ratios.sum(axis=1)) - traces.sum() / 2

        parts, sd = point.parts / units, jnp.where(self.sd > 0, self.sd, 1)
        slabs = jnp.where(
            jnp.abs(parts[:count]) < 1, self.slab.log_density(parts[:count]), -jnp.inf
        )
        departures = -((parts[count:] / sd) ** 2 + jnp.log(2 * jnp.pi * sd**2)) / 2
        densities = jnp.concatenate([slabs, departures]) - jnp.log(units)
        total += jnp.where(pattern.exists, densities, 0).sum(axis=1).sum()
        scales = self._scales_at(point)
        total += jnp.sum(log_scale_kernel(scales, self.prior) + jnp.log(scales))
        return total - jnp.log(point.diagonal).sum()

"""One small solve for each column of the precision, which gives the cavities their width.

Given the rest of the precision, column j is a ridge regression of variable j on the others, with
the site variances ``v[j]`` as its prior. The variance that variable i keeps in that regression is

    remaining[j, i] = inverse(precision + dof * diag(v[j]))[i, i],     with v[j, j] infinite

The p matrices differ only on their diagonals. Each column treats its few freest pairs exactly.
Its other pairs take the variance that their variable has on average, which all columns share, so
one large inversion and p small ones serve them all.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from ggmsel.approximation.algebra import by_rows, inverse, inverse_factors, off_diagonal, product

NEIGHBOURS = 32  # treated exactly in each column, the column's own variable included
_ORDINARY = 3.0  # times the median column's freedom, beyond which a column is a hub's
_COLUMNS_AT_ONCE = 64  # on each device: their workspace is this times NEIGHBOURS times p


class Columns(NamedTuple):
    neighbours: Array  # (p, NEIGHBOURS): the variables that each column treats exactly
    remaining: Array  # (p, p): the variance of i in column j's regression, without i's own site
    shared: Array  # (p, p): the inverse that all columns start from
    solves: (
        Array  # (p, NEIGHBOURS, NEIGHBOURS): each one's correction to it, by Woodbury's identity
    )

    def solve(self, right: Array, mesh: Mesh | None) -> Array:
        """Multiply each row j of ``right`` by ``inverse(precision + dof * diag(v[j]))``."""
        rough = product(right, self.shared, mesh)
        weights = jnp.sum(self.solves * _take(rough, self.neighbours)[:, None], axis=2)
        spread = _put(jnp.zeros_like(right), self.neighbours, weights)
        return rough - product(spread, self.shared, mesh)


def _take(matrix: Array, neighbours: Array) -> Array:
    return jnp.take_along_axis(matrix, neighbours, axis=1, mode="promise_in_bounds")


def _put(matrix: Array, neighbours: Array, values: Array | float) -> Array:
    return jnp.put_along_axis(
        matrix, neighbours, values, axis=1, inplace=False, mode="promise_in_bounds"
    )


def _explained(shared: Array, neighbours: Array, factors: Array, mesh: Mesh | None) -> Array:
    """For each column, how much of every variable's variance its neighbours account for."""
    size = len(shared)
    rounds = -(-size // (_COLUMNS_AT_ONCE * (mesh.size if mesh else 1)))
    batch = -(-size // rounds)
    order = jnp.minimum(jnp.arange(rounds * batch), size - 1).reshape(rounds, batch)

    def explain(columns: Array) -> Array:
        rows = by_rows(shared[neighbours[columns]], mesh)
        return jnp.sum(product(factors[columns], rows, mesh) ** 2, axis=1)

    return by_rows(lax.map(explain, order).reshape(-1, size)[:size], mesh)


def _usual_freedom(freedom: Array, far: Array) -> Array:
    """Each variable's mean freedom in the ordinary columns that do not treat it exactly.

    A hub has far more free pairs than neighbours. If its column counted in full, every variable
    would seem free in every regression. Together they would then seem to stand in for the hub,
    whose edges would shrink and leave a common direction for false ones to explain.
    """
    totals = jnp.sum(freedom, axis=1, keepdims=True)
    limit = _ORDINARY * jnp.median(totals)
    weights = jnp.where(totals > limit, limit / totals, 1) ** 2
    return jnp.sum(weights * freedom, axis=0) / jnp.maximum(jnp.sum(weights * far, axis=0), 1)


def solve_columns(precision: Array, freedom: Array, mesh: Mesh | None = None) -> Columns:
    """``freedom`` is the site variances times the degrees of freedom."""
    count = min(NEIGHBOURS, len(precision))
    freedom = off_diagonal(freedom, jnp.inf)
    neighbours = by_rows(lax.top_k(freedom.astype(jnp.float32), count)[1], mesh)
    far = _put(jnp.ones_like(freedom), neighbours, 0.0) > 0
    average = _usual_freedom(jnp.where(far, freedom, 0), far)
    shared = inverse(precision + jnp.diag(average), mesh)

    own = _take(freedom, neighbours)
    ridge = 1 / jnp.maximum(own - average[neighbours], 1e-3 * own)
    blocks = by_rows(shared[neighbours[:, :, None], neighbours[:, None, :]], mesh)
    rounding = 8 * jnp.finfo(precision.dtype).eps * jnp.diagonal(shared)
    identity = jnp.eye(count, dtype=precision.dtype)
    factors = inverse_factors(blocks + (ridge + rounding[neighbours])[:, None] * identity)
    solves = product(factors.mT, factors, mesh)

    remaining = jnp.diagonal(shared) - _explained(shared, neighbours, factors, mesh)
    without_own = jnp.sum(solves * blocks, axis=2) / jnp.diagonal(solves, axis1=1, axis2=2)
    remaining = jnp.maximum(_put(remaining, neighbours, without_own), rounding)
    remaining /= jnp.maximum(1 - remaining * average, 0.1)  # nor the average that stood in for it
    return Columns(neighbours, remaining, shared, solves)

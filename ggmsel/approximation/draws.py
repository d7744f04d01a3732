"""Cheap joint draws that are sparse and positive definite.

Each pair is drawn independently from its marginal. That ignores how edges make room for each other,
so the matrix may be nearly singular or worse. Its diagonal is then raised, most where the mean
precision is nearest to singular, which shrinks the edges there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.approximation.algebra import is_positive_definite, off_diagonal
from ggmsel.approximation.marginals import Marginals

_MARGIN = 0.1  # a draw keeps at least this share of the mean precision, in every direction
_BISECTIONS = 4


class Draw(NamedTuple):
    partial: Array  # the partial correlation of each pair, and exactly zero without an edge
    stretch: Array  # (p,): the factor by which the repair multiplied each variable's scale


def _symmetric(entries: Array, size: int, diagonal: float) -> Array:
    index = jnp.arange(size, dtype=jnp.int32)
    low, high = jnp.minimum(index[:, None], index), jnp.maximum(index[:, None], index)
    places = low * (2 * size - low - 3) // 2 + high - 1
    return off_diagonal(entries.at[places].get(mode="clip"), diagonal)


def repair(
    partial: Array,
    marginals: Marginals,
    pairs: tuple[Array, Array],
    correlation: Array,
    inflation: Array,
) -> Draw:
    """Make draws of the partial correlations (draws, pairs) positive definite. See `sample`."""
    size, dtype = len(correlation), correlation.dtype
    absence = (1 - marginals.probability) * marginals.centre**2
    variance = _symmetric(marginals.probability * (marginals.deviation**2 + absence), size, 0.0)
    # On average, noise takes the first from a conditional precision. The second is its own size.
    need = jnp.minimum(jnp.sum(variance * inflation, axis=1), jnp.sqrt(jnp.sum(variance, axis=1)))

    def repaired(partial: Array) -> Draw:
        slack = _symmetric(-partial, size, 1.0) - _MARGIN * correlation

        def raised(rung: Array) -> Array:
            """Nothing on the lowest rung, and on the highest enough to dominate every row."""
            usual = (2 ** (rung / 2) - 1) / 4 * (need + 1e-3)
            return jnp.where(rung == 2**_BISECTIONS - 1, jnp.sum(jnp.abs(slack), axis=1), usual)

        def bisect(enough: Array, drop: Array) -> tuple[Array, None]:
            definite = is_positive_definite(slack + jnp.diag(raised(enough - drop)))
            return enough - drop * definite, None

        drops = jnp.array([2**x for x in reversed(range(_BISECTIONS))], dtype)
        stretch = jnp.sqrt(1 + raised(lax.scan(bisect, jnp.sum(drops), drops)[0]))
        return Draw(partial / (stretch[pairs[0]] * stretch[pairs[1]]), stretch)

    return lax.map(repaired, partial)


def sample(
    rng_key: Array,
    marginals: Marginals,
    pairs: tuple[Array, Array],
    correlation: Array,
    inflation: Array,
    count: int = 1,
) -> Draw:
    """``count`` draws along a leading axis.

    ``correlation`` is the mean precision with a unit diagonal, and ``inflation`` is the diagonal
    of its inverse.
    """
    levels = jax.random.uniform(rng_key, (count, len(pairs[0])), correlation.dtype)
    return repair(marginals.quantile(levels), marginals, pairs, correlation, inflation)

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
_MOST_RAISES = 30


class Draw(NamedTuple):
    partial: Array  # the partial correlation of each pair, and exactly zero without an edge
    stretch: Array  # (p,): the factor by which the repair multiplied each variable's scale
    raises: Array  # the trips of the one loop whose length depends on the data


def _symmetric(entries: Array, size: int, diagonal: float) -> Array:
    index = jnp.arange(size, dtype=jnp.int32)
    low, high = jnp.minimum(index[:, None], index), jnp.maximum(index[:, None], index)
    places = low * (2 * size - low - 3) // 2 + high - 1
    return off_diagonal(entries.at[places].get(mode="clip"), diagonal)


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
    size, dtype = len(correlation), correlation.dtype
    absence = (1 - marginals.probability) * marginals.centre**2
    variance = _symmetric(marginals.probability * (marginals.deviation**2 + absence), size, 0.0)
    # On average, noise takes the first from a conditional precision. The second is its own size.
    need = jnp.minimum(jnp.sum(variance * inflation, axis=1), jnp.sqrt(jnp.sum(variance, axis=1)))

    def raised(raises: Array) -> Array:
        return (2 ** (raises / 2) - 1) / 2 * (need + 1e-3)

    def draw(levels: Array) -> Draw:
        partial = marginals.quantile(levels)
        slack = _symmetric(-partial, size, 1.0) - _MARGIN * correlation

        def too_low(raises: Array) -> Array:
            definite = is_positive_definite(slack + jnp.diag(raised(raises)))
            return ~definite & (raises < _MOST_RAISES)

        raises = lax.while_loop(too_low, lambda x: x + 1, jnp.zeros((), dtype))
        stretch = jnp.sqrt(1 + raised(raises))
        return Draw(partial / (stretch[pairs[0]] * stretch[pairs[1]]), stretch, raises)

    return jax.vmap(draw)(jax.random.uniform(rng_key, (count, len(pairs[0])), dtype))

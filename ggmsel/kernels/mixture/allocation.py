"""Propose how to divide a set of rows in two, without looking at their current labels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betaln

from ggmsel.hardware import each
from ggmsel.kernels.tools.linalg import invert
from ggmsel.models.mixture import moments_of, row_log_likelihoods

_MEANS_STEPS, _EM_STEPS = 5, 20
_BLIND_SHARE = 0.1


class Division(NamedTuple):
    """Each free row joins the second anchor with its own chance or, rarely, with a common one.

    The common chance is uniform, so clusters that overlap entirely can still be merged.
    """

    free: Array
    chances: Array

    def draw(self, noise: Array) -> Array:
        """``noise`` holds two uniforms and then one for each row."""
        chances = jnp.where(noise[0] < _BLIND_SHARE, noise[1], self.chances)
        return self.free & (noise[2:] < chances)

    def log_probability(self, second: Array) -> Array:
        chances = jnp.where(second, self.chances, 1 - self.chances)
        informed = jnp.sum(jnp.where(self.free, jnp.log(chances), 0))
        sizes = (jnp.sum(self.free & side, dtype=chances.dtype) for side in (second, ~second))
        blind = betaln(*(size + 1 for size in sizes))
        return jnp.logaddexp(informed + jnp.log1p(-_BLIND_SHARE), blind + jnp.log(_BLIND_SHARE))


def divide(
    rows: Array, members: Array, first: Array, second: Array, by_location: Array
) -> Division:
    """Fit two Gaussians to the members by EM, starting from the two anchor rows.

    The start is two-means if ``by_location``. Otherwise rows go to the anchor whose axis
    they lie along, which finds groups that share a mean and differ in their graphs.
    """
    size, weights = rows.shape[1], members.astype(rows.dtype)
    count = weights.sum()
    centred = rows - (weights @ rows / count)[None, :]
    centred /= jnp.sqrt(weights @ centred**2 / count + 0.01)[None, :]
    anchors = centred[jnp.stack([first, second])]

    def sides(chances: Array) -> Array:
        return jnp.stack([1 - chances, chances]) * weights[None, :]

    def nearest(centres: Array) -> Array:
        nearness = centres @ centred.T - jnp.sum(centres**2, axis=1, keepdims=True) / 2
        return (nearness[1] > nearness[0]).astype(rows.dtype)

    def means_step(chances: Array, _: None) -> tuple[Array, None]:
        shares = sides(chances)
        return nearest(shares @ centred / (shares.sum(axis=1, keepdims=True) + 1e-6)), None

    def log_joint(shares: Array) -> Array:
        weight, total, products, _ = moments_of(centred, shares)
        mean = total / (weight + 1e-6)
        scatter = products - jnp.outer(total, mean)
        # Shrink to the diagonal by far more than the rows weigh, unless they outnumber p.
        strength = 1 + 4 * size**2 / (weight + size)
        diagonal = jnp.diag((jnp.diagonal(scatter) + 2) / (weight + 2))
        precision, log_det = invert((scatter + strength * diagonal) / (weight + strength))
        return jnp.log(weight + 1) + row_log_likelihoods(centred, mean, precision, -log_det)

    def em_step(chances: Array, _: None) -> tuple[Array, None]:
        logs = each(log_joint, sides(chances))
        return jax.nn.sigmoid(logs[1] - logs[0]), None

    located, _ = lax.scan(means_step, nearest(anchors), length=_MEANS_STEPS)
    along = (anchors @ centred.T) ** 2 / (jnp.sum(anchors**2, axis=1, keepdims=True) + 1e-6)
    start = jnp.where(by_location, located, along[1] > along[0])
    chances, _ = lax.scan(em_step, start, length=_EM_STEPS)
    # The fit is free to swap sides; the second anchor's side is the second cluster.
    chances = jnp.where(chances[second] < chances[first], 1 - chances, chances)
    index = jnp.arange(len(rows))
    margin = 0.5 / (count + 1)
    return Division(
        members & (index != first) & (index != second), jnp.clip(chances, margin, 1 - margin)
    )

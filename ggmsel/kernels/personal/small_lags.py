"""The small parts of the population's lags under random effects, which cannot integrate out."""

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.rows.lags import Slabs
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.kernels.tools.noise import logit
from ggmsel.kernels.tools.randomness import normal_from, normals, split, uniforms
from ggmsel.models.people import Personal
from ggmsel.models.rows import SmallLags

_STEPS = 3


def rescale(
    rng_key: Array,
    small: Array,
    spread: Array,
    personal: Personal,
    products: Array,
    prior: SmallLags,
) -> tuple[Array, Personal]:
    """Update the spread given the ``small`` parts, and then given their standardised values.

    The second step carries every person's lags along, and can reach a spread of zero or leave it.
    It lets the spread take either sign, which only reflects the standardised values. The caller
    must then redraw the population's lags, which this leaves out of date.
    """
    noise_key, fresh_key = split(rng_key, 2)
    size, noise = len(small), uniforms(noise_key, (2 + _STEPS, 2), small.dtype)
    squares, ((choice, chance), (place, _)) = jnp.sum(small**2), noise[:2]

    def log_conditional(spread: Array) -> Array:
        return -small.size * jnp.log(spread) - squares / (2 * spread**2) - spread / prior.mean

    spread = log_walk(log_conditional, spread, 1 / size, noise[2:])  # zero stays zero
    fresh = normals(fresh_key, small.shape, small.dtype)
    direction = jnp.where(spread > 0, small / spread, fresh)
    previous, cross = products[:, :size, :size], products[:, :size, size:]
    along = direction @ personal.precisions()
    curvature = jnp.sum(along * (previous @ direction))
    unexplained = cross - previous @ jnp.moveaxis(personal.lags, -1, 0)
    mode = spread + jnp.sum(along * unexplained) / curvature

    def log_weight(value: Array) -> Array:
        """The target over the proposal, which is zero or else follows the likelihood."""
        present = jnp.log(prior.chance / (2 * prior.mean)) - jnp.abs(value) / prior.mean
        present += (curvature * mode**2 + jnp.log(2 * jnp.pi / curvature)) / 2
        return jnp.where(value != 0, present, jnp.log1p(-prior.chance))

    new = jnp.where(choice < 0.5, 0, mode + normal_from(place) * lax.rsqrt(curvature))
    new = jnp.where(jnp.log(chance) < log_weight(new) - log_weight(spread), new, spread)
    moved = personal.lags + ((new - spread) * direction)[..., None]
    return jnp.abs(new), personal._replace(lags=moved)


def draw_large(rng_key: Array, lags: Array, slabs: Slabs, spread: Array) -> Array:
    """Draw which lags have a large part. The ``slabs`` are widened by the small parts' spread."""
    log_odds = slabs.log_odds + jnp.log(spread / slabs.spreads)
    log_odds += ((lags / spread) ** 2 - ((lags - slabs.means) / slabs.spreads) ** 2) / 2
    drawn = logit(uniforms(rng_key, lags.shape, lags.dtype)) < log_odds
    return jnp.where(spread > 0, drawn, lags != 0).astype(jnp.int32)

"""Draw the effects of covariates and factors, which do not integrate out if the graphs differ."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.rows.levels import group_sums
from ggmsel.kernels.rows.state import RowState
from ggmsel.kernels.tools.randomness import normals, split


def draw_effects(
    rng_key: Array,
    effects: Array,
    regressors: Array,
    state: RowState,
    prior_precision: Array,
    ridges: Array | float = 1.0,
) -> tuple[Array, Array]:
    """Draw each term's effects from their normal full conditional; also return the residuals.

    The effects' prior has mean zero, and ``prior_precision`` times each term's ridge.
    """
    graphs = len(state.precision)

    def draw(residuals: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        key, old, column, ridge = inputs
        residuals, weighted = residuals + jnp.outer(old, column), state.weights * column
        sums = group_sums(residuals * weighted, state.labels, graphs)
        squares = group_sums((weighted * column)[None], state.labels, graphs)[0]
        information = jnp.einsum("kij,k->ij", state.precision, squares)
        factor = jnp.linalg.cholesky(information + ridge * prior_precision)
        pull = jnp.einsum("kij,jk->i", state.precision, sums)
        white = solve_triangular(factor, pull, lower=True) + normals(key, old.shape, old.dtype)
        new = solve_triangular(factor, white, lower=True, trans=1)
        return residuals - jnp.outer(new, column), new

    ridges = jnp.broadcast_to(jnp.asarray(ridges, effects.dtype), len(effects))
    inputs = split(rng_key, len(effects)), effects, regressors, ridges
    return lax.scan(draw, state.residuals, inputs)[::-1]

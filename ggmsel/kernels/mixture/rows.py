"""Redraw what is unobserved about a mixture's rows, given its clusters."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ggmsel.kernels.rows import Latent, RowInfo, RowModel, RowState
from ggmsel.kernels.tools.randomness import normals, split
from ggmsel.models.graph import precision_of
from ggmsel.models.mixture import EFFECT_PRECISION, Mixture, MixturePrior


def adjusted_rows(model: RowModel, latent: Latent, effects: Array | None) -> Array:
    """The (rows, p) that are clustered: the latent rows, less the covariates' effects."""
    rows = model.cells(latent).T
    return rows if effects is None else rows - model.regressors.T @ effects


def draw_effects(
    rng_key: Array, effects: Array, regressors: Array, state: RowState, mean_precision: Array
) -> Array:
    """Draw each term's effects in turn from their normal full conditional."""
    members = (jnp.arange(len(state.precision))[:, None] == state.labels) * state.weights

    def draw(residuals: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        key, old, column = inputs
        residuals += jnp.outer(column, old)
        pull = jnp.einsum("kij,kj->i", state.precision, (members * column) @ residuals)
        information = jnp.einsum("kij,k->ij", state.precision, members @ column**2)
        factor = jnp.linalg.cholesky(information + EFFECT_PRECISION * mean_precision)
        white = solve_triangular(factor, pull, lower=True) + normals(key, old.shape, old.dtype)
        new = solve_triangular(factor, white, lower=True, trans=1)
        return residuals - jnp.outer(column, new), new

    return lax.scan(draw, state.residuals.T, (split(rng_key, len(effects)), effects, regressors))[1]


def redraw_rows(
    rng_key: Array,
    model: RowModel,
    latent: Latent,
    effects: Array | None,
    mixture: Mixture,
    prior: MixturePrior,
) -> tuple[Latent, Array | None, RowInfo]:
    """Run the row model's updates with each row under its cluster's graph, then draw the effects.

    The labels were drawn with the Student-t weights integrated out, so this is exact only because
    the weights come first among the updates.
    """
    keys = split(rng_key, len(model.updates) + 2)
    residuals = adjusted_rows(model, latent, effects) - mixture.means[mixture.labels]
    precisions = jax.vmap(precision_of, (0, None))(mixture.graphs, prior.graph)
    state = RowState(latent, residuals.T, model.counted, precisions, mixture.labels)
    state, info = model.run_updates(keys[:-2], state)
    if effects is not None and prior.kinship is not None:
        mean_precision = prior.kinship.mean_precision
        effects = draw_effects(keys[-2], effects, model.regressors, state, mean_precision)
        info.draw["effects"] = effects
    return state.latent, effects, info

"""Redraw what is unobserved about a mixture's rows, given its clusters."""

import jax
from jax import Array

from ggmsel.kernels.rows import Latent, RowInfo, RowModel, RowState
from ggmsel.kernels.rows.effects import draw_effects
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import log_determinant, precision_of
from ggmsel.models.mixture import EFFECT_PRECISION, Mixture, MixturePrior, log_effects_prior


def adjusted_rows(model: RowModel, latent: Latent, effects: Array | None) -> Array:
    """The (rows, p) that are clustered: the latent rows, less the parts that all clusters share."""
    rows = (model.cells(latent) - model.explained(latent)).T
    return rows if effects is None else rows - model.regressors.T @ effects


def _row_state(
    model: RowModel, latent: Latent, effects: Array | None, mixture: Mixture, prior: MixturePrior
) -> RowState:
    residuals = adjusted_rows(model, latent, effects) - mixture.means[mixture.labels]
    precisions = jax.vmap(precision_of, (0, None))(mixture.graphs, prior.graph)
    return RowState(latent, residuals.T, model.counted, precisions, mixture.labels)


def log_density(
    model: RowModel, latent: Latent, effects: Array | None, mixture: Mixture, prior: MixturePrior
) -> Array:
    """Of the rows, ``latent`` and the effects given the mixture, up to a constant."""
    state = _row_state(model, latent, effects, mixture, prior)
    log_dets = jax.lax.map(log_determinant, state.precision)
    total = (log_dets[mixture.labels].sum() - state.weights @ state.distances()) / 2
    if effects is not None and prior.kinship is not None:
        total += log_effects_prior(effects, prior.kinship)
    return total + model.log_latent_density(latent)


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
    state, info = model.run_updates(keys[:-2], _row_state(model, latent, effects, mixture, prior))
    if effects is not None and prior.kinship is not None:
        precision = EFFECT_PRECISION * prior.kinship.mean_precision
        effects, _ = draw_effects(keys[-2], effects, model.regressors, state, precision)
        info.draw["effects"] = effects
    return state.latent, effects, info

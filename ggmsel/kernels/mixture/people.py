"""One iteration for a mixture of people, whose model is in `ggmsel.models.people`.

Given the people's means, each person's rows reduce to sums of products, from which the labels and
then each cluster's mean, lags and graph are drawn. The rows are redrawn as under random effects.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.hardware import each
from ggmsel.kernels import gibbs
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.mixture.gibbs import (
    MixtureInfo,
    MixtureState,
    tuning_for,
    update_shared,
    with_components,
)
from ggmsel.kernels.mixture.labels import relabel
from ggmsel.kernels.mixture.means import draw_mean
from ggmsel.kernels.personal import PersonalModel
from ggmsel.kernels.rows import Latent, RowInfo, RowState
from ggmsel.kernels.rows.lags import recorded_lags, redraw_lags
from ggmsel.kernels.rows.people import RandomMeans
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import Statistics, log_determinant, precision_of
from ggmsel.models.mixture import Mixture, MixturePrior, moments_of, row_log_likelihoods
from ggmsel.models.rows import LagParts, innovation_scatter, log_lag_prior


def _precisions(mixture: Mixture, prior: MixturePrior) -> Array:
    return jax.vmap(precision_of, (0, None))(mixture.graphs, prior.graph)


def _log_fits(products: Array, counts: Array, precisions: Array, lags: Array | None) -> Array:
    """The log likelihood (people, slots) of each person's residuals, up to a constant."""

    def in_slot(slot: tuple[Array, Array | None]) -> Array:
        precision, lags = slot
        weights = precision
        if lags is not None:  # this turns (previous row, row) into the residual
            residual = jnp.concatenate([-lags, jnp.eye(len(lags), dtype=lags.dtype)])
            weights = residual @ precision @ residual.T
        return (counts * log_determinant(precision) - jnp.sum(products * weights, (1, 2))) / 2

    return each(in_slot, (precisions, lags)).T


def log_density(
    model: PersonalModel, latent: Latent, mixture: Mixture, prior: MixturePrior
) -> Array:
    """Of the rows and ``latent`` given the mixture, up to a constant."""
    rows, centres = model.rows, mixture.means[mixture.labels].T
    fits = _log_fits(model.products(latent), model.counts, _precisions(mixture, prior), latent.lags)
    total = jnp.take_along_axis(fits, mixture.labels[:, None], axis=1).sum()
    if rows.lag_prior is not None:
        of_lags = jax.vmap(log_lag_prior, (0, None, 0))
        total += of_lags(latent.lags, rows.lag_prior, latent.lag_parts).sum()
    means = rows.updates[-1]  # their prior is centred on the clusters'
    centred = latent._replace(person_means=latent.person_means - centres)
    total += means.log_density(centred, rows.counted)
    return total + rows._replace(updates=rows.updates[:-1]).log_latent_density(latent)


def step(
    rng_key: Array,
    model: PersonalModel,
    state: MixtureState,
    latent: Latent,
    prior: MixturePrior,
    moves: tuple[str, ...],
    iteration: Array,
    held: Array,
) -> tuple[MixtureState, Latent, MixtureInfo, RowInfo]:
    """While the labels are ``held``, in early warm-up, no person changes their cluster."""
    assert prior.kinship is not None
    rows, position, (borrowed, mean_precision) = model.rows, state.position, prior.kinship
    label_key, slot_key, shared_key, rows_key = split(rng_key, 4)
    labels, lags, precisions = position.labels, latent.lags, _precisions(position, prior)

    own = latent._replace(lags=None if lags is None else lags[labels])
    centres = position.means[labels].T
    redrawn = RowState(own, rows.values, rows.counted, precisions[labels], centres=centres)
    redrawn, report = model.redraw(split(rows_key, 2 + len(rows.updates)), redrawn)
    latent, products = redrawn.latent, model.products(redrawn.latent)
    # The people's means, less the intercept and the effects that all clusters share.
    levels = (latent.person_means - redrawn.centres + centres).T
    [means_update] = (update for update in rows.updates if isinstance(update, RandomMeans))
    between = precision_of(latent.between, means_update.prior)

    fits = _log_fits(products, model.counts, precisions, lags)
    zero = jnp.zeros((), fits.dtype)
    fits += jax.vmap(lambda x: row_log_likelihoods(levels, x, between, zero))(position.means).T
    labels = jnp.where(held, labels, relabel(label_key, position, fits, prior))
    update_graph = gibbs.build_kernel(moves)

    def update_slot(
        inputs: tuple[Array, Array, GraphState, Array | None, LagParts | None],
    ) -> tuple:
        slot, key, component, lags, parts = inputs
        mean_key, lag_key, graph_key = split(key, 3)
        members = (labels == slot).astype(fits.dtype)
        mean = draw_mean(mean_key, moments_of(levels, members), between, mean_precision)
        scatter = jnp.tensordot(members, products, 1)
        if lags is not None:
            assert rows.lag_prior is not None
            precision = precision_of(component.position, prior.graph)
            lags, parts = redraw_lags(lag_key, lags, parts, scatter, precision, rows.lag_prior)
            scatter = innovation_scatter(scatter, lags)
        statistics = Statistics(scatter + borrowed.scatter, members @ model.counts + borrowed.dof)
        tuning = tuning_for(statistics) if moves else None
        component, info = update_graph(
            graph_key, component, statistics, prior.graph, tuning, iteration
        )
        return component, mean, lags, parts, info.positive_definite

    slots = len(state.log_dets)
    inputs = jnp.arange(slots), split(slot_key, slots), state.components, lags, latent.lag_parts
    components, means, lags, parts, valid = each(update_slot, inputs)
    position = update_shared(shared_key, position._replace(labels=labels, means=means), prior)
    report.draw["mean"] += means
    if lags is not None:
        report.draw.update(recorded_lags(lags, parts))
    within = _log_fits(products, model.counts, precisions, lags)
    log_likelihood = jnp.take_along_axis(within, labels[:, None], axis=1).sum()
    info = MixtureInfo(log_likelihood, jnp.zeros((), jnp.int32), valid.all())
    latent = latent._replace(lags=lags, lag_parts=parts)
    return with_components(position, components), latent, info, report

"""One iteration under random effects: everyone's coefficients, and then the latent rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.hardware import each
from ggmsel.kernels import hyper
from ggmsel.kernels.base import GraphState, refresh
from ggmsel.kernels.personal import sweeps
from ggmsel.kernels.rows import Latent, RowInfo, RowModel, RowState
from ggmsel.kernels.rows.chunks import Chunks
from ggmsel.kernels.rows.effects import draw_effects
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import Graph, GraphPrior, Statistics, log_likelihood
from ggmsel.models.people import Personal, log_personal_prior
from ggmsel.models.rows import innovation_scatter, log_lag_prior


def _summaries(personal: Personal) -> dict[str, Array]:
    """Each person's coefficients, and the standard deviation of each across the people."""
    partial = -personal.correlation[np.triu_indices(len(personal.log_scales), 1)]
    own = {"partial": partial, "scales": jnp.exp(personal.log_scales), "lags": personal.lags}
    own = {name: x for name, x in own.items() if x is not None}
    draw = {f"person_{name}": jnp.moveaxis(x, -1, 0) for name, x in own.items()}
    draw |= {
        f"variation_{name}": jnp.std(x, axis=-1) for name, x in own.items() if name != "scales"
    }
    return jax.tree.map(lambda x: x.astype(jnp.float32), draw)


class PersonalModel(NamedTuple):
    """A row model in which each person has a graph and lags: their own, or their cluster's."""

    rows: RowModel
    chunks: Chunks
    counts: Any  # (people,): the rows in each person's likelihood
    rounding: Any  # (p, people): added to the squares of an item on which a person hardly varies

    def _columns(self, latent: Latent) -> tuple[list[Array], Array]:
        """The previous rows if any, and the rows less all of their means but the lags' part."""
        rows, deviations = self.rows, self.rows.deviations(latent)
        previous = [] if rows.lag_prior is None else [jnp.roll(deviations, 1, axis=1)]
        return previous, deviations - rows.explained(latent) - latent.effects.T @ rows.regressors

    def products(self, latent: Latent) -> Array:
        """Each person's weighted sums of products of the row or, with lags, of (previous, row)."""
        previous, responses = self._columns(latent)
        columns = jnp.concatenate([*previous, responses]) * self.rows.root_weights(latent)
        return self.chunks.products(columns, len(self.counts))

    def redraw(self, keys: Array, state: RowState) -> tuple[RowState, RowInfo]:
        """Redraw the effects, and then the latent rows. It takes two keys, and one for each update.

        ``state`` gives each person's precision and lags, and needs no residuals.
        """
        rows, latent = self.rows, state.latent
        previous, residuals = self._columns(latent)
        if state.lags is not None:
            residuals -= self.chunks.times(previous[0], state.lags)
        state = state._replace(residuals=residuals, labels=rows.person, chunks=self.chunks)
        if len(latent.effects):
            flat = jnp.zeros_like(state.precision[0])
            effects, residuals = draw_effects(keys[0], latent.effects, rows.regressors, state, flat)
            state = state.with_latent(effects=effects)._replace(residuals=residuals)
        if rows.first_rows is not None:
            state = rows.first_rows.added_to(keys[1], state, rows.deviations(latent))
        state, info = rows.run_updates(keys[2:], state)
        return state, rows.with_coefficients(info, state.latent, state.latent.effects)

    def _scatters(self, products: Array, personal: Personal) -> Array:
        """Of each person's residuals under their own lags, as (p, p, people)."""
        if personal.lags is not None:
            products = jax.vmap(innovation_scatter, (0, -1))(products, personal.lags)
        identity = jnp.eye(products.shape[-1], dtype=products.dtype)
        return jnp.moveaxis(products, 0, -1) + identity[..., None] * self.rounding

    def log_density(self, latent: Latent, graph: Graph, prior: GraphPrior) -> Array:
        """Of the rows and ``latent`` under random effects, given the population's graph."""
        scatters = jnp.moveaxis(self._scatters(self.products(latent), latent.personal), -1, 0)
        people = latent.personal.precisions(), Statistics(scatters, self.counts)
        total = each(lambda own: log_likelihood(*own), people).sum()
        total += log_personal_prior(latent.personal, graph, latent.lags, prior)
        if self.rows.lag_prior is not None:
            total += log_lag_prior(latent.lags, self.rows.lag_prior, latent.lag_parts)
        return total + self.rows.log_latent_density(latent)

    def step(
        self, rng_key: Array, graph: GraphState, latent: Latent, prior: GraphPrior
    ) -> tuple[GraphState, Latent, RowInfo, Array]:
        """Returns the new state, what to record, and whether the graph stayed positive definite."""
        rows, personal, products = self.rows, latent.personal, self.products(latent)
        keys = split(rng_key, 6 + len(rows.updates))
        if rows.lag_prior is not None:
            lags, parts, personal = sweeps.sweep_lags(
                keys[0], latent.lags, latent.lag_parts, personal, products, rows.lag_prior
            )
            latent = latent._replace(lags=lags, lag_parts=parts)
        given = self._scatters(products, personal), self.counts, prior
        position, personal = sweeps.sweep_scales(keys[1], graph.position, personal, *given)
        position, personal = sweeps.sweep_correlations(keys[2], position, personal, *given)
        graph, valid = refresh(graph, position)
        unused = Statistics(
            graph.inverse, self.counts.sum()
        )  # only a learned noise variance reads it
        graph, _ = hyper.build_kernel()(keys[3], graph, unused, prior)

        latent = latent._replace(personal=personal)
        rounding = jnp.sum(self.rounding * jnp.exp(2 * personal.log_scales))
        state = RowState(latent, rows.values, rows.counted, personal.precisions())
        state = state._replace(graph=graph.position, prior=prior, rounding=rounding)
        state, info = self.redraw(keys[4:], state)
        personal, graph = state.latent.personal, graph._replace(position=state.graph)
        return graph, state.latent, info._replace(draw=info.draw | _summaries(personal)), valid

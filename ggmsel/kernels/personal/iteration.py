"""One iteration under random effects: everyone's coefficients, and then the latent rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.kernels import hyper
from ggmsel.kernels.base import GraphState, refresh
from ggmsel.kernels.personal import sweeps
from ggmsel.kernels.rows import Latent, RowInfo, RowModel, RowState
from ggmsel.kernels.rows.effects import draw_effects
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import GraphPrior, Statistics
from ggmsel.models.people import Personal
from ggmsel.models.rows import innovation_scatter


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
    """A row model whose rows follow their own person's graph and lags."""

    rows: RowModel
    chunks: Any  # (chunks, length): rows of one person each, padded with one beyond the last row
    chunk_person: Any
    counts: Any  # (people,): the rows in each person's likelihood
    rounding: Any  # (p, people): added to the squares of an item on which a person hardly varies

    def _products(self, columns: Array, weights: Array) -> Array:
        """Each person's sums of products, as (people, columns, columns)."""
        pieces = jnp.take((columns * jnp.sqrt(weights)).T, self.chunks, axis=0, fill_value=0)
        return jax.ops.segment_sum(pieces.mT @ pieces, self.chunk_person, len(self.counts))

    def step(
        self, rng_key: Array, graph: GraphState, latent: Latent, prior: GraphPrior
    ) -> tuple[GraphState, Latent, RowInfo, Array]:
        """Returns the new state, what to record, and whether the graph stayed positive definite."""
        rows, personal, person = self.rows, latent.personal, self.rows.person
        keys, deviations = split(rng_key, 6 + len(rows.updates)), rows.deviations(latent)
        weights = rows.counted if latent.weights is None else rows.counted * latent.weights
        residuals, previous = deviations - latent.effects.T @ rows.regressors, []
        if rows.lag_prior is not None:
            previous = [jnp.roll(deviations, 1, axis=1)]
        scatter = self._products(jnp.concatenate([*previous, residuals]), weights)
        if rows.lag_prior is not None:
            products = jnp.moveaxis(scatter, 0, -1)
            lags, personal = sweeps.sweep_lags(
                keys[0], latent.lags, personal, products, rows.lag_prior
            )
            scatter = jax.vmap(innovation_scatter, (0, -1))(scatter, personal.lags)
            residuals -= jnp.sum(personal.lags[..., person] * previous[0][:, None], axis=0)
            latent = latent._replace(lags=lags)
        identity = jnp.eye(len(deviations), dtype=deviations.dtype)
        scatter = jnp.moveaxis(scatter, 0, -1) + identity[..., None] * self.rounding
        given = scatter, self.counts, prior
        position, personal = sweeps.sweep_scales(keys[1], graph.position, personal, *given)
        position, personal = sweeps.sweep_correlations(keys[2], position, personal, *given)
        graph, valid = refresh(graph, position)
        unused = Statistics(identity, self.counts.sum())  # only a learned noise variance reads it
        graph, _ = hyper.build_kernel()(keys[3], graph, unused, prior)

        latent = latent._replace(personal=personal)
        state = RowState(latent, residuals, rows.counted, personal.precisions(), person)
        if len(latent.effects):
            effects, residuals = draw_effects(
                keys[4], latent.effects, rows.regressors, state, 0 * identity
            )
            state = state.with_latent(effects=effects)._replace(residuals=residuals)
        if rows.first_rows is not None:
            state = rows.first_rows.added_to(keys[5], state, deviations)
        state, info = rows.run_updates(keys[6:], state)
        info = rows.with_coefficients(info, state.latent, state.latent.effects)
        return graph, state.latent, info._replace(draw=info.draw | _summaries(personal)), valid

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
from ggmsel.kernels.rows.chunks import Chunks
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
    chunks: Chunks
    counts: Any  # (people,): the rows in each person's likelihood
    rounding: Any  # (p, people): added to the squares of an item on which a person hardly varies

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
        columns = jnp.concatenate([*previous, residuals]) * jnp.sqrt(weights)
        scatter = self.chunks.products(columns, len(self.counts))
        if rows.lag_prior is not None:
            products = jnp.moveaxis(scatter, 0, -1)
            lags, personal = sweeps.sweep_lags(
                keys[0], latent.lags, personal, products, rows.lag_prior
            )
            scatter = jax.vmap(innovation_scatter, (0, -1))(scatter, personal.lags)
            residuals -= self.chunks.times(previous[0], jnp.moveaxis(personal.lags, -1, 0))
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
        rounding = jnp.sum(self.rounding * jnp.exp(2 * personal.log_scales))
        state = state._replace(
            graph=graph.position, prior=prior, chunks=self.chunks, rounding=rounding
        )
        if len(latent.effects):
            effects, residuals = draw_effects(
                keys[4], latent.effects, rows.regressors, state, 0 * identity
            )
            state = state.with_latent(effects=effects)._replace(residuals=residuals)
        if rows.first_rows is not None:
            state = rows.first_rows.added_to(keys[5], state, deviations)
        state, info = rows.run_updates(keys[6:], state)
        info = rows.with_coefficients(info, state.latent, state.latent.effects)
        personal, graph = state.latent.personal, graph._replace(position=state.graph)
        return graph, state.latent, info._replace(draw=info.draw | _summaries(personal)), valid

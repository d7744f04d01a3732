"""The learned depths of rows of counts. Each set of columns has its own depth in each row.

A chain does not carry them: they are drawn from their gamma full conditionals whenever needed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.rows.levels import group_sums
from ggmsel.kernels.rows.state import RowState
from ggmsel.kernels.tools.randomness import gammas, normals


class FlatMeans(NamedTuple):
    """The terms of the rows' means that have flat priors."""

    design: Any  # (terms, rows): the intercept and the covariates
    solver: Any  # (terms, rows): gives the least-squares coefficients on that design
    by_person: Any = None  # (terms, people): the terms that belong to people's means, else zeros
    levels: Any = None  # (covariates, rows): the codes of `levels.LevelEffects`


class LearnedDepths(NamedTuple):
    sets: Any  # (sets, p): 1 where a column belongs to a set
    flat: FlatMeans | None = None  # None in a mixture, whose priors hold the means in place

    def draw(self, rng_key: Array, counts: Array, rates: Array) -> Array:
        """Draw the log depths (sets, rows), given each cell's rate at a depth of one."""
        totals = self.sets @ counts
        depths = gammas(rng_key, jnp.maximum(totals, 1)) / (self.sets @ rates)
        return jnp.where(totals > 0, jnp.log(depths), 0)

    def shift(self, rng_key: Array, state: RowState, log_depths: Array) -> RowState:
        """Trade each depth against its row's abundances, along which the counts are silent.

        The size of the trade is drawn from the normal density of the row.
        """
        noise = normals(rng_key, log_depths.shape, log_depths.dtype)
        weights, steps = jnp.where(state.counted > 0, state.weights, 1), []
        for members, own_noise in zip(self.sets, noise, strict=True):
            pull = state.precision @ members
            curvature = members @ state.by_row(pull)
            step = own_noise * lax.rsqrt(curvature * weights)
            steps.append(state.counted * (step - state.project(pull) / curvature))
            state = state._replace(residuals=state.residuals + jnp.outer(members, steps[-1]))
        shifts = jnp.stack(steps)
        if self.flat is not None:
            state, wandered = self._wandered(state, self.flat, log_depths - shifts)
            shifts += wandered
        return state.with_latent(values=state.latent.values + self.sets.T @ shifts)

    def _wandered(
        self, state: RowState, flat: FlatMeans, log_depths: Array
    ) -> tuple[RowState, Array]:
        """The part of the log depths that the means explain, which is handed back to the means.

        Neither the counts nor any prior can tell a change in all of a set's means from the
        opposite change in its depths. Fixing that freedom leaves the graph's posterior as it is,
        and makes the means and effects those of shares of the row's total.
        """
        coefficients = log_depths @ flat.solver.T
        explained = coefficients @ flat.design
        if flat.by_person is not None:
            means = state.latent.person_means + self.sets.T @ coefficients @ flat.by_person
            state = state.with_latent(person_means=means)
        for codes in () if flat.levels is None else flat.levels:
            effects = state.latent.level_effects
            sizes = group_sums(state.counted[None], codes, effects.shape[1])
            rest = group_sums((log_depths - explained) * state.counted, codes, effects.shape[1])
            means = rest / jnp.maximum(sizes, 1)
            state = state.with_latent(level_effects=effects + self.sets.T @ means)
            explained += means[:, codes] * state.counted
        return state, explained

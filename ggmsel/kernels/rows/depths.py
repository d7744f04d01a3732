"""The learned depths of rows of counts. Each set of columns has its own depth in each row.

A chain does not carry them: they are drawn from their gamma full conditionals whenever needed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels.rows.cells import conditional_along, shifted_along
from ggmsel.kernels.rows.levels import group_sums
from ggmsel.kernels.rows.state import RowState
from ggmsel.kernels.tools.randomness import gammas, normals, split, uniforms
from ggmsel.models.densities import Gamma


class FlatMeans(NamedTuple):
    """The terms of the rows' means that have flat priors."""

    design: Any  # (terms, rows): the intercept and the covariates
    solver: Any  # (terms, rows): gives the least-squares coefficients on that design
    by_person: Any = None  # (terms, people): the terms that belong to people's means, else zeros
    levels: Any = None  # (covariates, rows): the codes of `levels.LevelEffects`


class LearnedDepths(NamedTuple):
    """A depth has the prior ``Gamma(weight, weight)``, which is flat on its logarithm at weight 0.

    Nothing can tell a change in all of a set's means from the opposite change in its depths. If
    the means have flat priors too, that freedom is fixed by `_wandered`, or else by a weight.
    """

    sets: Any  # (sets, p): 1 where a column belongs to a set
    flat: FlatMeans | None = None
    weight: Any = 0.0

    def _conditional(self, counts: Array, rates: Array) -> tuple[Array, Gamma]:
        """Which depths have counts to inform them, and their distribution."""
        totals = self.sets @ counts
        shapes, rates = totals + self.weight, self.sets @ rates + self.weight
        return totals > 0, Gamma(*(jnp.where(totals > 0, x, 1) for x in (shapes, rates)))

    def draw(self, rng_key: Array, counts: Array, rates: Array) -> Array:
        """Draw the log depths (sets, rows), given each cell's rate at a depth of one."""
        informed, (shapes, rates) = self._conditional(counts, rates)
        return jnp.where(informed, jnp.log(gammas(rng_key, shapes) / rates), 0)

    def log_integral(self, counts: Array, rates: Array) -> Array:
        """What integrating the depths out leaves of the Poisson terms ``-depth * rate``."""
        shapes, rates = self._conditional(counts, rates)[1]
        return -jnp.sum(shapes * jnp.log(rates))

    def shift(
        self, rng_key: Array, state: RowState, log_depths: Array, anchors: Array | None = None
    ) -> RowState:
        """Trade each depth against its row's abundances, along which the counts are silent.

        The size of the trade is proposed from the normal density of the row and of any row that
        lags on it, and is accepted on the depth's prior. If rows lag, every other one is visited.
        """
        (noise_key, chance_key), dtype = split(rng_key, 2), log_depths.dtype
        noises, chances = (
            normals(noise_key, log_depths.shape, dtype),
            uniforms(chance_key, (len(log_depths) + 1, log_depths.shape[1]), dtype),
        )
        even = jnp.arange(log_depths.shape[1]) % 2 == 0
        free = True if state.lags is None else even == (chances[-1, 0] < 0.5)
        shifts = []
        for members, old, noise, chance in zip(
            self.sets, log_depths, noises, chances, strict=False
        ):
            pull, curvature, _ = conditional_along(state, members, anchors)
            step = noise * lax.rsqrt(curvature) - pull / curvature
            gain = self.weight * (jnp.exp(old) - jnp.exp(old - step) - step) * (old != 0)
            shifts.append(jnp.where(free & (curvature > 0) & (jnp.log(chance) < gain), step, 0))
            state = shifted_along(state, members, shifts[-1])
        if self.flat is None:
            return state
        state, wandered = self._wandered(state, self.flat, log_depths - jnp.stack(shifts))
        return state.with_latent(values=state.latent.values + self.sets.T @ wandered)

    def _wandered(
        self, state: RowState, flat: FlatMeans, log_depths: Array
    ) -> tuple[RowState, Array]:
        """The part of the log depths that the means explain, which is handed back to the means.

        This leaves the graph's posterior as it is, and makes the means and effects those of shares
        of the row's total.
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

"""People's random means and the graph between them, in the model of `ggmsel.models.people`.

The graph is updated by the ordinary kernel, with the means as its rows. The means are then drawn
from their normal full conditionals. Where people differ little in a variable, those two steps are
slow, so a third rescales that variable's means together with its scale in the graph. This is the
interweaving of centred and non-centred updates (Yu and Meng 2011). Collinear means also get the
update in `unseen_means`, unless random effects give each person their own precision.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.hardware import on_host
from ggmsel.kernels import gibbs
from ggmsel.kernels.base import GraphState
from ggmsel.kernels.rows import unseen_means
from ggmsel.kernels.rows.bands import draw_bands
from ggmsel.kernels.rows.levels import centred_noise, group_sums
from ggmsel.kernels.rows.normals import draw_normals, draw_weighted_normals
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.loops import fused, put, take
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import fold_in, normals, split, uniforms
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    log_posterior,
    log_scale_kernel,
    precision_of,
)
from ggmsel.models.people import MeanLikelihood

_RESCALING_PASSES = 3


def _mean_likelihood(state: RowState, people: int) -> MeanLikelihood:
    person = state.person
    identity = jnp.eye(len(state.residuals), dtype=state.residuals.dtype)
    passed = identity if state.lags is None else identity - state.lags  # on to the residual
    weighted = passed @ state.precision
    sums = group_sums(state.residuals * state.weights, person, people).T
    gradient = jnp.einsum("...ij,...j->...i", weighted, sums)
    weight = group_sums(state.weights[None], person, people)[0]
    firsts, first = jnp.zeros_like(weight), jnp.zeros_like(identity)
    if state.first is not None:
        firsts, first = group_sums(state.first[None], person, people)[0], state.first_precision
        gradient += group_sums(state.residuals * state.first, person, people).T @ first
    likelihood = MeanLikelihood(gradient, weight, weighted @ passed.mT, firsts, first)
    if weighted.ndim > 2:
        return likelihood
    first_root = first if state.first is None else jnp.linalg.cholesky(first)
    later_root = passed @ jnp.linalg.cholesky(state.precision)
    return likelihood._replace(roots=jnp.stack([later_root, first_root]))


def _draw_changes(
    rng_key: Array, likelihood: MeanLikelihood, deviations: Array, precision: Array, series: Any
) -> Array:
    """Draw the change (people, p) that takes each person's means to a fresh conditional draw."""
    gradients = likelihood.gradient - deviations @ precision
    noise = normals(rng_key, deviations.shape, deviations.dtype)
    if series is not None and likelihood.later.ndim == 2:
        shared = precision + series * likelihood.first
        return draw_weighted_normals(shared, likelihood.later, likelihood.weight, gradients, noise)
    weight, firsts = likelihood.weight[:, None, None], likelihood.firsts[:, None, None]
    curvatures = precision + weight * likelihood.later + firsts * likelihood.first
    return draw_normals(curvatures, gradients, noise)


def _draw_factors(
    rng_key: Array, likelihood: MeanLikelihood, deviations: Array, graph: Graph, prior: GraphPrior
) -> Array:
    """Take Metropolis steps on factors that multiply each variable's deviations and spread."""
    size, rows = len(graph.scales), likelihood.weight.sum() + 1

    def step(carry: Any, inputs: tuple[Array, Array]) -> tuple[Any, None]:
        (factors, slopes), (index, (reach, place, chance)) = carry, inputs
        old, scale, row = take(factors, index), take(graph.scales, index), take(curvature, index)
        # The log factor has a posterior spread between 1 / sqrt(rows) and 1.
        new = old * jnp.exp(rows ** (-reach / 2) * student(place))
        ratio = (new - old) * (take(slopes, index) - take(row, index) * (new - old) / 2)
        ratio += log_scale_kernel(scale / new, prior) - log_scale_kernel(scale / old, prior)
        new = jnp.where(jnp.log(chance) < ratio + jnp.log(old / new), new, old)
        return (put(factors, index, new), slopes - row * (new - old)), None

    curvature = likelihood.curvature_of_factors(deviations)
    start = jnp.ones_like(graph.scales), jnp.sum(deviations * likelihood.gradient, axis=0)
    indices = jnp.arange(_RESCALING_PASSES * size, dtype=jnp.int32) % size
    noise = uniforms(rng_key, (len(indices), 3), deviations.dtype)
    return fused(lambda *x: lax.scan(step, *x), start, (indices, noise))[0][0]


@jax.tree_util.register_static
@dataclass(frozen=True)
class BetweenKernel:
    """The update of the graph given the means. Collinear means get the regression move too."""

    collinear: bool
    repeats: int = 1

    def __call__(
        self, rng_key: Array, graph: Graph, statistics: Statistics, prior: GraphPrior
    ) -> GraphState:
        kernel = gibbs.build_kernel(("regression",) * self.collinear)
        keys = split(rng_key, self.repeats)
        return lax.scan(
            lambda state, key: (kernel(key, state, statistics, prior)[0], None),
            gibbs.init(graph),
            keys,
        )[0]


class RandomMeans(NamedTuple):
    """This update must come last, since it leaves the residuals out of date.

    It adds its draw of the means' regression to ``RowState.centres``.
    """

    present: Any  # (people,): 0 for padding
    basis: Any  # (terms, people): the orthonormalised regressors of the means, a constant first
    unmixing: Any  # turns coefficients on the basis into the intercept and the effects
    shares: Any  # (people,): weights under which the means are centred, or zeros not to centre
    prior: GraphPrior
    initial: Any  # (p, people): the people's averages
    initial_graph: Graph
    kernel: BetweenKernel
    series: Any = None  # each person's number of first rows, if it is the same for all

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Shrink the averages by a random factor, so that chains split the variance differently."""
        kept = rng.uniform(0.3, 1, (len(self.initial), 1))
        means = kept * rng.normal(self.initial, 0.1) * self.present
        spreads = np.sqrt(np.sum(means**2, axis=1) / self.present.sum())
        graph = self.initial_graph._replace(scales=1 / spreads)
        return latent._replace(person_means=means, between=graph)

    def _regression(self, means: Array) -> tuple[Array, Statistics]:
        """The least-squares coefficients on the basis, and the statistics of what they leave."""
        coefficients = means @ self.basis.T
        residuals = means * self.present - coefficients @ self.basis
        dof = self.present.sum() - len(self.basis)
        return coefficients, Statistics(residuals @ residuals.T, dof)

    def log_density(self, latent: Latent, counted: Array) -> Array:
        return log_posterior(latent.between, self._regression(latent.person_means)[1], self.prior)

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        graph_key, effects_key, means_key, factors_key = split(rng_key, 4)
        means = state.latent.person_means
        coefficients, statistics = self._regression(means - state.centres)
        with on_host():
            between = self.kernel(graph_key, state.latent.between, statistics, self.prior)
        graph, precision = between.position, precision_of(between.position, self.prior)
        coefficients += centred_noise(effects_key, precision, len(self.basis))
        draw = {
            "between_correlation": graph.correlation,
            "between_scales": graph.scales,
            "between_inflation": jnp.diagonal(between.inverse),
            "between_effects": self.unmixing @ coefficients.T,
            "person_means": means.T.astype(jnp.float32),
        }

        expected = state.centres + coefficients @ self.basis
        deviations = (means - expected).T
        likelihood = _mean_likelihood(state, len(self.present))
        if self.kernel.collinear and likelihood.roots is not None:
            bands_key, steps_key = split(fold_in(graph_key, 0), 2)
            bands = draw_bands(bands_key, likelihood, deviations, self.present)
            with on_host():
                graph = unseen_means.update_graph(steps_key, graph, bands, self.prior)
            precision = precision_of(graph, self.prior)
        change = _draw_changes(means_key, likelihood, deviations, precision, self.series)
        gradient = likelihood.gradient - likelihood.times_curvature(change)
        likelihood, deviations = likelihood._replace(gradient=gradient), deviations + change
        factors = _draw_factors(factors_key, likelihood, deviations, graph, self.prior)
        means = expected + (deviations * factors).T
        # The intercepts, which are integrated out next, take over any common shift.
        means = (means - means @ self.shares[:, None]) * self.present
        graph = graph._replace(scales=graph.scales / factors)
        state = state.with_latent(person_means=means, between=graph)._replace(centres=expected)
        return state, RowInfo(draw, {})

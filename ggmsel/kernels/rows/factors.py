"""Hidden common causes. Each row has a score on each factor, and an unneeded factor fades out.

The scores are drawn from their normal full conditional. Each factor's ridge, the prior precision of
its loadings, takes random-walk Metropolis steps with the loadings integrated out.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from ggmsel.hardware import each
from ggmsel.kernels.rows.effects import draw_effects
from ggmsel.kernels.rows.normals import draw_normals
from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.loops import take
from ggmsel.kernels.tools.metropolis import metropolis
from ggmsel.kernels.tools.randomness import normals, split, uniforms
from ggmsel.models.rows import log_strength_prior

_STEPS, _FEW_VARIABLES = 4, (2.5, 5)


def redraw_ridge(
    rng_key: Array, ridge: Array, inverse: Array, explained: Array, size: int
) -> Array:
    """Update each factor's ridge with every regressor's coefficients integrated out.

    The factors are the last regressors. ``inverse`` is that of the regressors' sums of products
    with the ridge added, and ``explained`` is ``cross @ precision @ cross.T``.
    """

    def visit(inverse: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        index, old, noise = inputs
        row = take(inverse, index)
        own, gain = take(row, index), row @ explained @ row

        def log_density(log_ridge: Array) -> Array:
            change = jnp.exp(log_ridge) - old
            fit = size * (log_ridge - jnp.log1p(change * own)) - change * gain / (1 + change * own)
            return fit / 2 + log_strength_prior(jnp.log(size) - log_ridge)

        # The log ridge has a posterior spread of about 1 / sqrt(p) for a factor in use, and of
        # about 3 for an unused one, so the step size is drawn between the two.
        reach = 3 * size ** (-noise[0, 0] / 2)
        new = jnp.exp(metropolis(log_density, lambda x, y: x + reach * y, jnp.log(old), noise[1:]))
        return inverse - jnp.outer(row, row) * (new - old) / (1 + (new - old) * own), new

    indices = jnp.arange(len(inverse) - len(ridge), len(inverse), dtype=jnp.int32)
    noise = uniforms(rng_key, (len(ridge), _STEPS + 1, 2), ridge.dtype)
    return lax.scan(visit, inverse, (indices, ridge, noise))[1]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Factors:
    count: int
    size: int  # the number of variables

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        """Start from noisy principal components, since factors leave more easily than they enter.

        One that rests on a few variables starts switched off. It could stand in for all the
        edges among them, and would then be slow to give them back. Loadings of random sizes rest on
        about a third of the variables, so a few must mean fewer than that.
        """
        (size, rows), used = guess.shape, guess.any(axis=0).sum()
        weighted = guess if latent.weights is None else guess * np.sqrt(latent.weights)
        directions = np.linalg.eigh(weighted @ weighted.T)[1][:, ::-1][:, : self.count]
        scores = directions.T @ guess
        scores /= np.sqrt(np.sum((directions.T @ weighted) ** 2, 1, keepdims=True) / used) + 1e-9
        few = min(np.clip(size / 4, *_FEW_VARIABLES), size / 2)
        wide = 1 / np.sum(directions**4, axis=0) > few
        noise = rng.standard_normal((self.count, rows))
        scores = np.where(wide[:, None], 0.9 * scores + 0.4 * noise, noise)
        return latent._replace(scores=scores, ridge=size / np.where(wide, 10, 0.01))

    def log_density(self, latent: Latent, counted: Array) -> Array:
        weights = jnp.ones_like(counted) if latent.weights is None else latent.weights
        scores = self.count * jnp.log(weights) - weights * jnp.sum(latent.scores**2, axis=0)
        log_ridge = jnp.log(latent.ridge)
        ridges = log_strength_prior(np.log(self.size) - log_ridge) - log_ridge
        return counted @ scores / 2 + ridges.sum()

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        loadings, old = state.loadings, state.latent.scores
        pull = loadings @ state.precision
        seen = pull @ loadings.T
        factor = jnp.linalg.cholesky(seen + jnp.eye(self.count, dtype=seen.dtype))
        identity = jnp.eye(self.count, dtype=seen.dtype)
        root = solve_triangular(factor, identity, lower=True, trans=1)
        mean = cho_solve((factor, True), identity) @ (pull @ state.residuals + seen @ old)
        weights = jnp.where(state.counted > 0, state.weights, 1)
        new = mean + root @ normals(rng_key, old.shape, old.dtype) * lax.rsqrt(weights)
        new *= state.counted
        residuals = state.residuals - loadings.T @ (new - old)
        return state.with_latent(scores=new)._replace(residuals=residuals), RowInfo({}, {})


@jax.tree_util.register_static
@dataclass(frozen=True)
class SharedFactors(Factors):
    """Factors of rows whose graphs differ. The loadings do not integrate out, and are carried."""

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        latent = super().start(latent, guess, rng)
        squares = latent.scores @ latent.scores.T + np.diag(latent.ridge)
        return latent._replace(loadings=np.linalg.solve(squares, latent.scores @ guess.T))

    def explained(self, latent: Latent) -> Array:
        return latent.loadings.T @ latent.scores

    def log_density(self, latent: Latent, counted: Array) -> Array:
        squares = jnp.sum(latent.loadings**2, axis=1)
        loadings = jnp.sum(self.size * jnp.log(latent.ridge) - latent.ridge * squares) / 2
        return super().log_density(latent, counted) + loadings

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        score_key, loading_key, ridge_key = split(rng_key, 3)
        loadings, old, dtype = state.latent.loadings, state.latent.scores, state.residuals.dtype
        state = state._replace(residuals=state.residuals + loadings.T @ old * state.counted)
        pulls = loadings @ state.precision  # (graphs, factors, p)
        curvatures = (pulls @ loadings.T + jnp.eye(self.count, dtype=dtype))[state.labels]
        gradients = jnp.stack([state.project(pulls[:, x]) for x in range(self.count)], axis=1)
        weights = jnp.where(state.counted > 0, state.weights, 1)[:, None]
        noise = normals(score_key, gradients.shape, dtype) * lax.rsqrt(weights)
        scores = draw_normals(curvatures, gradients, noise).T * state.counted

        state = state._replace(residuals=state.residuals - loadings.T @ scores)
        identity = jnp.eye(self.size, dtype=dtype)
        loadings, residuals = draw_effects(
            loading_key, loadings, scores, state, identity, state.latent.ridge
        )

        def walk(inputs: tuple[Array, Array, Array]) -> Array:
            ridge, squares, noise = inputs

            def log_density(log_ridge: Array) -> Array:
                fit = self.size * log_ridge - jnp.exp(log_ridge) * squares
                return fit / 2 + log_strength_prior(np.log(self.size) - log_ridge)

            reach = 2 * self.size**-0.5
            return jnp.exp(
                metropolis(log_density, lambda x, y: x + reach * y, jnp.log(ridge), noise)
            )

        noise = uniforms(ridge_key, (self.count, _STEPS, 2), dtype)
        ridge = each(walk, (state.latent.ridge, jnp.sum(loadings**2, axis=1), noise))
        state = state.with_latent(scores=scores, loadings=loadings, ridge=ridge)
        return state._replace(residuals=residuals), RowInfo({}, {})

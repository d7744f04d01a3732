"""Student-t rows, as a scale mixture of normals in which each row has a weight.

The degrees of freedom and a common factor on the graph's scales take random-walk Metropolis steps
with the weights integrated out. The weights are then drawn from their gamma full conditionals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.rows.state import Latent, RowInfo, RowState
from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import gammas, split, uniforms
from ggmsel.models.graph import log_scale_kernel
from ggmsel.models.rows import (
    LEAST_STUDENT_DOF,
    log_row_weights,
    log_student,
    log_student_dof_prior,
)

_STEPS = 6


def rough_weights(residuals: np.ndarray) -> np.ndarray:
    """Outlying rows start with small weights, so that no chain first learns a graph from them."""
    distances = np.sum(residuals**2, axis=0)
    usual = np.median(distances[distances > 0])
    return 2 * usual / (usual + distances)


def distances_of(state: RowState) -> tuple[Array, int]:
    """Each row's squared distance from its mean, and how many terms it sums."""
    residuals, scores = state.residuals, state.latent.scores
    distances = state.distances()
    if scores is None:
        return distances, len(residuals)
    return distances + jnp.sum(scores**2, axis=0), len(residuals) + len(scores)


class Tails(NamedTuple):
    place: Any  # where each of the table's rows lies among the carried rows

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        student_dof = np.array(LEAST_STUDENT_DOF + rng.lognormal(2, 0.7))
        return latent._replace(weights=rough_weights(guess), student_dof=student_dof)

    def log_density(self, latent: Latent, counted: Array) -> Array:
        weights = log_row_weights(latent.weights, latent.student_dof)
        return counted @ weights + log_student_dof_prior(latent.student_dof)

    def update(self, rng_key: Array, state: RowState) -> tuple[RowState, RowInfo]:
        walk_key, weight_key = split(rng_key, 2)
        (distances, size), rows = distances_of(state), state.counted.sum()
        stretching = state.prior is not None and isinstance(state.prior.precision_scale, tuple)
        stretching &= state.latent.loadings is None  # whose prior does not follow the scales

        def log_density(point: Array) -> Array:
            student_dof, factor = LEAST_STUDENT_DOF + jnp.exp(point[0]), jnp.exp(point[1])
            total = state.counted @ log_student(factor**2 * distances, size, student_dof)
            total += log_student_dof_prior(student_dof) + point[0]
            if stretching:
                total += jnp.sum(log_scale_kernel(factor * state.graph.scales, state.prior))
                total += (rows * size + state.graph.scales.size) * point[1]
                total -= factor**2 * state.rounding / 2
            return total

        def step(carry: tuple[Array, Array], inputs: Any) -> tuple[Any, None]:
            (point, density), (direction, (reach, place, chance)) = carry, inputs
            # The posterior spread lies between 1 / sqrt(rows) and 1, so the step size is random.
            widths = jnp.stack([2 * rows ** (-reach / 2), 0.7 * lax.rsqrt(rows * size**reach)])
            new = point + direction * widths * student(place)
            accepted = jnp.log(chance) < (new_density := log_density(new)) - density
            return (
                jnp.where(accepted, new, point),
                jnp.where(accepted, new_density, density),
            ), None

        axes = np.eye(2, dtype=distances.dtype)[np.arange(_STEPS) % (1 + stretching)]
        start = jnp.stack(
            [jnp.log(state.latent.student_dof - LEAST_STUDENT_DOF), jnp.zeros_like(rows)]
        )
        noise = uniforms(walk_key, (_STEPS, 3), distances.dtype)
        (point, _), _ = lax.scan(step, (start, log_density(start)), (axes, noise))

        student_dof, factor = LEAST_STUDENT_DOF + jnp.exp(point[0]), jnp.exp(point[1])
        shape, rate = (student_dof + size) / 2, (student_dof + factor**2 * distances) / 2
        weights = gammas(weight_key, jnp.broadcast_to(shape, rate.shape)) / rate
        if stretching:
            state = state.with_scales(factor)
        latent = state.latent._replace(weights=weights, student_dof=student_dof)
        if latent.scores is not None and stretching:
            latent = latent._replace(scores=latent.scores * factor)
            state = state._replace(loadings=state.loadings / factor)
        expected = jnp.where(state.counted > 0, shape / rate, 1)[self.place]
        spread = jnp.sqrt(student_dof / (student_dof - LEAST_STUDENT_DOF))
        info = RowInfo({"degrees": student_dof}, {"weights": expected}, spread=spread)
        return state._replace(latent=latent), info

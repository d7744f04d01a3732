"""Student-t rows: each has a weight, and their degrees of freedom are learned."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.tools.noise import student
from ggmsel.kernels.tools.randomness import gammas, split, uniforms
from ggmsel.models.graph import log_scale_kernel
from ggmsel.models.rows import LEAST_DEGREES, log_degrees_prior, log_student
from ggmsel.rows.observations.base import Latent, Report, Scene, moves_scales, rescaled
from ggmsel.rows.observations.layout import Layout

_STEPS = 6


def rough_weights(residuals: np.ndarray) -> np.ndarray:
    """Rows that lie far out start light, so that no chain first learns a graph from them."""
    distances = np.sum(residuals**2, axis=0)
    usual = np.median(distances[distances > 0])
    return 2 * usual / (usual + distances)


def distances_of(scene: Scene) -> tuple[Array, int]:
    """Each row's squared distance from its mean, and how many terms it sums."""
    residuals, scores = scene.residuals, scene.latent.scores
    distances = jnp.sum((scene.precision @ residuals) * residuals, axis=-2)
    if scene.labels is not None:
        distances = jnp.take_along_axis(distances, scene.labels[None, :], axis=0)[0]
    if scores is None:
        return distances, len(residuals)
    return distances + jnp.sum(scores**2, axis=0), len(residuals) + len(scores)


class Tails(NamedTuple):
    place: Any  # each of the table's rows in the chain

    @classmethod
    def of(cls, layout: Layout) -> "Tails":
        return cls(layout.place[: layout.width])

    def start(self, latent: Latent, guess: np.ndarray, rng: np.random.Generator) -> Latent:
        degrees = np.array(LEAST_DEGREES + rng.lognormal(2, 0.7))
        return latent._replace(weights=rough_weights(guess), degrees=degrees)

    def update(self, rng_key: Array, scene: Scene) -> tuple[Scene, Report]:
        """Move the degrees and a common factor on the scales with the weights integrated out."""
        walk_key, weight_key = split(rng_key, 2)
        (distances, size), rows = distances_of(scene), scene.counted.sum()
        stretching = moves_scales(scene.prior)

        def log_density(point: Array) -> Array:
            degrees, factor = LEAST_DEGREES + jnp.exp(point[0]), jnp.exp(point[1])
            total = scene.counted @ log_student(factor**2 * distances, size, degrees)
            total += log_degrees_prior(degrees) + point[0]
            if stretching:
                total += jnp.sum(log_scale_kernel(factor * scene.graph.scales, scene.prior))
                total += (rows * size + scene.graph.scales.size) * point[1]
            return total

        def step(carry: tuple[Array, Array], inputs: Any) -> tuple[Any, None]:
            (point, density), (direction, (reach, place, chance)) = carry, inputs
            # The degrees are known to anything between a part in sqrt(rows) and not at all.
            widths = jnp.stack([2 * rows ** (-reach / 2), 0.7 * lax.rsqrt(rows * size**reach)])
            new = point + direction * widths * student(place)
            accepted = jnp.log(chance) < (new_density := log_density(new)) - density
            return (
                jnp.where(accepted, new, point),
                jnp.where(accepted, new_density, density),
            ), None

        axes = np.eye(2, dtype=distances.dtype)[np.arange(_STEPS) % (1 + stretching)]
        start = jnp.stack([jnp.log(scene.latent.degrees - LEAST_DEGREES), jnp.zeros_like(rows)])
        noise = uniforms(walk_key, (_STEPS, 3), distances.dtype)
        (point, _), _ = lax.scan(step, (start, log_density(start)), (axes, noise))

        degrees, factor = LEAST_DEGREES + jnp.exp(point[0]), jnp.exp(point[1])
        shape, rate = (degrees + size) / 2, (degrees + factor**2 * distances) / 2
        weights = gammas(weight_key, jnp.broadcast_to(shape, rate.shape)) / rate
        latent = scene.latent._replace(weights=weights, degrees=degrees)
        if stretching:
            scene = scene._replace(
                graph=rescaled(scene.graph, factor), precision=scene.precision * factor**2
            )
        if latent.scores is not None:
            latent = latent._replace(scores=latent.scores * factor)
            scene = scene._replace(loadings=scene.loadings / factor)
        expected = jnp.where(scene.counted > 0, shape / rate, 1)[self.place]
        spread = jnp.sqrt(degrees / (degrees - LEAST_DEGREES))
        report = Report({"degrees": degrees}, {"weights": expected}, spread=spread)
        return scene._replace(latent=latent), report

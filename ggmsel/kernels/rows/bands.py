"""Sort people into a few bands within which their means have the same information.

Imaginary measurements of the current means raise each person's information to the most in their
band. That is an exact data augmentation (Tanner and Wong 1987). With the means integrated out, a
band's likelihood then needs just two matrices, however many people it holds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ggmsel.hardware import each
from ggmsel.kernels.tools.randomness import normals
from ggmsel.models.people import MeanLikelihood

_BANDS, _BAND_RATIO = 7, 1.5  # the last band takes everyone who has still less information


class Bands(NamedTuple):
    people: Array  # (bands,)
    curvatures: Array  # (bands, p, p): of the log likelihood of one person's means
    products: Array  # (bands, p, p): the sums of products of its gradients at zero


def draw_bands(
    rng_key: Array, likelihood: MeanLikelihood, deviations: Array, present: Array
) -> Bands:
    """``deviations`` (people, p) are the current means, less what the covariates predict."""
    amounts = jnp.stack([likelihood.weight, likelihood.firsts])
    total = amounts.sum(axis=0)
    limits = total.max() / _BAND_RATIO ** jnp.arange(1, _BANDS, dtype=total.dtype)
    band = jnp.sum(total < limits[:, None], axis=0)
    members = (band == jnp.arange(_BANDS)[:, None]) * present
    most = jnp.max(amounts[:, None] * members, axis=2)
    raised = most[:, band]
    noise = normals(rng_key, (2, *deviations.shape), deviations.dtype) @ likelihood.roots.mT
    noise *= jnp.sqrt((raised - amounts) * present)[..., None]
    gradients = likelihood._replace(weight=raised[0], firsts=raised[1]).times_curvature(deviations)
    gradients += likelihood.gradient + noise[0] + noise[1]
    return Bands(
        members.sum(axis=1),
        jnp.einsum("kb,kij->bij", most, jnp.stack([likelihood.later, likelihood.first])),
        each(lambda own: (gradients.T * own) @ gradients, members),
    )

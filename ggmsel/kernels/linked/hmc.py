"""Hamiltonian Monte Carlo (Neal, 2011) on every value and scale, keeping the ties and zeros.

The target is the linked posterior given the pattern of ties and zeros. The proposal is a leapfrog
path of random step size and length, with a diagonal mass matrix.

The moves that help one graph with collinear columns rescale a whole column, which would break its
ties. A path of ``k`` steps goes about as far as ``k ** 2`` sweeps.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.tools.linalg import differentiable_log_dets, invert, invert_small
from ggmsel.kernels.tools.loops import fused
from ggmsel.kernels.tools.randomness import normal_from, uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import Statistics, log_scale_kernel, noise_variance_of, slab_of
from ggmsel.models.linked import Linked, LinkedPrior, centres_of, first_graph, with_values

LEAST_INFLATION = 3.0  # from here on, the move repays its cost
_ACCEPTANCE = 0.75  # the rate at which the step size aims
_SMALL = 64  # groups times variables, below which a path is one routine without LAPACK
_MOST_STEPS = 64.0  # so that the sweep, which changes the ties, still gets its turn


class HMCTuning(NamedTuple):
    """What the move learns during warm-up. Any fixed values keep it exact.

    Attributes:
        inverse: Roughly the posterior mean of each group's inverse correlation.
        step: The mean step, in conditional standard deviations.
        steps: The mean number of steps.
    """

    inverse: Any
    step: Any
    steps: Any


def largest_inflation(statistics: Statistics) -> float:
    """The largest variance inflation factor, under a ridge that allows for few rows."""
    scatter, dof = map(np.asarray, statistics)
    if dof == 0:
        return 1.0
    roots, ridge = np.sqrt(np.diagonal(scatter)) + 1e-150, (len(scatter) / dof) ** 2 + 1e-6
    inverse = np.linalg.inv(scatter / np.outer(roots, roots) + ridge * np.eye(len(roots)))
    return float(np.max(np.diagonal(inverse)))


def initial_tuning(groups: int, size: int, inflation: float) -> HMCTuning:
    """Short steps, and more of them for a more collinear table."""
    inverse = np.stack([np.eye(size)] * groups)
    return HMCTuning(inverse, np.array(0.1), np.array(min(inflation, _MOST_STEPS)))


def adapt(tuning: HMCTuning, inverse: Array, acceptance: Array, rate: Array) -> HMCTuning:
    return tuning._replace(
        inverse=tuning.inverse + rate * (inverse - tuning.inverse),
        step=jnp.minimum(tuning.step * jnp.exp(2 * rate * (acceptance - _ACCEPTANCE)), 1),
    )


def places_of(correlation: Array) -> Array:
    """For each entry, the flat place above the diagonal of the first group that has its value."""
    size = correlation.shape[1]
    first = jnp.argmax(correlation[:, None] == correlation[None], axis=0).astype(jnp.int32)
    within = np.arange(size**2, dtype=np.int32).reshape(size, size)
    return first * size**2 + np.minimum(within, within.T)


def propose(
    rng_key: Array, position: Linked, statistics: Statistics, prior: LinkedPrior, tuning: HMCTuning
) -> tuple[Linked, Array]:
    """The end of a path, and the probability with which to accept it.

    A point is a stack of the groups' centres, with log scales on the diagonals. Every copy of a
    value, in the groups that share it and across the diagonal, feels the same force and so moves
    with it. Any small departures follow in the stack, in units of their standard deviation.
    """
    graphs, dof = position.graphs, statistics.dof[:, None, None]
    old, slab = centres_of(position), slab_of(first_graph(graphs), prior.graph)
    places, identity = places_of(old), np.eye(old.shape[1], dtype=bool)
    edges, own = (old != 0) & ~identity, jnp.arange(old.size, dtype=jnp.int32).reshape(old.shape)
    places = jnp.where(identity, own, places)
    spec = jax.tree.map(lambda x: x[..., None], prior.graph.precision_scale)
    learned = isinstance(spec, InverseGamma)
    variance = jnp.reshape(noise_variance_of(graphs, prior.graph), (-1, 1, 1))

    tied = ((places[:, None] == places[None]) & (edges | identity)).astype(old.dtype)
    share = 1 / jnp.where(edges, 2 * tied.sum(axis=1), 1)  # of its value that each copy stands for
    # Batched LAPACK calls from two threads can wait for each other for ever, so groups take turns.
    factorise = invert_small if old.shape[0] * old.shape[1] < _SMALL else partial(lax.map, invert)

    groups, sd = len(old), position.departure_sd

    def over_copies(terms: Array) -> Array:
        terms = jnp.where(identity, terms, terms + terms.mT)
        return jnp.concatenate([jnp.sum(tied * terms[:groups], axis=1), terms[groups:]])

    def unpack(point: Array) -> tuple[Array, Array, Array]:
        centres = jnp.where(edges, point[:groups], old)
        correlation = centres if sd is None else centres + edges * sd * point[groups:]
        scales = jnp.exp(jnp.sum(point[:groups] * identity, axis=2)) if learned else graphs.scales
        return centres, correlation, scales

    @jax.value_and_grad
    def log_density(point: Array) -> Array:
        _, correlation, scales = unpack(point)
        log_det = differentiable_log_dets(factorise, correlation)
        precision = correlation * scales[:, :, None] * scales[:, None, :] / variance
        total = jnp.sum(statistics.dof * (log_det / 2 + jnp.log(scales).sum(axis=1)))
        penalties = edges * share * slab.penalty(point[:groups] * edges)
        total -= jnp.sum(point[groups:] ** 2) / 4  # each departure is there twice
        total -= jnp.sum(precision * statistics.scatter / 2 + penalties)
        if learned:
            kernel = log_scale_kernel(scales, prior.graph._replace(precision_scale=spec))
            total += jnp.sum(kernel + jnp.log(scales))
        return total

    # The masses are the diagonal of Fisher's information, with a little for the prior.
    diagonal = jnp.sum(tuning.inverse * identity, axis=2)
    information = diagonal[:, :, None] * diagonal[:, None, :] + tuning.inverse**2
    information = dof * jnp.where(identity, 1 + tuning.inverse, information / 2)
    mass = over_copies(information) + jnp.where(identity, 4, slab.slope(slab.scale) ** 2)
    spread = (edges | (identity & learned)) * lax.rsqrt(mass)

    point, shares = jnp.where(identity, jnp.log(graphs.scales)[:, None], old), share
    if sd is not None:
        standard = (graphs.correlation - old) / jnp.where(sd > 0, sd, 1)
        point, shares = jnp.vstack([point, standard]), jnp.vstack([share, 0 * share + 0.5])
        mass = 1 + sd**2 * (information + information.mT)
        spread = jnp.vstack([spread, (edges & (sd > 0)) * lax.rsqrt(mass)])
        places = jnp.vstack([places, old.size + jnp.minimum(own, own.mT)])

    noise = uniforms(rng_key, (point.size + 2,), old.dtype)
    step, count = tuning.step * (0.4 + 1.2 * noise[0]), tuning.steps * (0.5 + noise[1])

    def leapfrog(carry: Any) -> Any:
        """Turn 0 stays in place and only finds the density and the force at the start."""
        turn, point, momentum, force, first, _ = carry
        half = jnp.where(turn > 0, step / 2, 0) * spread
        momentum += half * force
        point += 2 * half * momentum
        density, gradient = log_density(point)
        force, first = over_copies(gradient), jnp.where(turn > 0, first, density)
        return turn + 1, point, momentum + half * force, force, first, density

    momentum, zero = (spread > 0) * normal_from(noise[2:])[places], jnp.zeros_like(count)
    _, end, last_momentum, _, first, last = fused(
        partial(lax.while_loop, lambda x: (x[0] < count + 1) & jnp.isfinite(x[-1]), leapfrog),
        (zero, point, momentum, jnp.zeros_like(point), zero, zero),
    )
    change = last - first - jnp.sum(shares * (last_momentum**2 - momentum**2)) / 2

    centres, correlation, scales = unpack(end.ravel()[places])  # rounding must not part the copies
    holds = old == position.common
    common = jnp.where(holds.any(axis=0), jnp.where(holds, centres, -1).max(0), position.common)
    valid = jnp.isfinite(change) & jnp.all(~edges | (jnp.abs(centres) < 1))
    position = position._replace(graphs=graphs._replace(scales=scales), common=common)
    acceptance = jnp.where(valid, jnp.exp(jnp.minimum(change, 0)), 0)
    return with_values(position, correlation, centres), acceptance

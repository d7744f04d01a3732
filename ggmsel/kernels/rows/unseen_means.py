"""Update the graph between people with their means integrated out.

A few waves leave each person's means uncertain. If the means are also collinear, a draw of them
says far more about the graph than the data do, and a chain that alternates between the two hardly
moves. The caller must redraw the means after this update.

The data determine the large covariances. So each Metropolis-Hastings step changes one or two edges
while the diagonal follows, such that every covariance with one variable, the anchor, stays as it
is. The step adds one or two terms ``step * outer(direction, direction)`` to the precision, where
``direction @ means`` is uncorrelated with the anchor. The Jacobian from the anchor's covariances
to the diagonal is proportional to the precision's determinant.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.hardware import each
from ggmsel.kernels.base import init, refresh
from ggmsel.kernels.rows.bands import Bands
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import diagonal_of, fused, in_place, put, take
from ggmsel.kernels.tools.noise import log_logistic, logistic
from ggmsel.kernels.tools.randomness import split, uniforms
from ggmsel.models.densities import Slab
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    inclusion_log_odds,
    log_jacobian,
    log_scale_kernel,
    precision_of,
    slab_of,
    with_precision,
)
from ggmsel.models.people import LineLikelihood

_PRIOR_CURVATURE = 4.0  # without data, a step would change a diagonal entry by about half
_TRIOS_PER_ENTRY = 8  # most of them are passed over at almost no cost
_LIKENESS = 4  # a trio is tried with this power of its first pair's squared correlation


def _rows(array: Array, variables: Array, axis: int = 0) -> Array:
    return jnp.stack([take(array, x, axis) for x in variables], axis)


def _combined(array: Array, variables: Iterable[Any], weights: Array) -> Any:
    return sum(weight * take(array, x) for x, weight in zip(variables, weights, strict=True))


class _Walk(NamedTuple):
    """What the steps keep current. The stacks' last axis is that of `LineLikelihood`."""

    precision: Array
    covariances: Array  # (p, p, 1 + bands): of a person's means, in the prior and given their rows
    squares: Array  # (p, p, 1 + bands): the sums of products of the means' conditional expectations

    @classmethod
    def of(cls, precision: Array, bands: Bands) -> "_Walk":
        curvatures, products = (jnp.pad(x, [(1, 0), (0, 0), (0, 0)]) for x in bands[1:])
        covariances = each(lambda x: invert(precision + x)[0], curvatures)
        stacks = covariances, covariances @ products @ covariances
        return cls(precision, *(jnp.moveaxis(x, 0, -1) for x in stacks))

    def among(self, variables: Array) -> "_Walk":
        return _Walk(*(_rows(_rows(x, variables), variables, axis=1) for x in self))

    def line(self, direction: Array, people: Array) -> LineLikelihood:
        weights = jnp.outer(direction, direction)[..., None]
        return LineLikelihood(people, *(jnp.sum(weights * x, axis=(0, 1)) for x in self[1:]))

    def stacks_after(self, variables: Iterable[Any], direction: Array, step: Array) -> "_Walk":
        """Update both stacks by Sherman and Morrison's formula, and leave the precision."""
        along, pulled = (_combined(x, variables, direction) for x in self[1:])
        shrink = step / (1 + step * _combined(along, variables, direction))
        pulled = shrink * (pulled - shrink * _combined(pulled, variables, direction) * along / 2)
        return self._replace(
            covariances=self.covariances - shrink * along[:, None] * along,
            squares=self.squares - pulled[:, None] * along - along[:, None] * pulled,
        )

    def log_likeness(self) -> Array:
        """The log chance of trying a trio that begins with the first two variables."""
        prior = self.covariances[..., 0]
        return _LIKENESS * jnp.log(prior[0, 1] ** 2 / (prior[0, 0] * prior[1, 1]))


class _Target(NamedTuple):
    """What stays fixed during the steps."""

    people: Array  # as in `LineLikelihood`
    prior: GraphPrior
    slab: Slab
    log_odds: Array


class _Proposal(NamedTuple):
    """A change to the precision among a few variables."""

    variables: Array
    block: Array  # the new entries, which are given so that a deleted edge is exactly zero
    steps: list[tuple[Array, Array]]  # the same change, as directions and their steps


def _accept_or_reject(walk: _Walk, proposal: _Proposal, hurdle: Array, target: _Target) -> _Walk:
    """Accept if the prior's log ratio exceeds ``hurdle``, which stands for all the other terms."""
    variables = proposal.variables
    chosen = variables[:, None] == jnp.arange(len(walk.precision), dtype=variables.dtype)
    inside, old = chosen.any(axis=0), _rows(walk.precision, variables)
    new = jnp.where(inside, jnp.sum(proposal.block[..., None] * chosen, axis=1), old)

    def log_prior(rows: Array) -> Array:
        """Of the entries in these rows. An edge within the block stands in two of them."""
        own, present = jnp.sqrt(jnp.sum(rows * chosen, axis=1)), (rows != 0) & ~chosen
        scales = jnp.sqrt(diagonal_of(walk.precision))
        scales = jnp.where(inside, jnp.sum(own[:, None] * chosen, axis=0), scales)
        edges = target.slab.log_density(rows / jnp.outer(own, scales))
        edges = jnp.where(present, edges + _rows(target.log_odds, variables), 0)
        degrees = jnp.sum(present, axis=1, dtype=own.dtype)
        terms = log_scale_kernel(own, target.prior) + log_jacobian(own, degrees)
        return jnp.sum(jnp.where(inside, edges / 2, edges)) + terms.sum()

    def moved(walk: _Walk) -> _Walk:
        for direction, step in proposal.steps:
            walk = walk.stacks_after(variables, direction, step)
        precision = walk.precision
        for index, row in zip(variables, new, strict=True):
            precision = put(put(precision, index, row), index, row, axis=1)
        return walk._replace(precision=precision)

    return in_place(moved, walk, hurdle < log_prior(new) - log_prior(old))


def _change_edge(walk: _Walk, pair: Array, noise: Array, target: _Target) -> _Walk:
    """Add, change or delete the pair's edge. Its first variable is the anchor."""
    own, (deleting, place, chance) = walk.among(pair), noise
    slope = own.covariances[0, 1, 0] / own.covariances[0, 0, 0]
    direction = jnp.stack([-slope, 1]) * lax.rsqrt(jnp.abs(slope))  # moves the edge by one step
    line, old = own.line(direction, target.people), own.precision[0, 1]

    def scoring(line: LineLikelihood, diagonal: Array) -> tuple[Array, Array]:
        """The mean and spread of a step of Fisher scoring."""
        curvature = line.information() + _PRIOR_CURVATURE * jnp.sum((direction**2 / diagonal) ** 2)
        return line.slope() / curvature, lax.rsqrt(curvature)

    def log_proposal(step: Array, before: Array, after: Array, shape: tuple[Array, Array]) -> Array:
        """An edge that is present is proposed for deletion half the time."""
        deleted = (before != 0) & (after == 0)
        return jnp.where(deleted, 0, log_logistic(step, *shape)) - (before != 0) * math.log(2)

    mean, spread = forward = scoring(line, diagonal_of(own.precision))
    step = mean + spread * logistic(place)
    step = jnp.where((old != 0) & (deleting < 0.5), jnp.sign(slope) * old, step)
    new, diagonal = old - jnp.sign(slope) * step, diagonal_of(own.precision) + step * direction**2
    ratio = line.log_ratio(step) + line.log_determinant_ratio(step)
    ratio += log_proposal(-step, new, old, scoring(line.after(step), diagonal))
    ratio -= log_proposal(step, old, new, forward)
    block = jnp.where(jnp.eye(2, dtype=bool), diagonal, new)
    proposal = _Proposal(pair, block, [(direction, step)])
    return _accept_or_reject(walk, proposal, jnp.log(chance) - ratio, target)


def _share_edges(walk: _Walk, trio: Array, noise: Array, target: _Target) -> _Walk:
    """Share the last variable's edges anew between the first two, if those nearly copy each other.

    The first is the anchor. Each edge is measured by what it takes from the last variable's
    diagonal, and the total of the two is kept. The proposal gives all of it to one edge, or all to
    the other, or half the time a uniform share to each.
    """
    trying, kind, share, chance = noise

    def attempt(walk: _Walk) -> _Walk:
        own = walk.among(trio)
        slopes = own.covariances[0, :2, 0] / own.covariances[0, 2, 0]
        old, to_first = own.precision[2, :2] * slopes, jnp.where(kind < 0.5, share, kind < 0.75)
        new = old.sum() * jnp.stack([to_first, 1 - to_first])

        def log_weight(parts: Array) -> Array:
            """The Jacobian from the total and the share, over the chance of proposing them."""
            jacobian = jnp.prod(jnp.where(parts != 0, 1 / slopes, 1))
            return jnp.log(jnp.abs(jacobian * jnp.where(parts.all(), 2 * old.sum(), 4)))

        # One step raises the precision and the other lowers it, in an order that keeps it definite.
        directions = jnp.array([[-1 / slopes[0], 0, 1], [0, -1 / slopes[1], 1]])
        amount, ratio = old[0] - new[0], log_weight(new) - log_weight(old)
        raising, lowering = jnp.where(amount > 0, directions, directions[::-1])
        steps, after = [(raising, jnp.abs(amount)), (lowering, -jnp.abs(amount))], own
        for direction, step in steps:
            line = after.line(direction, target.people)
            ratio += line.log_ratio(step) + line.log_determinant_ratio(step)
            after = after.stacks_after(range(3), direction, step)
        ratio += after.log_likeness() - own.log_likeness()
        corner = own.precision[:2, :2] + jnp.eye(2, dtype=old.dtype) * (old - new) / slopes**2
        edges = (new / slopes)[None]
        block = jnp.block([[corner, edges.T], [edges, own.precision[2:, 2:]]])
        # Parts of opposite signs are never proposed, so no step could return to them.
        hurdle = jnp.where((old.prod() >= 0) & (amount != 0), jnp.log(chance) - ratio, jnp.inf)
        return _accept_or_reject(walk, _Proposal(trio, block, steps), hurdle, target)

    wanted = (trio != jnp.roll(trio, 1)).all()
    wanted &= (_rows(take(walk.precision, trio[2]), trio[:2]) != 0).any()
    wanted &= jnp.log(trying) < walk.among(trio[:2]).log_likeness()
    return in_place(attempt, walk, wanted)


def update_graph(rng_key: Array, graph: Graph, bands: Bands, prior: GraphPrior) -> Graph:
    """Visit each ordered pair, and then random trios. The prior's noise variance must be 1."""
    size, dtype, keys = len(graph.scales), graph.scales.dtype, split(rng_key, 3)
    people = jnp.concatenate([-bands.people.sum(keepdims=True), bands.people])
    target = _Target(people, prior, slab_of(graph, prior), inclusion_log_odds(graph, prior))
    pairs = jnp.asarray(np.argwhere(~np.eye(size, dtype=bool)), jnp.int32)
    trios = (size * uniforms(keys[0], (_TRIOS_PER_ENTRY * size**2, 3), dtype)).astype(jnp.int32)

    def run(update: Callable[..., _Walk], walk: _Walk, variables: Array, noise: Array) -> _Walk:
        def visit(walk: _Walk, own: tuple[Array, Array]) -> tuple[_Walk, None]:
            return update(walk, *own, target), None

        return fused(lambda *x: lax.scan(visit, *x), walk, (variables, noise))[0]

    walk = _Walk.of(precision_of(graph, prior), bands)
    walk = run(_change_edge, walk, pairs, uniforms(keys[1], (len(pairs), 3), dtype))
    walk = run(_share_edges, walk, trios, uniforms(keys[2], (len(trios), 4), dtype))
    return refresh(init(graph), with_precision(graph, walk.precision, prior))[0].position

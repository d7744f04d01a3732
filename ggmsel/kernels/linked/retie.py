"""Tie, untie or delete one group's entry, while the rest of the group makes up for it.

The target is the linked posterior of groups that share a common value. Where columns are nearly
collinear, the data fix each group's determinant and variances far more tightly than any one entry.
The sweep then cannot tie an entry that lies a little way from the common value, so a group that
has parted from the others in several entries stays apart.

This is a reversible jump (Green, 1995). It picks an entry that a group has for its own, and a
second pair of that group. The second changes between the common value, a value near it and zero.
The own entry then restores the determinant, and the scales restore the variances. Any small
departures keep their sizes, and an entry that becomes an edge draws one from their prior.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.kernels.base import select
from ggmsel.kernels.linked.pair import Proposal, pick
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import only_if
from ggmsel.kernels.tools.randomness import normal_from, uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import Statistics
from ggmsel.models.linked import (
    Linked,
    LinkedPrior,
    centres_of,
    log_departures,
    log_posterior,
    with_values,
)

LEAST_INFLATION = 30.0  # the variance inflation factor from which a fit uses this move
_ATTEMPTS = 32  # in one iteration


def _own(position: Linked) -> Array:
    """(groups, pairs): the entries that are neither zero nor the common value."""
    pairs = np.triu_indices(len(position.common), 1)
    values = centres_of(position)[:, *pairs]
    return (values != 0) & (values != position.common[pairs])


def _with_entry(matrix: Array, pair: tuple[Array, Array], value: Array) -> Array:
    return matrix.at[pair].set(value).at[pair[::-1]].set(value)


def _restoring(matrix: Array, pair: tuple[Array, Array], log_det: Array, side: Array) -> Array:
    """The value of one entry that gives a matrix, which may be indefinite, this log determinant.

    The determinant is quadratic in the entry, and ``side`` is the sign of its slope at the root
    that is wanted. The result is NaN if there is no root.
    """
    inverse, (sign, own) = jnp.linalg.inv(matrix), jnp.linalg.slogdet(matrix)
    cross = inverse[pair]
    square = cross**2 - inverse[pair[0], pair[0]] * inverse[pair[1], pair[1]]
    root = jnp.sqrt(cross**2 - square * (1 - sign * jnp.exp(log_det - own)))
    return matrix[pair] + (sign * side * root - cross) / square


def propose(
    position: Linked, statistics: Statistics, prior: LinkedPrior, noise: Array
) -> tuple[Linked, Array]:
    """The proposal, and the log of its Hastings ratio times its Jacobian.

    It takes four uniforms, and a fifth if there are small departures.
    """
    graphs, own = position.graphs, _own(position)
    rows, columns = map(jnp.asarray, np.triu_indices(len(position.common), 1))
    group, follower = jnp.divmod(pick(own.ravel().astype(noise.dtype), noise[0]), len(rows))
    leader = (noise[1] * len(rows)).astype(follower.dtype)
    leading, following = ((rows[x], columns[x]) for x in (leader, follower))

    old, common = graphs.correlation[group], position.common[leading]
    centres = centres_of(position)
    centre, sizes = centres[group][leading], old - centres[group]
    size = sizes[leading]
    if position.departure_sd is not None:
        size = jnp.where(centre == 0, position.departure_sd * normal_from(noise[4]), size)
    near = Proposal(common, (1 - common**2) * lax.rsqrt(jnp.asarray(statistics.dof)[group] + 1))
    # An entry is tied, its own or absent, of which the first and last are one if `common` is zero.
    before = jnp.where(own[group, leader], 1, jnp.where(centre == common, 0, 2))
    after = jnp.where(common == 0, 1 - before, (before + 1 + (noise[3] < 0.5)) % 3)
    drawn = near.draw(noise[2])
    chosen = jnp.stack([common, drawn, 0 * common])[after]
    new = _with_entry(old, leading, jnp.where(chosen == 0, 0, chosen + size))
    inverse, log_det = invert(old)
    value = _restoring(new, following, log_det, jnp.sign(inverse[following]))
    new = _with_entry(new, following, value)
    new_inverse = invert(new)[0]
    stretch = jnp.sqrt(jnp.diagonal(new_inverse) / jnp.diagonal(inverse))
    if not isinstance(prior.graph.precision_scale, InverseGamma):
        stretch = jnp.ones_like(stretch)

    count, gains, loses = own.sum(dtype=noise.dtype), after == 1, before == 1
    log_ratio = jnp.log(count / (count + gains - loses))
    log_ratio += loses * jnp.log(near.density(centre)) - gains * jnp.log(near.density(drawn))
    log_ratio += jnp.log(inverse[following] / new_inverse[following]) + jnp.log(stretch).sum()
    placed = _with_entry(centres[group], leading, chosen)
    centres = centres.at[group].set(_with_entry(placed, following, value - sizes[following]))
    graphs = graphs._replace(scales=graphs.scales.at[group].set(graphs.scales[group] * stretch))
    moved = position._replace(graphs=graphs)
    moved = with_values(moved, graphs.correlation.at[group].set(new), centres)
    log_ratio += log_departures(position) - log_departures(moved)
    orphaned = (common != 0) & jnp.all(centres[:, *leading] == 0)
    return moved, jnp.where((leader != follower) & ~orphaned, log_ratio, -jnp.inf)


def retie(rng_key: Array, position: Linked, statistics: Statistics, prior: LinkedPrior) -> Linked:
    """Make several attempts. A position without an own entry is neither left nor reached."""

    def attempt(current: tuple[Linked, Array], noise: Array) -> tuple[Any, None]:
        new, log_ratio = propose(current[0], statistics, prior, noise[:-1])
        density = log_posterior(new, statistics, prior)
        accepted = jnp.log(noise[-1]) < density - current[1] + log_ratio
        return select(accepted, (new, density), current), None

    def attempts(start: Linked) -> Linked:
        noise = uniforms(rng_key, (_ATTEMPTS, 5 + (start.centres is not None)), start.rates.dtype)
        return lax.scan(attempt, (start, log_posterior(start, statistics, prior)), noise)[0][0]

    return only_if(_own(position).any(), attempts, position)

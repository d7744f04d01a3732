"""The joint moves of linked groups, whose target is the posterior given the other hyperparameters.

They resize any small departures, follow a Hamiltonian path through all the values and scales, and
then jump between the pairs' patterns. All are shaped by one Gaussian model, and are accepted on the
exact density. This is for linked groups what `kernels.joint` is for one graph, whose moves would
break the ties.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from ggmsel.hardware import each, full_precision
from ggmsel.kernels.base import select
from ggmsel.kernels.linked.joint.gaussian import Conditioned
from ggmsel.kernels.linked.joint.jumps import scan_pairs
from ggmsel.kernels.linked.joint.path import follow_path
from ggmsel.kernels.linked.joint.patterns import log_pattern_prior
from ggmsel.kernels.linked.joint.point import Frame
from ggmsel.kernels.linked.joint.resize import resize_departures
from ggmsel.kernels.linked.kernel import LinkedState, init
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.randomness import split
from ggmsel.models.graph import Statistics, inclusion_log_odds
from ggmsel.models.linked import LinkedPrior, first_graph

MOST_ENTRIES = 1400  # in all the groups' precisions. A run inverts a matrix with this many rows
_CHEAP_ENTRIES = 150  # up to here the moves run in every iteration
_LEAST_ERROR = 1e-6  # of the Gaussian model in any direction, so that it can be inverted accurately
_SCANS = 8  # of the pairs, which then cost about as much as that inversion


def entry_count(groups: int, size: int) -> int:
    return groups * size * (size + 1) // 2


def rate(groups: int, size: int) -> float:
    """The runs in an iteration. They take about three quarters of the time."""
    return min(1, (_CHEAP_ENTRIES / entry_count(groups, size)) ** 1.5)


@full_precision
def run(
    rng_key: Array,
    state: LinkedState,
    statistics: Statistics,
    prior: LinkedPrior,
    covariances: Array,
    ordered: bool,
) -> LinkedState:
    """Any ``covariances`` (groups, p, p) keep this exact, and the posterior means make it quick."""
    position, keys = state.position, split(rng_key, 3)
    ridge = (
        _LEAST_ERROR * jnp.sqrt(statistics.dof + 1)[:, None, None] * np.eye(len(position.common))
    )
    precisions = each(lambda x: invert(x)[0], covariances * (1 + ridge))
    scales = jnp.sqrt(jnp.diagonal(precisions, axis1=1, axis2=2))
    frame = Frame.of(position, statistics, prior.graph, scales)
    pattern, point = frame.point_of(position, ordered)
    model = Conditioned.of(frame, precisions / scales[:, :, None] / scales[:, None], pattern)
    if prior.departure_sd is not None:
        model, point = resize_departures(keys[0], model, point, prior.departure_sd, ordered)
        position = position._replace(departure_sd=model.frame.sd)
    point = follow_path(keys[1], model, point)
    log_odds = inclusion_log_odds(first_graph(position.graphs), prior.graph)
    log_prior = partial(
        log_pattern_prior,
        log_odds=log_odds[np.triu_indices(len(log_odds), 1)],
        differing=position.differing,
        rates=position.rates,
        ordered=ordered,
    )
    pattern, point = scan_pairs(keys[2], model, point, log_prior, ordered, _SCANS)
    moved = init(model.frame.position_at(position, pattern, point))
    return select(jnp.isfinite(moved.log_det.sum()), moved, state)

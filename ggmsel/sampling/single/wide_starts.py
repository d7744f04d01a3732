"""Start the chains of a wide table around the approximate posterior, which shortens warm-up.

The starts lie further apart than posterior draws do: the first has too few of the doubtful edges
and the last too many. Chains that come to agree have therefore still moved to get there.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy.special import expit, logit

from ggmsel import approximation
from ggmsel.approximation.hubs import RANKS
from ggmsel.approximation.hyperparameters import Hyperparameters, check_prior
from ggmsel.approximation.programs import call
from ggmsel.models import Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models.hubs import Hubs, HubState
from ggmsel.sampling.starts import admitted

WARMUP = 64  # it is lengthened, as from any start, while the chains still drift
LEAST_SIZE = 300  # below this, compiling the approximation costs more than the warm-up saved
_STEPS = 16  # of the approximation, which need not converge to be a good start
_ODDS_SHIFT = 1.5  # of every edge's log odds, down in the first chain and up in the last
_SCATTER = 0.3  # the standard deviation of the log slab scale and log hub spread between starts


def suits(statistics: Statistics, prior: GraphPrior) -> bool:
    try:
        check_prior(prior)
    except ValueError:
        return False
    return len(statistics.scatter) >= LEAST_SIZE and bool(statistics.dof > 2)


def approximate_graphs(
    statistics: Statistics, prior: GraphPrior, generators: Sequence[np.random.Generator]
) -> list[Graph] | None:
    """One start for each generator, or None if the approximation broke down."""
    scatter, count = np.asarray(statistics.scatter), len(generators)
    single = jax.tree.map(lambda x: np.asarray(x, np.float32), statistics)
    pairs, graphs = np.triu_indices(len(scatter), 1), []
    with jax.enable_x64(False):
        state, _ = approximation.run(single, prior, _STEPS)
        marginals = jax.device_get(call(approximation.edge_marginals, state, pairs))
        means = jax.device_get(call(approximation.posterior_means, state, single, prior))
        hyper = jax.device_get(state.hyperparameters)
    if not all(np.isfinite(x).all() for x in jax.tree.leaves((marginals, means, hyper))):
        return None
    shifts = np.linspace(-_ODDS_SHIFT, _ODDS_SHIFT, count) if count > 1 else [0.0]
    for shift, rng in zip(shifts, generators, strict=True):
        probability = expit(logit(marginals.probability) + shift).astype(np.float32)
        arguments = marginals._replace(probability=probability), pairs, means.correlation
        with jax.enable_x64(False):
            key = jax.random.key(rng.integers(2**31))
            draw = jax.device_get(call(approximation.sample, key, *arguments, means.inflation))
        chosen, inclusion = admitted(prior, scatter, draw.partial[0] != 0)
        links = np.zeros_like(scatter)
        links[pairs] = -draw.partial[0]
        correlation = np.eye(len(scatter)) + links + links.T
        if np.any(chosen != (links[pairs] != 0)) or not _is_positive_definite(correlation):
            return None
        if isinstance(prior.inclusion, Hubs):
            inclusion = _hub_state(prior.inclusion, hyper, rng)
        learned = isinstance(prior.slab_scale, InverseGamma)
        scales = means.scales.astype(float) * np.sqrt(prior.noise_variance)
        slab_scale = float(hyper.slab_scale) * rng.lognormal(0, _SCATTER * learned)
        fields: dict[str, Any] = {
            "correlation": correlation,
            "scales": np.minimum(scales, 0.9 * np.asarray(prior.max_scale)),
            "slab_scale": np.asarray(slab_scale),
            "inclusion": inclusion,
            "noise_variance": np.asarray(prior.noise_variance),
        }
        graphs.append(Graph(**fields))
    return graphs


def _is_positive_definite(matrix: np.ndarray) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def _hub_state(hubs: Hubs, hyper: Hyperparameters, rng: np.random.Generator) -> Any:
    """Each variable's rank is drawn from its approximate posterior."""
    cumulative = np.cumsum(hyper.rank_weights, axis=1)
    places = np.sum(cumulative < rng.random((len(cumulative), 1)) * cumulative[:, -1:], axis=1)
    spread = float(hyper.spread) * rng.lognormal(0, _SCATTER)
    baseline = float(hyper.floor) + 2 * float(hyper.spread) * np.exp(hubs.skew**2 / 2)
    fields = baseline, spread, np.linspace(*RANKS)[places], hyper.positive_share
    return HubState(*jax.tree.map(lambda x: np.asarray(x, float), fields))

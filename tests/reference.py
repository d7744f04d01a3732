"""Answers that owe nothing to the kernels: rejection sampling and quadrature in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np

from ggmsel.kernels.tools import randomness
from ggmsel.models import (
    Beta,
    EdgeInclusions,
    EdgeScales,
    Graph,
    GraphPrior,
    InverseGamma,
    Statistics,
    precision_of,
)
from ggmsel.models.communities import Communities, CommunityState
from ggmsel.models.densities import LogNormal
from ggmsel.models.hubs import Hubs, HubState

LIMIT = 4.5  # Monte Carlo standard errors


def knowledge(size):
    """Inclusion probabilities that force the edge (0, 1) and forbid (0, 2)."""
    matrix = np.full((size, size), 0.4)
    matrix[0, 1] = matrix[1, 0] = 1
    matrix[0, 2] = matrix[2, 0] = 0
    return matrix


SCALES = InverseGamma(4.0, 4.0)
_HUBS = Beta(2.0, 4.0), LogNormal(0.5, 0.6), 1.2, Beta(3.0, 1.0)  # strong, so that errors show
PRIORS = {
    "shared": GraphPrior(InverseGamma(3.0, 1.0), Beta(2.0, 2.0), SCALES, 1.0),
    "per edge": GraphPrior(EdgeScales(2.0, 0.8), EdgeInclusions(2.0, 3.0), SCALES, 1.5),
    "fixed": GraphPrior(0.4, knowledge(4), SCALES, InverseGamma(5.0, 4.0), max_scale=1.6),
    "hubs": GraphPrior(InverseGamma(3.0, 1.0), Hubs(*_HUBS), SCALES, 1.0),
}
COMMUNITIES = PRIORS["hubs"]._replace(inclusion=Communities(*_HUBS, LogNormal(2.0, 0.5), 1.5))


def as_arrays(tree, dtype=np.float64):
    """Labels stay whole numbers."""

    def convert(leaf):
        return jnp.asarray(leaf, np.int32 if np.asarray(leaf).dtype == np.int32 else dtype)

    return jax.tree.map(convert, tree)


def _scalar(spec, shape, rng):
    if isinstance(spec, InverseGamma):
        return spec.scale / rng.gamma(spec.shape, size=shape)
    if isinstance(spec, Beta | EdgeInclusions):
        return rng.beta(spec.present, spec.absent, shape)
    return np.broadcast_to(spec, shape)


def _shrinkage(prior, common, pairs, rng):
    """Values on (-1, 1); where each edge has its own scale, the two are redrawn together."""
    values = np.full((len(common), pairs), 2.0)
    common = np.broadcast_to(common[:, None], values.shape)
    while (outside := np.abs(values) >= 1).any():
        scale = common[outside]
        if isinstance(prior.slab_scale, EdgeScales):
            scale = scale / rng.gamma(prior.slab_scale.shape, size=len(scale))
        values[outside] = rng.laplace(0, scale)
    return values


def _restaurant(concentration, size, count, rng):
    """Partitions from the Chinese restaurant process, under random names."""
    tables = np.zeros((count, size), int)
    for seat in range(1, size):
        new = rng.random(count) < concentration / (concentration + seat)
        copied = tables[np.arange(count), rng.integers(seat, size=count)]
        tables[:, seat] = np.where(new, tables.max(axis=1) + 1, copied)
    names = rng.random((count, size)).argsort(axis=1)
    return np.take_along_axis(names, tables, axis=1).astype(np.int32)


def _structure(spec, size, count, rng):
    """States of hubs or communities, and the chance of each pair's edge under them."""
    first, second = np.triu_indices(size, 1)
    typical, ranks = rng.beta(*spec.inclusion, count), rng.standard_normal((count, size))
    spread = rng.lognormal(np.log(spec.spread.median), spec.spread.width, (count, 1))
    excess = np.minimum(spread * np.exp(spec.skew * ranks), 12) - spread * np.exp(spec.skew**2 / 2)
    odds = (typical / (1 - typical))[:, None] * np.exp(excess[:, first] + excess[:, second])
    share = rng.beta(*spec.positive_share, count)
    state = HubState(np.log(typical / (1 - typical)), spread[:, 0], ranks, share)
    if isinstance(spec, Communities):
        cohesion = rng.lognormal(np.log(spec.cohesion.median), spec.cohesion.width, count)
        labels = _restaurant(spec.concentration, size, count, rng)
        factors = np.exp(cohesion[:, None] * (labels[:, first] == labels[:, second]))
        odds *= factors / factors.mean(axis=1, keepdims=True)
        state = CommunityState(*state, cohesion, labels)
    return state, odds / (1 + odds)


def draw_prior(prior, size, count, rng):
    """Independent draws of the whole hierarchy, rejected unless positive definite."""
    upper, tries = np.triu_indices(size, 1), 3 * count
    per_edge = isinstance(prior.slab_scale, EdgeScales)
    slab_scale = _scalar(prior.slab_scale.scale if per_edge else prior.slab_scale, tries, rng)
    inclusion = np.full(tries, 0.5)
    if isinstance(prior.inclusion, Beta):
        inclusion = _scalar(prior.inclusion, tries, rng)
        chances = inclusion[:, None]
    elif isinstance(prior.inclusion, Hubs):
        inclusion, chances = _structure(prior.inclusion, size, tries, rng)
    else:
        chances = _scalar(prior.inclusion, (tries, size, size), rng)[:, *upper]
    values = _shrinkage(prior, slab_scale, len(upper[0]), rng)
    if isinstance(prior.inclusion, Hubs):
        positive = rng.random(values.shape) < inclusion.positive_share[:, None]
        values = np.where(positive, -1, 1) * np.abs(values)
    correlation = np.zeros((tries, size, size))
    correlation[:, *upper] = values * (rng.random(values.shape) < chances)
    correlation += correlation.transpose(0, 2, 1) + np.eye(size)
    scales = np.full((tries, size), np.inf)
    while (outside := ~np.isfinite(scales) | (scales > prior.max_scale)).any():
        scales[outside] = _scalar(prior.precision_scale, outside.sum(), rng)
    kept = np.flatnonzero(np.linalg.eigvalsh(correlation)[:, 0] > 0)[:count]
    assert len(kept) == count
    noise = _scalar(prior.noise_variance, tries, rng)
    return jax.tree.map(lambda x: x[kept], Graph(correlation, scales, slab_scale, inclusion, noise))


def _structure_features(state, correlation):
    """The structure's state, and how it goes together with the edges."""
    state, upper = jax.tree.map(np.asarray, state), np.triu_indices(correlation.shape[1], 1)
    degrees, values = (correlation != 0).sum(axis=2) - 1, correlation[:, *upper]
    spread, share = np.log(state.spread), state.positive_share
    own = [state.baseline, spread, share, state.ranks, state.ranks.sum(axis=1)]
    signs = np.sign(values).sum(axis=1)
    links = [
        (state.ranks * (degrees - degrees.mean(axis=1, keepdims=True))).sum(axis=1),
        (state.ranks * degrees).sum(axis=1),
        state.baseline * degrees.sum(axis=1),
        spread * degrees.var(axis=1),
        signs,
        share * signs,
    ]
    if isinstance(state, CommunityState):
        same = state.labels[:, upper[0]] == state.labels[:, upper[1]]
        within, between = ((x & (values != 0)).sum(axis=1) for x in (same, ~same))
        own += [np.log(state.cohesion), same.sum(axis=1), state.labels[:, 0]]
        links += [same, within, between, np.log(state.cohesion) * between]
        links += [state.baseline * (same.sum(axis=1) - len(upper[0]) / 2)]
    own = np.column_stack(own)
    return np.column_stack([own, own**2, *links])


def features(graphs):
    """Bounded or light-tailed functions of a batch of graphs, one column each."""
    structure = []
    if isinstance(getattr(graphs, "inclusion", None), tuple):
        structure = [_structure_features(graphs.inclusion, np.asarray(graphs.correlation))]
        graphs = graphs._replace(inclusion=np.ones(len(graphs.scales)))
    correlation, scales, *scalars = (np.asarray(x, dtype=float) for x in graphs)
    values = correlation[:, *np.triu_indices(correlation.shape[1], 1)]
    logs = np.log(np.column_stack([scales, *scalars]))
    return np.column_stack(
        [
            values != 0,
            values,
            np.abs(values),
            (values != 0).sum(axis=1),
            np.abs(values).sum(axis=1),
            np.linalg.slogdet(correlation)[1],
            logs,
            logs**2,
            np.log(scales).sum(axis=1),
            *structure,
        ]
    )


def largest_error(first, second):
    """The largest gap between the column means of two independent samples, in standard errors."""
    gap = np.abs(first.mean(axis=0) - second.mean(axis=0))
    variance = first.var(axis=0) / len(first) + second.var(axis=0) / len(second)
    return np.max(gap / np.sqrt(variance + 1e-12))


def draw_rows(key, precision, count):
    noise = randomness.normals(key, (len(precision), count), precision.dtype)
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(precision).T, noise).T


def geweke(algorithm, prior, size=4, rows=5, rounds=12, chains=6000, dtype=np.float64):
    """Geweke's test: from prior draws, alternate new data with a step; the prior must persist.

    ``algorithm(statistics, prior)`` is a BlackJAX algorithm. Returns a function of the error
    planted in the degrees of freedom, which gives the largest error and the share that moved.
    """
    rng = np.random.default_rng(0)
    starts = as_arrays(draw_prior(prior, size, chains, rng), dtype)
    expected = features(draw_prior(prior, size, 10 * chains, rng))
    prior = as_arrays(prior, dtype)

    @jax.jit
    def run(dof):
        def one_round(graph, keys):
            data = draw_rows(keys[0], precision_of(graph, prior), rows)
            sampler = algorithm(Statistics(data.T @ data, dof), prior)
            return sampler.step(keys[1], sampler.init(graph))[0].position, None

        keys = jax.random.split(jax.random.key(1), (chains, rounds, 2))
        return jax.lax.map(lambda x: jax.lax.scan(one_round, *x)[0], (starts, keys))

    def outcome(planted=0.0):
        ends = run(jnp.asarray(rows + planted, dtype))
        assert ends.correlation.dtype == dtype
        assert np.all(np.linalg.eigvalsh(np.asarray(ends.correlation))[:, 0] > 0)
        found = features(ends)
        return largest_error(found, expected), np.mean((found != features(starts)).any(axis=1))

    return outcome


def weighted_posterior(prior, scatter, dof, count=1_000_000):
    """Posterior means of `features`, with standard errors, by weighting prior draws."""
    graphs = draw_prior(prior, len(scatter), count, np.random.default_rng(2))
    scales = graphs.scales / np.sqrt(graphs.noise_variance)[:, None]
    precision = graphs.correlation * scales[:, :, None] * scales[:, None, :]
    logs = (dof * np.linalg.slogdet(precision)[1] - np.sum(precision * scatter, axis=(1, 2))) / 2
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    values = features(graphs)
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


def two_variables(scatter, dof, slab, inclusion, shape, scale, points=121):
    """By quadrature: the edge's probability, and the mean and variance of the partial correlation.

    ``slab`` is the density of an included edge, and the scales are InverseGamma(shape, scale).
    """
    sample = scatter[0, 1] / np.sqrt(scatter[0, 0] * scatter[1, 1])
    reach = 9 / np.sqrt(dof)
    edges = np.linspace(max(-1, -sample - reach), min(1, -sample + reach), 4 * points)
    values = np.append((edges[1:] + edges[:-1]) / 2, 0)
    priors = np.append(inclusion * slab(values[:-1]) * np.diff(edges), 1 - inclusion)
    factors = np.exp(np.linspace(-reach, reach, points) + np.log(1 - sample**2) / -2)
    first = (factors * np.sqrt(dof / scatter[0, 0]))[:, None, None]
    second = (factors * np.sqrt(dof / scatter[1, 1]))[None, :, None]
    logs = dof / 2 * np.log(1 - values**2) - first * second * values * scatter[0, 1]
    for root, square in (first, scatter[0, 0]), (second, scatter[1, 1]):
        logs = logs + (dof - shape) * np.log(root) - root**2 * square / 2 - scale / root
    mass = priors * np.exp(logs - logs.max()).sum(axis=(0, 1))
    mass /= mass.sum()
    mean = -mass @ values
    return 1 - mass[-1], mean, mass @ (values + mean) ** 2

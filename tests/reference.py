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

LIMIT = 4.5  # Monte Carlo standard errors


def knowledge(size):
    """Inclusion probabilities that force the edge (0, 1) and forbid (0, 2)."""
    matrix = np.full((size, size), 0.4)
    matrix[0, 1] = matrix[1, 0] = 1
    matrix[0, 2] = matrix[2, 0] = 0
    return matrix


SCALES = InverseGamma(4.0, 4.0)
PRIORS = {
    "shared": GraphPrior(InverseGamma(3.0, 1.0), Beta(2.0, 2.0), SCALES, 1.0),
    "per edge": GraphPrior(EdgeScales(2.0, 0.8), EdgeInclusions(2.0, 3.0), SCALES, 1.5),
    "fixed": GraphPrior(0.4, knowledge(4), SCALES, InverseGamma(5.0, 4.0), max_scale=1.6),
}


def as_arrays(tree, dtype=np.float64):
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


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


def draw_prior(prior, size, count, rng):
    """Independent draws of the whole hierarchy, rejected unless positive definite."""
    upper, tries = np.triu_indices(size, 1), 3 * count
    per_edge = isinstance(prior.slab_scale, EdgeScales)
    slab_scale = _scalar(prior.slab_scale.scale if per_edge else prior.slab_scale, tries, rng)
    inclusion = np.full(tries, 0.5)
    if isinstance(prior.inclusion, Beta):
        inclusion = _scalar(prior.inclusion, tries, rng)
        chances = inclusion[:, None]
    else:
        chances = _scalar(prior.inclusion, (tries, size, size), rng)[:, *upper]
    values = _shrinkage(prior, slab_scale, len(upper[0]), rng)
    correlation = np.zeros((tries, size, size))
    correlation[:, *upper] = values * (rng.random(values.shape) < chances)
    correlation += correlation.transpose(0, 2, 1) + np.eye(size)
    scales = np.full((tries, size), np.inf)
    while (outside := ~np.isfinite(scales) | (scales > prior.max_scale)).any():
        scales[outside] = _scalar(prior.precision_scale, outside.sum(), rng)
    kept = np.flatnonzero(np.linalg.eigvalsh(correlation)[:, 0] > 0)[:count]
    assert len(kept) == count
    noise = _scalar(prior.noise_variance, tries, rng)
    return Graph(*(x[kept] for x in (correlation, scales, slab_scale, inclusion, noise)))


def features(graphs):
    """Bounded or light-tailed functions of a batch of graphs, one column each."""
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

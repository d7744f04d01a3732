"""The mixture kernels against enumeration, the prior on partitions and Geweke's test."""

import itertools
from collections import Counter
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from ggmsel.kernels import mixture
from ggmsel.kernels.mixture import labels as label_moves
from ggmsel.kernels.mixture.split_merge import split_or_merge
from ggmsel.kernels.tools import randomness
from ggmsel.models import (
    DirichletProcess,
    FiniteMixture,
    Gamma,
    Mixture,
    MixturePrior,
    log_mixture_posterior,
    precision_of,
)
from ggmsel.models.mixture import log_marginal, moments_of
from tests import reference
from tests.reference import LIMIT, PRIORS, as_arrays

pytestmark = pytest.mark.usefixtures("float64", "optimised")

SIZE, ROWS, SLOTS = 3, 4, 4
GRAPH = PRIORS["shared"]._replace(max_scale=np.full(SIZE, 2.0))
CLUSTERS = {
    "process": DirichletProcess(Gamma(3.0, 2.0)),
    "finite": FiniteMixture(0.8, 8.0, 4.0),
}


def canonical(labels):
    order = {}
    return tuple(order.setdefault(label, len(order)) for label in labels.tolist())


PARTITIONS = sorted({canonical(np.array(x)) for x in itertools.product(range(ROWS), repeat=ROWS)})


def draw_mixtures(kind, count, rng):
    graphs = reference.draw_prior(GRAPH, SIZE, count * SLOTS, rng)
    graphs = jax.tree.map(lambda x: x.reshape(count, SLOTS, *x.shape[1:]), graphs)
    concentration = rng.gamma(3.0, 0.5, count)
    shared = stats.wishart(8.0, np.eye(SIZE) / 4.0).rvs(count, rng)
    if kind == "finite":
        weights = rng.dirichlet(np.full(SLOTS, 0.8), count).cumsum(axis=1)
        labels = (rng.random((count, ROWS, 1)) > weights[:, None, :]).sum(axis=2)
        precisions = np.broadcast_to(shared[:, None], graphs.correlation.shape)
    else:  # the Chinese restaurant, with its tables put in random slots
        tables = np.zeros((count, ROWS), int)
        for row in range(1, ROWS):
            new = rng.random(count) < concentration / (concentration + row)
            copied = tables[np.arange(count), rng.integers(row, size=count)]
            tables[:, row] = np.where(new, tables.max(axis=1) + 1, copied)
        labels = np.take_along_axis(rng.random((count, SLOTS)).argsort(axis=1), tables, axis=1)
        precisions = graphs.correlation * graphs.scales[..., None] * graphs.scales[..., None, :]
    noise = rng.standard_normal((count, SLOTS, SIZE, 1))
    means = np.linalg.solve(np.linalg.cholesky(precisions).mT, noise)[..., 0]
    return Mixture(labels.astype(np.int32), graphs, means, shared, concentration)


def features(mixtures):
    labels, every = np.asarray(mixtures.labels), np.arange(len(mixtures.labels))
    partitions = np.array([PARTITIONS.index(canonical(x)) for x in labels])
    first = jax.tree.map(lambda x: np.asarray(x)[every, labels[:, 0]], mixtures.graphs)
    return np.column_stack(
        [
            np.eye(len(PARTITIONS))[partitions],
            reference.features(first),
            reference.features(jax.tree.map(lambda x: x[:, 0], mixtures.graphs)),
            np.log(np.abs(np.asarray(mixtures.means)[every, labels[:, 0]])),
            np.linalg.slogdet(mixtures.mean_precision)[1],
            np.log(mixtures.concentration),
        ]
    )


@cache
def compiled_rounds(kind):
    """Twelve iterations, each after redrawing the rows if ``fresh``; one compilation serves all."""
    prior, kernel = as_arrays(MixturePrior(GRAPH, CLUSTERS[kind])), mixture.build_kernel((), 2)

    def chain(start, key, table, fresh, spread):
        def one_round(state, key):
            position, (data_key, step_key) = state.position, randomness.split(key, 2)
            precisions = jax.vmap(precision_of, (0, None))(position.graphs, prior.graph)
            covariances = jnp.linalg.cholesky(jnp.linalg.inv(precisions))[position.labels]
            noise = randomness.normals(data_key, (ROWS, SIZE, 1), table.dtype)
            rows = position.means[position.labels] + spread * (covariances @ noise)[..., 0]
            state, info = kernel(step_key, state, jnp.where(fresh, rows, table), prior)
            return state, info.jumps

        state, jumps = jax.lax.scan(one_round, mixture.init(start), randomness.split(key, 12))
        return state.position, jumps.mean()

    return jax.jit(
        lambda starts, keys, *rest: jax.lax.map(lambda x: chain(*x, *rest), (starts, keys))
    )


def rounds(kind, starts, table=None, spread=1.0, seed=0):
    keys = jax.random.split(jax.random.key(seed), len(starts.labels))
    rows = np.zeros((ROWS, SIZE)) if table is None else table
    return compiled_rounds(kind)(starts, keys, rows, table is None, spread)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["process", "finite"])
def test_geweke_passes_and_catches_a_wrong_variance(kind):
    rng = np.random.default_rng(0)
    starts, expected = draw_mixtures(kind, 1200, rng), features(draw_mixtures(kind, 30_000, rng))
    ends, jumps = rounds(kind, starts)
    assert reference.largest_error(features(ends), expected) < LIMIT
    assert jumps.mean() > 0.05
    assert reference.largest_error(features(rounds(kind, starts, spread=1.2)[0]), expected) > LIMIT


def enumerate_partitions(table, rng):
    """The process's posterior over partitions, averaging each cluster's density over the prior."""
    graphs = reference.draw_prior(GRAPH, SIZE, 200_000, rng)
    precisions = graphs.correlation * graphs.scales[:, :, None] * graphs.scales[:, None, :]
    log_dets = np.linalg.slogdet(precisions)[1]

    @cache
    def evidence(members):
        rows = table[list(members)]
        between = np.eye(len(rows)) + 1  # the rows share a mean with their own covariance
        squares = np.sum(precisions * (rows.T @ np.linalg.solve(between, rows)), axis=(1, 2))
        density = np.mean(np.exp((len(rows) * log_dets - squares) / 2))
        return density / np.linalg.det(between) ** (SIZE / 2)

    concentration, masses = rng.gamma(3.0, 0.5, 200_000), []
    for partition in PARTITIONS:
        clusters = [tuple(np.flatnonzero(np.equal(partition, x))) for x in set(partition)]
        seating = np.mean(concentration ** len(clusters) / special.poch(concentration, ROWS))
        fit = np.prod([special.gamma(len(x)) * evidence(x) for x in clusters])
        masses.append(seating * fit)
    return np.array(masses) / np.sum(masses)


def partition_error(labels, expected):
    counts = Counter(map(canonical, np.asarray(labels)))
    found = np.array([counts[partition] for partition in PARTITIONS]) / len(labels)
    return np.max(np.abs(found - expected) / np.sqrt(expected * (1 - expected) / len(labels)))


@pytest.mark.slow
def test_partitions_of_a_tiny_table_against_enumeration():
    table = np.array([[1.5, 1.2, -0.3], [1.1, 1.6, 0.2], [-1.8, -1.0, 0.4], [-0.2, 0.1, 2.2]])
    rng = np.random.default_rng(1)
    expected, state = enumerate_partitions(table, rng), draw_mixtures("process", 1200, rng)
    assert partition_error(state.labels, expected) > LIMIT  # the prior is not the answer
    for seed in range(2):
        state, _ = rounds("process", state, table, seed=seed)
    assert partition_error(state.labels, expected) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("finite", [False, True])
def test_without_data_the_labels_follow_their_prior(finite):
    move, concentration = label_moves.finite_labels if finite else label_moves.process_labels, 1.3
    masses = []
    for partition in PARTITIONS:
        sizes = np.bincount(partition)
        if finite:
            masses.append(
                special.perm(SLOTS, len(sizes)) * np.prod(special.poch(concentration, sizes))
            )
        else:
            masses.append(concentration ** len(sizes) * np.prod(special.gamma(sizes)))

    @jax.jit
    def run(concentration):
        def step(labels, key):
            return (move(key, labels, jnp.zeros((ROWS, SLOTS)), concentration),) * 2

        keys = jax.random.split(jax.random.key(0), 80_000)
        return jax.lax.scan(step, jnp.zeros(ROWS, jnp.int32), keys)[1][19::20]

    assert partition_error(run(concentration), masses / np.sum(masses)) < LIMIT
    assert partition_error(run(1.6 * concentration), masses / np.sum(masses)) > LIMIT


@pytest.mark.slow
def test_split_and_merge_alone_keep_the_joint_distribution():
    """From exact draws of parameters and rows, the partition's bond with the rows must persist."""
    rng, prior = np.random.default_rng(2), as_arrays(MixturePrior(GRAPH, CLUSTERS["process"]))

    def with_rows(count):
        drawn, every = draw_mixtures("process", count, rng), np.arange(count)[:, None]
        graphs = jax.tree.map(lambda x: x[every, drawn.labels], drawn.graphs)
        noise = rng.standard_normal((count, ROWS, SIZE, 1))
        residuals = np.linalg.solve(np.linalg.cholesky(graphs.correlation).mT, noise)[..., 0]
        return drawn, drawn.means[every, drawn.labels] + residuals / graphs.scales

    def bond(mixtures, rows):
        together = np.asarray(mixtures.labels[:, 0] == mixtures.labels[:, 1])
        distance = np.log(np.linalg.norm(rows[:, 0] - rows[:, 1], axis=1))
        return np.column_stack([features(mixtures)[:, : -SIZE - 2], together * distance])

    doubt = jnp.array([0.2, 0.05, 0, 0.1])

    def chain(position, rows, key):
        def attempt(carry, key):
            *carry, accepted = split_or_merge(
                key, *carry, rows, prior, position.concentration, None, 1, doubt
            )
            return carry, accepted

        start = [position.labels, mixture.init(position).components]
        (labels, components), accepted = jax.lax.scan(attempt, start, randomness.split(key, 8))
        return position._replace(labels=labels, graphs=components.position), accepted.mean()

    starts, rows = with_rows(3000)
    keys = jax.random.split(jax.random.key(0), len(rows))
    ends, accepted = jax.jit(lambda *x: jax.lax.map(lambda y: chain(*y), x))(starts, rows, keys)
    assert accepted.mean() > 0.05
    assert reference.largest_error(bond(ends, rows), bond(*with_rows(30_000))) < LIMIT


@pytest.mark.parametrize("kind", CLUSTERS)
def test_the_marginal_is_the_posterior_with_the_mean_integrated_out(kind):
    """Bayes' rule: the joint over the mean's Gaussian conditional is the same at any mean."""
    rng, prior = np.random.default_rng(3), as_arrays(MixturePrior(GRAPH, CLUSTERS[kind]))
    point = jax.tree.map(lambda x: jnp.asarray(x[0]), draw_mixtures(kind, 2, rng))
    point, rows = point._replace(labels=jnp.zeros(ROWS, jnp.int32)), rng.normal(size=(ROWS, SIZE))
    precision = np.asarray(precision_of(jax.tree.map(lambda x: x[0], point.graphs), prior.graph))
    shared = np.asarray(point.mean_precision) if kind == "finite" else precision
    covariance = np.kron(np.eye(ROWS), np.linalg.inv(precision))
    covariance += np.kron(np.ones((ROWS, ROWS)), np.linalg.inv(shared))
    found = log_marginal(
        moments_of(jnp.asarray(rows), jnp.ones(ROWS)),
        precision,
        np.linalg.slogdet(precision)[1],
        shared if kind == "finite" else None,
    )
    found += np.linalg.slogdet(shared)[1] / 2 if kind == "finite" else 0
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(rows.ravel()))

    inner = np.linalg.inv(ROWS * precision + shared)
    conditional = stats.multivariate_normal(inner @ precision @ rows.sum(axis=0), inner)
    joint = jax.jit(
        lambda x: log_mixture_posterior(point._replace(means=point.means.at[0].set(x)), rows, prior)
    )
    first, second = (joint(x) - conditional.logpdf(x) for x in rng.normal(size=(2, SIZE)))
    assert first == pytest.approx(second)

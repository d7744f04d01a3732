"""The linked model and its kernel, against draws from the prior made in NumPy."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.util import run_inference_algorithm
from scipy import stats

from ggmsel.kernels import linked
from ggmsel.kernels.linked import departures, joint, sweep
from ggmsel.kernels.linked.joint import patterns
from ggmsel.kernels.linked.joint.gaussian import Conditioned
from ggmsel.models import Beta, Graph, GraphPrior, InverseGamma, Statistics
from ggmsel.models import linked as model
from ggmsel.models.linked import DeparturePrior, Linked, LinkedPrior
from tests import reference
from tests.kernels.test_contract import lowered_for_cuda
from tests.reference import LIMIT, SCALES, as_arrays

pytestmark = pytest.mark.usefixtures("float64", "optimised")

RATES = Beta(np.array([3.0, 1, 1, 1]), np.array([1.0, 2, 1, 2]))
HMC = linked.HMCTuning(np.stack([1.5 * np.eye(3)] * 3), 0.6, 4.0)
LEARNED = LinkedPrior(
    GraphPrior(InverseGamma(3.0, 1.0), Beta(2.0, 3.0), SCALES, 1.0), Beta(2, 2), RATES
)
KNOWING = LinkedPrior(
    GraphPrior(0.4, reference.knowledge(3), SCALES, InverseGamma(5.0, 4.0)), Beta(2, 2), RATES
)
SMALL = DeparturePrior(0.7, 0.2)  # large enough for so few rows to tell
DEPARTING = LEARNED._replace(departure_sd=SMALL)
ROWS = np.array([3, 6, 12])
LINKS = pytest.mark.parametrize("ordered", [False, True], ids=["shared", "sequence"])


def slab(scale, rng):
    return np.where(rng.random(scale.shape) < 0.5, -scale, scale) * -np.log1p(
        rng.random(scale.shape) * np.expm1(-1 / scale)
    )


def unequal_values(scale, rates, groups, ordered, rng):
    """(pairs, 1 + groups): the common value and the groups', made again until they differ."""
    values = np.zeros((len(scale), 1 + groups))
    while (todo := np.flatnonzero(np.ptp(values[:, 1:], axis=1) == 0)).size:
        rooted, leaving, replacing, arising = rates[todo].T
        made = [slab(scale[todo], rng) * (rng.random(len(todo)) < rooted)] * (1 + ordered)
        while len(made) <= groups:
            before, own = made[-1 if ordered else 0], slab(scale[todo], rng)
            first, second = rng.random((2, len(todo)))
            from_edge = np.where(first < leaving, own * (second < replacing), before)
            made.append(np.where(before != 0, from_edge, own * (first < arising)))
        values[todo] = np.transpose(made)
    return values


def draw_prior(prior, size, count, ordered, rng, groups=3):
    """Independent draws, rejected unless positive definite with every forced edge."""
    upper, tries, least = np.triu_indices(size, 1), 4 * count, 0.5 / groups
    spec, draw = prior.graph, reference._scalar
    scale, differing = draw(spec.slab_scale, tries, rng), draw(prior.differing, tries, rng)
    learned = isinstance(spec.inclusion, Beta)
    inclusion = draw(spec.inclusion if learned else 0.5, tries, rng)
    chances = inclusion[:, None] if learned else spec.inclusion[upper]
    rates = [0, least, 0, least] + rng.beta(*RATES, (tries, 4)) * [1, 1 - 2 * least, 1, 1 - least]
    shape = tries, len(upper[0])
    scales, of_pairs = np.repeat(scale, shape[1]), np.repeat(rates, shape[1], axis=0)
    values = np.where(
        (rng.random(shape) < differing[:, None])[..., None],
        unequal_values(scales, of_pairs, groups, ordered, rng).reshape(*shape, -1),
        slab(scales, rng).reshape(*shape, 1),
    )
    values *= (rng.random(shape) < chances)[..., None]
    matrices = np.zeros((tries, 1 + groups, size, size))
    matrices[..., *upper] = values.mT
    matrices += matrices.mT + np.eye(size)
    correlation, small = matrices[:, 1:], ()
    if prior.departure_sd is not None:
        chance, spread = prior.departure_sd
        sd = (rng.random(tries) < chance) * np.abs(rng.normal(0, spread, tries))
        sizes = np.triu((correlation != 0) * rng.normal(size=correlation.shape), 1)
        small = correlation, sd
        correlation = correlation + sd[:, None, None, None] * (sizes + sizes.mT)
    valid = np.all(np.linalg.eigvalsh(correlation) > 0, axis=(1, 2))
    valid &= np.all((values[..., 1:] != 0).all(axis=2) | (chances < 1), axis=1)
    own = draw(SCALES, (tries, groups, size), rng)
    noise = draw(spec.noise_variance, (tries, groups), rng)
    graphs = Graph(correlation, own, scale, inclusion, noise)
    kept = np.flatnonzero(valid)[:count]
    assert len(kept) == count
    points = Linked(graphs, matrices[:, 0], differing, rates, *small)
    return jax.tree.map(lambda x: x[kept], points)


def features(points):
    graphs, common, differing, rates, centres, sd = jax.tree.map(np.asarray, points)
    centres = graphs.correlation if centres is None else centres
    upper = np.triu_indices(common.shape[1], 1)
    values = np.concatenate([common[:, None], centres], axis=1)[..., *upper]
    first, second = np.triu_indices(values.shape[1], 1)
    ties = (values[:, first] == values[:, second]) & (values[:, first] != 0)
    unequal = np.ptp(values[:, 1:], axis=1) > 0
    counts = [x.sum(axis=-1) for x in (values != 0, np.abs(values), ties, unequal)]
    logs = map(np.log, (graphs.scales, graphs.scales.prod(axis=2), *graphs[2:]))
    parts = values != 0, values, ties, unequal, *counts, *logs, differing, rates, rates**2
    if sd is not None:
        sizes = (graphs.correlation - centres)[..., *upper]
        assert not sizes[(sd == 0)[:, None, None] | (values[:, 1:] == 0)].any()
        squares = (sizes / np.where(sd > 0, sd, 1)[:, None, None]) ** 2
        sums = [x.sum(axis=-1) for x in (squares, np.abs(sizes), sizes * values[:, 1:])]
        parts += sd > 0, sd, sd**2, sd * counts[0][:, 0], sd * counts[3], squares.sum((1, 2)), *sums
    return np.column_stack([x.reshape(len(common), -1) for x in parts])


def geweke(prior, ordered, tuning=None, chains=6000, rounds=12, move=None, sizes=ROWS):
    """As `reference.geweke`, for three groups of unequal sizes. A ``move`` runs alone."""
    rng = np.random.default_rng(0)
    starts = as_arrays(draw_prior(prior, 3, chains, ordered, rng))
    expected = features(draw_prior(prior, 3, 5 * chains, ordered, rng))
    prior, tuning = as_arrays((prior, tuning))

    def scatter(graph, prior, key, count):
        rows = reference.draw_rows(key, model.one.precision_of(graph, prior), sizes.max())
        return (rows.T * (jnp.arange(len(rows)) < count)) @ rows

    @jax.jit
    def run(planted):
        def one_round(point, keys):
            scatters = model.each_group(scatter, point.graphs, prior.graph, keys[1:], sizes)
            if move is not None:
                return move(planted, keys[0], point, Statistics(scatters, 1.0 * sizes), prior), None
            statistics = Statistics(scatters, sizes + planted)
            sampler = linked.as_top_level_api(statistics, prior, ordered, tuning)
            return sampler.step(keys[0], sampler.init(point))[0].position, None

        keys = jax.random.split(jax.random.key(1), (chains, rounds, 4))
        return jax.lax.map(lambda x: jax.lax.scan(one_round, *x)[0], (starts, keys))

    def outcome(planted=0.0):
        ends = run(planted)
        moved = ends.graphs.correlation != starts.graphs.correlation
        edges = np.sum((starts.graphs.correlation != 0) & ~np.eye(3, dtype=bool))
        assert moved.sum() > (0.95 if move is None else 0.05) * edges
        return reference.largest_error(features(ends), expected)

    return outcome


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "ordered", "tuning"),
    [(DEPARTING, False, HMC), (DEPARTING, True, None), (KNOWING, False, HMC)],
    ids=["shared", "sequence", "forced and without small departures"],
)
def test_geweke_passes_and_catches_one_row_too_many(prior, ordered, tuning):
    outcome = geweke(prior, ordered, tuning)
    assert outcome() < LIMIT
    assert outcome(planted=1.0) > 2 * LIMIT


@pytest.mark.slow
def test_geweke_catches_a_missing_normaliser(monkeypatch):
    monkeypatch.setattr(sweep, "chance_unequal", lambda *_: 1.0)
    assert geweke(LEARNED, False)() > 2 * LIMIT


@pytest.mark.slow
def test_the_size_of_departures_alone_passes_geweke_and_fails_with_a_wrong_jacobian(monkeypatch):
    def move(planted, key, point, *arguments, weight=departures.Departure.log_weight):
        def spoilt(own, pull):
            return weight(own, pull) - planted * jnp.log(own.prior_share) / 2

        monkeypatch.setattr(departures.Departure, "log_weight", spoilt)
        return linked.kernel.update_departures(key, linked.init(point), *arguments).position

    outcome = geweke(DEPARTING, False, move=move)
    assert outcome() < LIMIT
    assert outcome(planted=1.0) > 2 * LIMIT


def joint_moves(ordered):
    def move(planted, key, point, statistics, prior):
        scatter, dof = statistics
        covariances = (scatter + np.eye(3)) / (dof[:, None, None] + 1)
        given = Statistics(scatter, dof + planted), prior, covariances, ordered
        return joint.run(key, linked.init(point), *given).position

    return move


def joint_geweke(prior, ordered=False, sizes=8 * ROWS):
    """Only with enough rows does the Gaussian model make much follow each change."""
    return geweke(prior, ordered, chains=2000, rounds=24, move=joint_moves(ordered), sizes=sizes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "ordered", "sizes"),
    [(DEPARTING, False, 8 * ROWS), (KNOWING._replace(departure_sd=SMALL), True, ROWS)],
    ids=["shared", "a forced sequence of few rows"],
)
def test_the_joint_moves_pass_geweke_and_catch_one_row_too_many(prior, ordered, sizes):
    outcome = joint_geweke(prior, ordered, sizes)
    assert outcome() < LIMIT
    assert outcome(planted=1.0) > 2 * LIMIT


@pytest.mark.slow
def test_geweke_catches_a_resizing_that_forgets_its_imaginary_observations(monkeypatch):
    monkeypatch.setattr(Conditioned, "log_evidence", lambda *_: 0.0)
    assert joint_geweke(DEPARTING)() > 2 * LIMIT


@LINKS
def test_the_labels_of_a_pair_carry_the_whole_prior_once(ordered):
    labels = np.array([*product(range(2), *[range(3)] * 3)]).T
    pattern = patterns.Pattern.of(labels, ordered, np.array(0.0))
    odds = np.full(labels.shape[1], np.log(0.15 / 0.85))
    chances = np.exp(patterns.log_pattern_prior(pattern, odds, *PAIR[1:3], ordered))
    centres = pattern.centres(np.linspace(0.1, 0.7, 7)[:, None])
    assert (patterns.labels_of(centres, ordered) == labels)[:, chances > 0].all()
    found = np.bincount([*map(pattern_of, centres[1:].T.tolist())], chances, len(PARTITIONS))
    assert found.sum() == pytest.approx(1)
    assert np.allclose(found, pattern_prior(ordered), rtol=0, atol=2.5e-4)


def test_the_joint_moves_lower_for_cuda():
    prior, statistics = as_arrays((DEPARTING, Statistics(np.stack([5 * np.eye(3)] * 3), ROWS)))
    start, keys = model.initial_linked(3, 3, prior), jax.random.split(jax.random.key(0), 2)
    move = jax.vmap(lambda key: joint_moves(False)(0.0, key, start, statistics, prior))
    assert "cusolver" in lowered_for_cuda(move, keys)


PAIR = LinkedPrior(GraphPrior(0.3, 0.15, 1.0, 1.0), 0.4, np.array([0.6, 0.3, 0.7, 0.25]))
PARTITIONS = [
    (a, b, c) for a in range(2) for b in range(a + 2) for c in range(max(a, b) + 2)
]  # 0 is no edge, and other labels count up from 1 as they appear


def pattern_of(values):
    names = list(dict.fromkeys([0, *values]))
    return PARTITIONS.index(tuple(map(names.index, values)))


@cache
def pattern_prior(ordered):
    """By simulation, since the model's own formulas are among what is being tested."""
    count, rng = 200_000, np.random.default_rng(0)
    rates = np.tile(PAIR.rates, (count, 1))
    values = unequal_values(np.ones(count), rates, 3, ordered, rng)[:, 1:]
    shares = np.bincount([*map(pattern_of, values.tolist())], minlength=len(PARTITIONS)) / count
    shares *= 0.15 * 0.4
    shares[[0, PARTITIONS.index((1, 1, 1))]] = 0.85, 0.15 * 0.6
    return shares


def enumerated(cross, dof, ordered):
    """The posterior of each pattern of two variables in three groups, by quadrature."""
    grid = np.linspace(-1, 1, 4001)[1:-1]
    weights = stats.laplace(0, 0.3).pdf(grid)
    heights = (1 - grid**2) ** (dof[:, None] / 2) * np.exp(-cross[:, None] * grid)
    masses = [
        np.prod([np.average(heights[x == i].prod(axis=0), weights=weights) for i in set(x) - {0}])
        for x in map(np.array, PARTITIONS)
    ]
    return masses * pattern_prior(ordered) / (masses @ pattern_prior(ordered))


@pytest.mark.slow
@LINKS
def test_two_variables_against_every_pattern_of_ties(ordered):
    dof, cross, prior = np.array([10.0, 25, 40]), np.array([-4.0, -11, 3]), as_arrays(PAIR)
    scatter = dof[:, None, None] * np.eye(2) + cross[:, None, None] * (1 - np.eye(2))

    @jax.jit
    def run(scatter):
        algorithm = linked.as_top_level_api(Statistics(scatter, jnp.asarray(dof)), prior, ordered)
        return run_inference_algorithm(
            jax.random.key(0),
            algorithm,
            40_000,
            initial_position=model.initial_linked(3, 2, prior),
            transform=lambda state, _: state.position.graphs.correlation[:, 0, 1],
        )[1]

    def worst(scatter):
        found = np.eye(len(PARTITIONS))[[*map(pattern_of, np.asarray(run(scatter)).tolist())]]
        batches, expected = found.reshape(80, 500, -1).mean(axis=1), enumerated(cross, dof, ordered)
        error = np.sqrt(batches.var(axis=0) / 80 + (0.01 * expected) ** 2 + 1e-9)
        return np.max(np.abs(batches.mean(axis=0) - expected) / error)

    assert worst(scatter) < LIMIT
    assert worst(1.2 * scatter) > 2 * LIMIT


@LINKS
def test_the_density_gives_each_pattern_its_prior(ordered):
    prior, values = as_arrays(PAIR), np.array([0, 0.2, -0.3, 0.5, 0.1])
    start, nothing = model.initial_linked(3, 2, prior), Statistics(np.zeros((3, 2, 2)), np.zeros(3))
    densities = stats.laplace(0, 0.3).pdf(values) / -np.expm1(-1 / 0.3)

    @jax.jit
    def density(labelled):
        matrices = jnp.eye(2) + labelled[:, None, None] * (1 - jnp.eye(2))
        graphs = start.graphs._replace(correlation=matrices[1:])
        point = start._replace(graphs=graphs, common=matrices[0])
        return jnp.exp(model.log_posterior(point, nothing, prior, ordered))

    def mass(labels):
        """Summed over the common values that could lie behind the pattern."""
        tied = [x for x in set(labels) if x and labels.count(x) > 1]
        commons = labels[:1] if ordered or len(set(labels)) == 1 else tied or {0, 4, *labels}
        return sum(
            density(values[[x, *labels]]) / densities[list({x, *labels} - {0})].prod()
            for x in commons
        )

    possible = [x for x in PARTITIONS if not (ordered and x[0] == x[2] not in (0, x[1]))]
    expected = pattern_prior(ordered)[[*map(PARTITIONS.index, possible)]]
    assert np.allclose([*map(mass, possible)], expected, rtol=0, atol=2.5e-4)
    assert expected.sum() == pytest.approx(1)


def test_the_density_of_small_departures_is_normal_on_the_edges_alone():
    prior, nothing = (
        as_arrays(PAIR._replace(departure_sd=SMALL)),
        Statistics(np.zeros((3, 2, 2)), np.zeros(3)),
    )
    centres, values = (
        np.eye(2) + np.array(x)[:, None, None] * (1 - np.eye(2))
        for x in ([0.2, 0.2, 0], [0.25, 0.1, 0])
    )
    start = model.initial_linked(3, 2, prior)._replace(common=centres[0])
    tied, apart = (model.with_values(start, x, centres) for x in (centres, values))
    density = jax.jit(lambda x: model.log_posterior(x, nothing, prior))
    expected = stats.norm(0.2, 0.1).logpdf([0.25, 0.1]).sum() + np.log(0.7 / 0.3)
    expected += stats.halfnorm(scale=0.2).logpdf(0.1)
    found = density(apart._replace(departure_sd=np.array(0.1))) - density(tied)
    assert found == pytest.approx(expected)


@LINKS
def test_the_kernel_lowers_for_cuda_in_single_precision(ordered):
    with jax.enable_x64(False):
        prior = as_arrays(DEPARTING, np.float32)
        statistics = Statistics(jnp.stack([5 * jnp.eye(3)] * 3), jnp.full(3, 5, np.float32))
        algorithm = linked.as_top_level_api(statistics, prior, ordered, as_arrays(HMC, np.float32))

        def chain(key):
            return algorithm.step(key, algorithm.init(model.initial_linked(3, 3, prior), key))

        keys = jax.random.split(jax.random.key(0), 2)
        assert "f64" not in lowered_for_cuda(jax.vmap(chain), keys)

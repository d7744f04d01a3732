"""Each kernel's fast algebra against the log density in `models`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

from ggmsel.kernels import base, griddy, hyper, paper, scales
from ggmsel.kernels.griddy import columns, grid
from ggmsel.kernels.griddy.entry import EntryLikelihood
from ggmsel.kernels.joint import block
from ggmsel.kernels.tools import least_squares
from ggmsel.models import Graph, InverseGamma, Statistics, log_posterior, precision_of
from ggmsel.models.densities import Slab
from ggmsel.models.graph import effective_scales, log_jacobian, slab_of, with_precision
from ggmsel.models.structure import Shared
from tests.reference import PRIORS, as_arrays

pytestmark = pytest.mark.usefixtures("float64")

SIZE = 19  # two blocks of columns, the second with a spare place


@pytest.fixture
def problem(float64):
    rng = np.random.default_rng(0)
    links = np.triu(rng.uniform(-0.25, 0.25, (SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.4), 1)
    graph = Graph(np.eye(SIZE) + links + links.T, rng.uniform(0.7, 1.5, SIZE), 0.3, 0.4, 1.3)
    rows = rng.normal(size=(30, SIZE))
    prior = PRIORS["shared"]._replace(noise_variance=InverseGamma(5.0, 4.0))
    return as_arrays((graph, Statistics(rows.T @ rows, 30.0), prior))


posterior = jax.jit(log_posterior)


def with_entry(graph, i, j, value):
    correlation = np.array(graph.correlation)
    correlation[i, j] = correlation[j, i] = value
    return graph._replace(correlation=correlation)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_sweep_sees_each_entrys_conditional_as_the_matrix_changes(problem, mirrored):
    graph, statistics, prior = problem

    def update(column, context):
        """Report every entry's conditional, then halve the first that the column owns."""
        report, entry = columns.entry_likelihood(column, context)[:3], jnp.argmax(context.owned)
        value = column.values[entry] * jnp.where(context.owned.any(), 0.5, 1)
        changed = columns.set_entry(column, context, entry.astype(jnp.int32), value)
        return changed, (report, context.owned)

    sweep = jax.jit(columns.sweep_columns, static_argnums=4)
    inputs = base.init(graph), effective_scales(graph, prior), statistics
    result, (reports, owned) = jax.tree.map(
        np.asarray, sweep(jax.random.key(0), *inputs, update, mirrored)
    )
    assert np.array_equal(owned.astype(int) + owned.T, 1 - np.eye(SIZE))
    for j in range(SIZE):
        i = np.flatnonzero(owned[j])[-1]
        likelihood = EntryLikelihood(*(x[j, i] for x in reports), statistics.dof)
        first, second = (
            grid.log_conditional(likelihood, slab_of(graph, prior), x, likelihood.mode())
            - posterior(with_entry(graph, i, j, x), statistics, prior)
            for x in likelihood.centre + likelihood.radius * np.array([-0.9, 0.3])
        )
        assert first == pytest.approx(second)
        outside = with_entry(graph, i, j, likelihood.centre + 1.001 * likelihood.radius)
        assert posterior(outside, statistics, prior) == -np.inf
        i = np.argmax(owned[j])
        graph = with_entry(graph, i, j, graph.correlation[i, j] / 2)
    assert np.array_equal(result.position.correlation, graph.correlation)
    assert np.allclose(result.inverse, np.linalg.inv(graph.correlation))


@pytest.mark.parametrize("slab", [Slab(0.3), Slab(0.5, 2.0)])
def test_the_bound_is_never_below_the_bayes_factor_and_the_grid_is_near_it(slab):
    rng, count = np.random.default_rng(0), 300
    radius, dof = rng.uniform(0.05, 1, count), np.floor(10 ** rng.uniform(-0.5, 3.5, count))
    centre = rng.uniform(-0.9, 0.9, count) * np.minimum(radius, 1 - radius)
    tilt = dof * centre / (radius**2 - centre**2) + rng.normal(0, 2, count) * np.sqrt(dof) / radius

    def three_ways(likelihood):
        points = likelihood.centre + likelihood.radius * jnp.linspace(-1, 1, 20_001)[1:-1]
        exact = jax.nn.logsumexp(grid.log_conditional(likelihood, slab, points, 0.0))
        laid = grid.lay_grid(likelihood, slab, 100)
        from_grid = laid.log_mass - likelihood.log_ratio(0.0, laid.mode)
        return (
            exact + jnp.log(points[1] - points[0]),
            from_grid,
            grid.log_odds_bound(likelihood.slope(0.0), likelihood.radius**2, likelihood.dof, slab),
        )

    exact, from_grid, bound = jax.jit(jax.vmap(three_ways))(
        EntryLikelihood(centre, radius, tilt, dof)
    )
    assert np.all(bound >= exact - 1e-4)
    assert np.allclose(from_grid, exact, atol=0.02)


@pytest.mark.parametrize("size", [3, 16, 100, 257])
@pytest.mark.parametrize("dof", [0.0, 2.0, 300.0, 1e9])
def test_the_grid_draws_from_the_density_that_it_reports(size, dof):
    likelihood = EntryLikelihood(*as_arrays((0.1, 0.6, 0.2 * dof, dof)))
    laid = jax.jit(grid.lay_grid, static_argnums=2)(likelihood, Slab(0.3), size)
    middles = laid.start + laid.step * (np.arange(-1, size + 20) + 0.5)
    masses = laid.step * jax.jit(jax.vmap(grid.grid_density, (None, 0)))(laid, middles)
    assert masses.sum() == pytest.approx(1)
    assert np.array_equal(np.flatnonzero(masses), np.arange(1, size + 1))

    levels = np.random.default_rng(0).random(200)
    drawn = jax.jit(jax.vmap(grid.grid_quantile, (None, 0)))(laid, levels)
    below = np.interp(drawn, middles + laid.step / 2, np.cumsum(masses))
    assert np.allclose(below, levels, rtol=0, atol=1e-9)
    exact = jax.nn.softmax(grid.log_conditional(likelihood, Slab(0.3), middles[1:-20], laid.mode))
    assert np.allclose(masses[1:-20], exact, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("mirrored", [False, True])
def test_passing_over_absent_edges_leaves_the_chain_unchanged(problem, monkeypatch, mirrored):
    graph, statistics, prior = problem

    def run():
        def step(state, key):
            state, info = griddy.build_kernel()(key, state, statistics, prior, mirrored)
            return state, (state.position.correlation, info.visits)

        return jax.lax.scan(step, base.init(graph), jax.random.split(jax.random.key(0), 100))[1]

    screened, visits = run()
    monkeypatch.setattr(columns, "absent_entries", lambda *_: (jnp.inf, jnp.ones(SIZE)))
    unscreened, every = run()
    assert np.all(every == SIZE * (SIZE - 1) // 2)
    assert visits.mean() < 0.6 * every.mean()
    assert np.allclose(screened, unscreened, rtol=0, atol=1e-6)


def test_scale_and_hyperparameter_conditionals(problem):
    graph, statistics, prior = problem

    def change(**fields):
        return posterior(graph._replace(**as_arrays(fields)), statistics, prior) - posterior(
            *problem
        )

    row = graph.correlation[2] * statistics.scatter[2] / graph.noise_variance
    likelihood = scales.ScaleLikelihood(statistics.dof, row[2], row @ graph.scales.at[2].set(0))
    found = scales.log_conditional_ratio(likelihood, prior, 2.0, graph.scales[2])
    assert found == pytest.approx(change(scales=graph.scales.at[2].set(2.0)))
    for name, log_density in [
        ("inclusion", Shared(prior.inclusion).conditional(graph.correlation != 0).log_density),
        ("slab_scale", hyper.slab_scale_conditional(graph.correlation, prior.slab_scale)),
        (
            "noise_variance",
            hyper.noise_conditional(graph, statistics, prior.noise_variance).log_density,
        ),
    ]:
        found = log_density(0.7) - log_density(getattr(graph, name))
        assert found == pytest.approx(change(**{name: 0.7})), name


@pytest.mark.parametrize("members", [np.arange(SIZE), np.array([7, 2, 11, 3, 0])], ids=len)
def test_the_joint_moves_target(problem, members):
    graph, statistics, prior = problem
    precision, among = precision_of(graph, prior), np.ix_(members, members)
    target = block.block_of(base.init(graph), precision, members, statistics, prior)

    def expected(entries):
        matrix = precision.at[among].set(block.unpack(entries, len(members)))
        moved = with_precision(graph, matrix, prior)
        degrees = jnp.sum(moved.correlation != 0, axis=1) - 1
        return log_posterior(moved, statistics, prior) + log_jacobian(moved.scales, degrees).sum()

    start = block.pack(precision[among])
    end = start * np.random.default_rng(1).uniform(0.9, 1.1, len(start))
    found = target.log_density(end) - target.log_density(start)
    assert found == pytest.approx(expected(end) - expected(start))


def test_sweeps_that_are_held_back_or_applied_give_the_regression(problem):
    whole, free = np.asarray(problem[1].scatter), np.arange(SIZE) % 3 == 0
    matrix, right = jnp.asarray(whole), np.arange(1.0, SIZE + 1)
    table = least_squares.unswept(jnp.zeros((16, SIZE)), jnp.diagonal(matrix), right)
    for index in np.int32([1, *np.flatnonzero(free), 1]):  # the second sweep on 1 undoes the first
        row = least_squares.row(table, matrix.__getitem__, index)
        table = least_squares.sweep(table, index, row)
        if index == 9:
            matrix, table = least_squares.applied(matrix, table)
    inverse = np.linalg.inv(whole[free][:, free])
    assert np.allclose(table.right[free], inverse @ right[free])
    assert np.allclose(least_squares.row(table, matrix.__getitem__, np.int32(0))[free], -inverse[0])


def test_the_papers_interval_and_normaliser(problem):
    graph = problem[0]
    low, high = (float(x[3, 7]) for x in paper.intervals(base.init(graph)))
    for end in low, high:
        assert np.linalg.eigvalsh(with_entry(graph, 3, 7, end).correlation)[0] == pytest.approx(
            0, abs=1e-9
        )

    def mass(start, end):
        return integrate.quad(lambda x: np.exp(-abs(x) / 0.3) / 0.6, start, end, points=[0])[0]

    expected = 0.8 * mass(-1, 1) + 0.2 * mass(low, high)
    assert paper.log_normaliser(low, high, 0.3, 0.2) == pytest.approx(-np.log(expected))
    assert paper.log_normaliser(0.1, 0.5, 0.3, 0.2) == pytest.approx(-np.log(0.2 * mass(0.1, 0.5)))

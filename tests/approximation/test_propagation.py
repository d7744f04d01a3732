"""The engine alone, against answers that owe nothing to it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ggmsel
from ggmsel import approximation
from ggmsel.approximation import gaussian
from ggmsel.approximation.columns import solve_columns
from ggmsel.approximation.hubs import propensity_posterior
from ggmsel.approximation.programs import call
from ggmsel.approximation.slab import Cavity, slab_moments
from ggmsel.models import Statistics
from ggmsel.prior import resolve

pytestmark = pytest.mark.usefixtures("float64")

SIZE, ROWS = 40, 150  # more variables than a column treats exactly
PAIRS = np.triu_indices(SIZE, 1)
HUBS = resolve(None, range(SIZE), "hubs")
TRUTH = ggmsel.simulate.precision("sparse", SIZE, density=0.06, seed=3)


def statistics_of(precision, count=ROWS, dtype=np.float64):
    rows = ggmsel.simulate.rows(precision, count, seed=4)
    return Statistics(((count - 1) * np.corrcoef(rows.T)).astype(dtype), count - 1.0)


@pytest.fixture(scope="module")
def state():
    with jax.enable_x64(True):
        state, info = approximation.run(statistics_of(TRUTH), HUBS)
    assert info.converged
    return state


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_slabs_moments_match_quadrature_far_into_the_tails(dtype):
    scores, deviations = (x.ravel() for x in np.meshgrid([-30, -4, 0, 1, 13], [0.01, 0.2, 1.5]))
    scale, share, grid = 0.1, 0.8, np.linspace(-40, 40, 400_000)
    log_prior = np.log(np.where(grid < 0, share, 1 - share) / (scale * -np.expm1(-1 / scale)))
    logs = log_prior + grid * scores[:, None] - grid**2 / 2
    logs -= abs(grid) * deviations[:, None] / scale
    mass = np.exp(logs).sum(axis=1)
    weights = np.exp(logs) / mass[:, None]
    expected = [np.log(mass * deviations * (grid[1] - grid[0]))]
    expected += [weights @ x for x in (grid, grid**2, abs(grid), grid < 0)]
    cavity = Cavity(scores.astype(dtype), deviations.astype(dtype))
    found = jax.jit(slab_moments)(cavity, dtype(scale), dtype(share))
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-4)


def test_the_column_solves_match_a_dense_inverse_for_each_column():
    rng = np.random.default_rng(0)
    strong = np.triu(rng.random((SIZE, SIZE)) < 0.1, 1) * 5.0
    freedom = 0.2 + strong + strong.T
    columns = jax.jit(solve_columns)(TRUTH, freedom)
    for column in range(SIZE):
        rest = np.arange(SIZE) != column
        inverse = np.linalg.inv((TRUTH + np.diag(freedom[column]))[rest][:, rest])
        remaining = 1 / (1 / np.diagonal(inverse) - freedom[column, rest])
        np.testing.assert_allclose(np.asarray(columns.remaining)[column, rest], remaining, 0.01)


@pytest.mark.parametrize("most", [1, 16])
def test_a_newton_step_reports_no_more_progress_than_it_made(most, monkeypatch):
    """The sites move only that far. Moving further on an unsolved system can diverge."""
    monkeypatch.setattr(gaussian, "MOST_GRADIENT_STEPS", most)
    rng, off = np.random.default_rng(0), 1 - np.eye(SIZE)
    freedom, residual = (
        x + x.T for x in (rng.random((SIZE, SIZE)), rng.normal(0, 1e-3, off.shape))
    )
    columns = solve_columns(TRUTH, freedom)
    given = off * residual, np.eye(SIZE), TRUTH, freedom, columns
    step = jax.jit(lambda: gaussian.newton_step(*given))()
    left = off * (residual - TRUTH @ step.change @ TRUTH - freedom * step.change)
    sizes = [np.sum(x * columns.solve(x, None)) for x in (left, off * residual)]
    share = np.sqrt(sizes[0] / sizes[1])
    assert (share < 0.1) == (most == 16)
    assert step.progress == pytest.approx(min((1 - share) / 0.9, 1), abs=1e-3)


def two_variables_by_quadrature(correlation, dof, inclusion, scale):
    """The edge's probability, and its partial correlation's mean and 90% interval if present."""
    values, scales = np.linspace(-0.999, 0.999, 1000), np.linspace(0.5, 2.3, 80)
    value, first, second = np.meshgrid(np.append(values, 0), scales, scales, indexing="ij")
    trace = first**2 + second**2 - 2 * value * first * second * correlation
    logs = dof / 2 * (np.log((1 - value**2) * (first * second) ** 2) - trace)
    logs -= 2 * np.log(first * second) + 1 / first + 1 / second
    *likelihood, absent = np.exp(logs - logs.max()).sum(axis=(1, 2))
    slab = likelihood * np.exp(-abs(values) / scale) / (2 * scale * -np.expm1(-1 / scale))
    present = inclusion * slab.sum() * (values[1] - values[0])
    interval = np.interp([0.05, 0.95], np.cumsum(slab) / slab.sum(), values)
    return present / (present + (1 - inclusion) * absent), slab @ values / slab.sum(), interval


def gaps_at_two_variables(correlation, dof, assumed_scale=0.3):
    prior = resolve(ggmsel.Prior(slab_scale=assumed_scale, inclusion=0.2), range(2))
    statistics = Statistics(dof * np.array([[1, correlation], [correlation, 1]]), float(dof))
    state, info = approximation.run(statistics, prior)
    assert info.converged
    edge = jax.jit(approximation.edge_marginals)(state, np.triu_indices(2, 1))
    interval = jax.jit(approximation.Marginals.quantile)(
        edge._replace(probability=jnp.ones(1)), np.array([0.05, 0.95])
    )
    expected = two_variables_by_quadrature(correlation, dof, 0.2, 0.3)
    found = edge.probability, edge.centre, interval
    return [np.abs(np.asarray(x) - y).max() for x, y in zip(found, expected, strict=True)]


@pytest.mark.parametrize(
    ("correlation", "dof"), [(0.0, 50), (0.3, 50), (-0.42, 50), (0.7, 50), (0.13, 400)]
)
def test_two_variables_match_quadrature(correlation, dof):
    probability, mean, interval = gaps_at_two_variables(correlation, dof)
    assert probability < 0.03
    assert max(mean, interval) < 0.25 / np.sqrt(dof)


def test_quadrature_catches_a_slab_of_twice_the_scale():
    assert gaps_at_two_variables(0.13, 400, assumed_scale=0.6)[0] > 0.03


@pytest.mark.slow
def test_single_precision_gives_the_same_answer(state):
    single, info = approximation.run(statistics_of(TRUTH, dtype=np.float32), HUBS)
    assert info.converged
    assert {x.dtype.name for x in jax.tree.leaves(single)} == {"float32", "int32"}
    np.testing.assert_allclose(single.probability, state.probability, atol=0.01)


def test_a_scatter_that_changes_leads_to_its_own_fixed_point(state):
    scales = np.linspace(0.5, 3, SIZE)
    scatter, dof = statistics_of(TRUTH)
    moved = approximation.run(statistics_of(np.eye(SIZE)), HUBS, most_steps=5)[0]
    for _ in range(40):
        statistics = Statistics(scatter * np.outer(scales, scales), dof)
        moved, info = call(approximation.step, moved, statistics, HUBS, mesh=None)
    assert info.converged
    np.testing.assert_allclose(moved.probability, state.probability, atol=0.05)


def test_draws_are_sparse_positive_definite_and_follow_the_marginals(state):
    marginals = jax.jit(approximation.edge_marginals)(state, PAIRS)
    means = jax.jit(approximation.posterior_means)(state, statistics_of(TRUTH), HUBS)
    draw = jax.jit(approximation.sample, static_argnames="count")(
        jax.random.key(0), marginals, PAIRS, means.correlation, means.inflation, count=1000
    )
    partial, upper = np.asarray(draw.partial), np.zeros((1000, SIZE, SIZE))
    upper[:, *PAIRS] = partial
    assert np.linalg.eigvalsh(np.eye(SIZE) - upper - upper.mT).min() > 0
    assert np.linalg.eigvalsh(means.precision).min() > 0
    limit = 4.5 * 0.5 / np.sqrt(1000)
    np.testing.assert_allclose(np.mean(partial != 0, axis=0), marginals.probability, atol=limit)
    unrepaired = partial * draw.stretch[:, PAIRS[0]] * draw.stretch[:, PAIRS[1]]
    exceeds = jax.jit(approximation.Marginals.exceeds)(marginals, 0.2)
    np.testing.assert_allclose(np.mean(abs(unrepaired) > 0.2, axis=0), exceeds, atol=limit)


def test_a_step_and_the_draws_lower_for_cuda_and_never_call_the_host():
    statistics = statistics_of(TRUTH)

    def whole(key):
        moved = approximation.step(approximation.init(statistics, HUBS), statistics, HUBS)[0]
        means = approximation.posterior_means(moved, statistics, HUBS)
        marginals = approximation.edge_marginals(moved, PAIRS)
        return approximation.sample(key, marginals, PAIRS, means.correlation, means.inflation)

    text = jax.export.export(jax.jit(whole), platforms=["cuda"])(jax.random.key(0)).mlir_module()
    assert "cusolver" in text
    assert "callback" not in text


def test_faint_evidence_beside_a_distant_hub_makes_no_further_hubs():
    size = 1000
    prior, evidence = np.full((size, size), -7.0), np.zeros((size, size))
    prior[:, -1], evidence[:, -1] = -1.0, -3.0
    neighbours = np.tile(np.arange(32), (size, 1))
    arguments = 0.03, np.full(size, 0.1), prior, prior + evidence, neighbours, 200.0
    assert jax.jit(propensity_posterior)(HUBS.inclusion, *arguments).mean.max() < 0.3

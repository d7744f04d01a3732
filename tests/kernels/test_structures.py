"""Hubs and communities against independent draws of their hierarchy. `test_exactness` has more."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import ggmsel
from ggmsel.kernels import gibbs, hyper, paper
from ggmsel.kernels.prior_draws import draw_prior
from ggmsel.kernels.structures import CommunityKernel, HubKernel, communities, hubs
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.models import Statistics, initial_graph, log_prior
from ggmsel.models.communities import CommunityState
from ggmsel.models.defaults import STRUCTURES
from ggmsel.models.densities import Slab
from ggmsel.models.hubs import Hubs
from tests import reference
from tests.kernels.test_contract import lowered_for_cuda
from tests.reference import COMMUNITIES, LIMIT, PRIORS, as_arrays, geweke

pytestmark = pytest.mark.usefixtures("float64", "optimised")

STRUCTURED = {"hubs": PRIORS["hubs"], "communities": COMMUNITIES}
slow = pytest.mark.slow


def structure_alone(prior, rounds=10):
    """The edges stay as the prior drew them, so only the structure's update is on trial."""
    prior = prior._replace(slab_scale=0.08)  # few draws are then indefinite
    return geweke(hyper.as_top_level_api, prior, size=6, rounds=rounds)()


@pytest.mark.parametrize("name", ["hubs", pytest.param("communities", marks=slow)])
def test_the_update_leaves_the_prior_invariant(name):
    error, moved = structure_alone(STRUCTURED[name])
    assert error < LIMIT
    assert moved > 0.99


def with_extra_edge(move):
    return lambda self, state, degrees, *rest: move(self, state, degrees + 0.3, *rest)


def without_following(move):
    return lambda self, state, *rest: move(self, state, *rest)._replace(baseline=state.baseline)


def without_jacobian(density, start, spread, noise):
    return log_walk(lambda value: density(value) - jnp.log(value), start, spread, noise)


@slow
@pytest.mark.parametrize(
    ("name", "owner", "part", "spoil"),
    [
        ("hubs", HubKernel, "move_ranks", with_extra_edge),
        ("hubs", HubKernel, "move_together", with_extra_edge),
        ("hubs", hubs, "sum_logs", lambda exact: lambda x: 1.2 * exact(x)),
        ("communities", communities, "log_walk", lambda _: without_jacobian),
    ],
    ids=["ranks", "baseline", "normaliser", "cohesion"],
)
def test_geweke_catches_an_error_in_each_move(name, owner, part, spoil, monkeypatch):
    monkeypatch.setattr(owner, part, spoil(getattr(owner, part)))
    assert structure_alone(STRUCTURED[name])[0] > 2 * LIMIT


@slow
@pytest.mark.parametrize("idle", ["split_or_merge", "redraw_each"])
def test_geweke_for_one_move_of_the_labels_where_no_other_can_hide_an_error(idle, monkeypatch):
    monkeypatch.setattr(CommunityKernel, idle, lambda self, labels, *rest: labels)
    monkeypatch.setattr(CommunityKernel, "move_cohesion", lambda self, state, *rest: state)
    monkeypatch.setattr(CommunityKernel, "update_hubs", lambda self, key, state, *rest: state)
    assert structure_alone(COMMUNITIES, rounds=30)[0] < LIMIT
    monkeypatch.setattr(
        CommunityKernel, "move_labels", without_following(CommunityKernel.move_labels)
    )
    assert structure_alone(COMMUNITIES, rounds=30)[0] > LIMIT


@slow
def test_geweke_for_a_whole_iteration_with_communities_in_single_precision():
    with jax.enable_x64(False):
        outcome = geweke(gibbs.as_top_level_api, COMMUNITIES, dtype=np.float32)
        assert outcome()[0] < LIMIT
        assert outcome(planted=1.0)[0] > 2 * LIMIT


@slow
def test_geweke_catches_a_sweep_that_ignores_the_share_of_positive_edges(monkeypatch):
    monkeypatch.setattr(Hubs, "lean", lambda self, state: None)
    assert geweke(gibbs.as_top_level_api, PRIORS["hubs"])()[0] > 2 * LIMIT


@slow
@pytest.mark.parametrize("name", STRUCTURED)
def test_draws_of_the_prior_match_the_hierarchy(name):
    prior, keys = as_arrays(STRUCTURED[name]), jax.random.split(jax.random.key(0), 6000)
    found = reference.features(jax.lax.map(lambda key: draw_prior(key, 4, prior), keys))
    expected = reference.draw_prior(STRUCTURED[name], 4, 60_000, np.random.default_rng(0))
    assert reference.largest_error(found, reference.features(expected)) < LIMIT


@pytest.mark.parametrize("shape", [None, 2.0])
def test_a_leaning_slab_is_a_density_with_its_share_of_negative_values(shape):
    slab, points = Slab(0.4, shape, np.log(0.8 / 0.2) / 2), np.linspace(-1, 1, 20_001)
    mass = np.cumsum(np.exp(slab.log_density((points[1:] + points[:-1]) / 2)) * np.diff(points))
    assert (mass[9999], mass[-1]) == pytest.approx((0.8, 1), abs=1e-5)
    levels = np.array([0.02, 0.6, 0.9])
    assert np.interp(slab.quantile(levels), points[1:], mass) == pytest.approx(levels, abs=1e-5)


def test_the_log_prior_is_the_product_of_its_named_parts():
    prior = as_arrays(COMMUNITIES._replace(slab_scale=0.3, precision_scale=1.0))
    ranks, labels = np.array([0.3, -1.0, 1.1]), np.array([2, 2, 0], np.int32)
    graph = initial_graph(3, prior)._replace(
        correlation=np.array([[1, -0.5, 0], [-0.5, 1, 0.2], [0, 0.2, 1]]),
        inclusion=as_arrays(CommunityState(-0.7, 0.4, ranks, 0.8, 1.3, labels)),
    )
    excess, factors = 0.4 * (np.exp(1.2 * ranks) - np.exp(0.72)), np.exp([1.3, 0, 0])
    odds = np.exp(-0.7 + excess[[0, 0, 1]] + excess[[1, 2, 2]]) * factors / factors.mean()
    typical, laplace = 1 / (1 + np.exp(0.7)), stats.laplace(scale=0.3)
    parts = SimpleNamespace(
        edges=stats.bernoulli(odds / (1 + odds)).pmf([1, 0, 1]),
        values=laplace.pdf([0.5, 0.2]) / (laplace.cdf(1) - 0.5) * [0.8, 0.2],
        baseline=stats.beta(2, 4).pdf(typical) * typical * (1 - typical),
        spread=stats.lognorm(0.6, scale=0.5).pdf(0.4),
        ranks=stats.norm.pdf(ranks),
        share=stats.beta(3, 1).pdf(0.8),
        cohesion=stats.lognorm(0.5, scale=2).pdf(1.3),
        labels=1 / 2.5 * 1.5 / 3.5 / 6,  # the second joins, the third does not; six namings
    )
    expected = sum(np.log(x).sum() for x in vars(parts).values())
    assert jax.jit(log_prior)(graph, prior) == pytest.approx(expected)


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_whole_iteration_lowers_for_cuda_under_vmap(name):
    with jax.enable_x64(False):
        prior = ggmsel.Prior(structure=name).for_kernels(4)
        sampler = gibbs.as_top_level_api(Statistics(jnp.eye(4), jnp.float32(9)), prior)
        step = jax.vmap(lambda key: sampler.step(key, sampler.init(initial_graph(4, prior))))
        assert "f64" not in lowered_for_cuda(step, jax.random.split(jax.random.key(0), 2))


@slow
def test_vmap_gives_each_chain_the_draws_that_it_has_alone():
    prior = as_arrays(COMMUNITIES)
    start = initial_graph(9, prior)

    def update(key):
        return CommunityKernel(prior.inclusion).update(key, start.inclusion, start.correlation != 0)

    keys = jax.random.split(jax.random.key(0), 2)
    together, alone = jax.jit(jax.vmap(update))(keys), jax.jit(update)(keys[1])
    assert all(np.allclose(x[1], y) for x, y in zip(together, alone, strict=True))
    assert not np.allclose(together.ranks[0], alone.ranks)


def test_the_published_sampler_refuses_a_structure():
    with pytest.raises(ValueError, match="structure='uniform'"):
        paper.init(initial_graph(3, as_arrays(PRIORS["hubs"])))


def test_a_reversible_update_moves_the_share_of_positive_edges_and_no_more_of_the_structure():
    prior = as_arrays(COMMUNITIES)
    start, nothing = hyper.init(initial_graph(4, prior)), Statistics(jnp.zeros((4, 4)), 0.0)
    end, _ = jax.jit(hyper.build_kernel(reversible=True))(jax.random.key(0), start, nothing, prior)
    before, after = (x.position.inclusion._asdict() for x in (start, end))
    assert [x for x in before if np.any(before[x] != after[x])] == ["positive_share"]

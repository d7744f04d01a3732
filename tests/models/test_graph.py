import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from ggmsel.models import (
    Beta,
    EdgeInclusions,
    EdgeLatents,
    EdgeScales,
    Graph,
    GraphPrior,
    InverseGamma,
    Statistics,
    initial_graph,
    log_hierarchy,
    log_likelihood,
    log_prior,
    precision_of,
)
from ggmsel.models.densities import Slab
from ggmsel.models.precision import log_precision_prior, log_shared_slabs
from tests.reference import PRIORS, SCALES, as_arrays, draw_prior

pytestmark = pytest.mark.usefixtures("float64")


def pair(value, slab_scale=0.3, inclusion=0.4):
    correlation = np.array([[1, value], [value, 1]])
    return as_arrays(Graph(correlation, np.array([0.8, 1.4]), slab_scale, inclusion, 1.7))


def test_the_likelihood_is_that_of_gaussian_rows():
    rng = np.random.default_rng(0)
    rows, precision = rng.normal(size=(7, 3)), stats.wishart(5, np.eye(3)).rvs(random_state=rng)
    expected = stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(rows).sum()
    assert jax.jit(log_likelihood)(precision, Statistics(rows.T @ rows, 7.0)) == pytest.approx(
        expected
    )
    assert log_likelihood(-precision, Statistics(rows.T @ rows, 7.0)) == -np.inf


@pytest.mark.parametrize("slab", [Slab(0.05), Slab(3.0), Slab(0.5, 2.0), Slab(4.0, 0.7)])
def test_a_slab_is_a_density_on_the_unit_interval_with_its_quantiles(slab):
    points = np.linspace(-1, 1, 20_001)
    mass = integrate.cumulative_simpson(np.exp(slab.log_density(points)), x=points, initial=0)
    assert mass[-1] == pytest.approx(1, abs=1e-5)
    levels = np.array([0.02, 0.4, 0.9])
    assert np.interp(slab.quantile(levels), points, mass) == pytest.approx(levels, abs=1e-5)


def test_the_prior_is_the_product_of_its_named_parts():
    prior = GraphPrior(InverseGamma(3.0, 1.0), Beta(2.0, 5.0), SCALES, InverseGamma(5.0, 4.0))
    laplace = stats.laplace(scale=0.3)
    expected = (
        laplace.logpdf(-0.6)
        - np.log(laplace.cdf(1) - laplace.cdf(-1))
        + np.log(0.4)
        + stats.invgamma(3, scale=1).logpdf(0.3)
        + stats.beta(2, 5).logpdf(0.4)
        + stats.invgamma(4, scale=4).logpdf([0.8, 1.4]).sum()
        + stats.invgamma(5, scale=4).logpdf(1.7)
    )
    assert jax.jit(log_prior)(pair(-0.6), prior) == pytest.approx(expected)


def test_the_prior_excludes_indefinite_matrices_and_what_knowledge_rules_out():
    prior = as_arrays(PRIORS["fixed"])
    start = initial_graph(4, prior)
    density = jax.jit(lambda correlation: log_prior(start._replace(correlation=correlation), prior))

    def linked(**values):
        matrix = np.eye(4)
        for name, value in values.items():
            matrix[int(name[1]), int(name[2])] = matrix[int(name[2]), int(name[1])] = value
        return matrix

    assert np.isfinite(density(start.correlation))
    assert np.isfinite(density(linked(c01=0.6, c12=0.6)))
    assert density(linked(c01=0.8, c12=0.8)) == -np.inf
    assert density(linked(c12=0.6)) == -np.inf
    assert density(linked(c01=0.6, c02=0.1)) == -np.inf


@pytest.mark.parametrize("value", [0.0, 0.45])
def test_integrating_the_hierarchy_gives_the_prior(value):
    prior, graph = (
        as_arrays(GraphPrior(EdgeScales(2.0, 0.5), EdgeInclusions(2.0, 3.0), SCALES, 1.0)),
        pair(value),
    )
    nodes, weights = np.polynomial.legendre.leggauss(60)
    unit, weights = (nodes + 1) / 2, weights / 2
    shrinkages, shrinkage_weights = ([value], [1.0]) if value else (unit, 2 * weights)
    scales = np.exp(12 * unit - 5)
    grid = np.meshgrid(np.array(shrinkages), scales, unit, indexing="ij")
    density = jax.jit(
        jnp.vectorize(
            lambda *x: log_hierarchy(graph, EdgeLatents(*(jnp.full((2, 2), y) for y in x)), prior)
        )
    )
    total = np.einsum(
        "ijk,i,j,k",
        np.exp(np.asarray(density(*grid))),
        shrinkage_weights,
        12 * scales * weights,
        weights,
    )
    assert np.log(total) == pytest.approx(float(log_prior(graph, prior)), abs=1e-4)


@pytest.mark.parametrize(
    ("edges", "total"), [(0, 0), (1, 0.9), (6, 4.5), (40, 3), (40, 17), (3000, 200)]
)
def test_the_shared_slab_scale_integrates_out(edges, total):
    prior, logs = InverseGamma(2.0, 0.8), np.linspace(-8, 14, 200_001)
    slab = Slab(np.exp(logs))
    terms = np.asarray(
        prior.log_density(slab.scale) + logs + edges * slab.log_peak() - slab.penalty(total)
    )
    expected = terms.max() + np.log(np.trapezoid(np.exp(terms - terms.max()), logs))
    found = log_shared_slabs(jnp.float64(edges), jnp.float64(total), prior)
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_density_of_the_precision_carries_the_jacobian():
    prior = as_arrays(PRIORS["per edge"])
    graph = as_arrays(
        jax.tree.map(
            lambda x: x[0],
            draw_prior(PRIORS["per edge"]._replace(inclusion=0.8), 4, 9, np.random.default_rng(1)),
        )
    )
    rows, columns = np.nonzero(np.triu(graph.correlation, 1))
    assert len(rows) > 0

    def entries(free):
        upper = jnp.zeros((4, 4)).at[rows, columns].set(free[4:])
        precision = precision_of(
            graph._replace(correlation=upper + jnp.eye(4), scales=free[:4]), prior
        )
        return jnp.concatenate([jnp.diagonal(precision), precision[rows, columns]])

    jacobian = jax.jit(jax.jacfwd(entries))(
        jnp.concatenate([graph.scales, graph.correlation[rows, columns]])
    )
    expected = jax.jit(log_prior)(graph, prior) - np.linalg.slogdet(jacobian)[1]
    assert jax.jit(log_precision_prior)(precision_of(graph, prior), prior) == pytest.approx(
        expected
    )

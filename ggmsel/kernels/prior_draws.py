"""Independent draws from the restricted prior."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels import gibbs
from ggmsel.kernels.base import SamplingAlgorithm, Tree, select
from ggmsel.kernels.linked import as_top_level_api as linked_sampler
from ggmsel.kernels.structures import structure_kernel
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models import linked
from ggmsel.models.densities import Beta, InverseGamma
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    inclusion_of,
    initial_graph,
    log_determinant,
    slab_of,
)
from ggmsel.models.linked import Linked, LinkedPrior

_TRIES, _SWEEPS = 1000, 1000


def draw_unrestricted(rng_key: Array, template: Graph, prior: GraphPrior) -> Graph:
    """The hierarchy without its positive-definite restriction."""
    gamma_key, edge_key = split(rng_key, 2)
    size, dtype = len(template.scales), template.scales.dtype
    specs = {
        "scales": prior.precision_scale,
        "slab_scale": prior.slab_scale,
        "noise_variance": prior.noise_variance,
    }
    learned = {name: spec for name, spec in specs.items() if isinstance(spec, InverseGamma)}
    structure = structure_kernel(prior.inclusion)
    shapes = [spec.shape for spec in learned.values()] + structure.gamma_shapes()
    graph, gammas = template, jnp.zeros((0, size), dtype)
    if shapes:  # one call, since each takes long to compile
        gammas = jax.random.gamma(gamma_key, jnp.stack(shapes)[:, None], (len(shapes), size), dtype)
        for row, (name, spec) in zip(gammas, learned.items(), strict=False):
            graph = graph._replace(**{name: spec.scale / (row if name == "scales" else row[0])})
    state = structure.draw(fold_in(edge_key, 0), size, gammas[len(learned) :, 0])
    graph = graph._replace(inclusion=state)
    selection, place = uniforms(edge_key, (2, size, size), dtype)
    values = jnp.where(
        selection < inclusion_of(graph, prior), slab_of(graph, prior).quantile(place), 0
    )
    upper = jnp.triu(values, 1)
    return graph._replace(correlation=upper + upper.T + jnp.eye(size, dtype=dtype))


def draw_unrestricted_linked(
    rng_key: Array, template: Linked, prior: LinkedPrior, ordered: bool
) -> Linked:
    """The recipe in `models.linked`, without its restrictions."""
    keys, (groups, size), dtype = (
        split(rng_key, 5),
        template.graphs.scales.shape,
        template.rates.dtype,
    )

    def one(graph: Graph, prior: GraphPrior, key: Array) -> Graph:
        return draw_unrestricted(key, graph, prior)

    # The first group's draw gives the hyperparameters, the edges, and their values if equal.
    drawn = linked.each_group(one, template.graphs, prior.graph, split(keys[0], groups))
    first, (_, _, differing, rates, *_) = jax.tree.map(lambda x: x[0], drawn), template
    if isinstance(prior.differing, Beta):
        differing = jax.random.beta(keys[1], *prior.differing, dtype=dtype)
    if isinstance(prior.rates, Beta):
        low, high = linked.rate_bounds(groups, rates)
        rates = low + (high - low) * jax.random.beta(keys[2], *prior.rates, (4,), dtype)
    (rooted, leaving, replacing, arising), slab = rates, slab_of(first, prior.graph)
    varied = (jnp.triu(first.correlation, 1) != 0) & (
        uniforms(keys[3], (size, size), dtype) < differing
    )

    def unmade(values: Array) -> Array:
        return varied & jnp.all(values[1:] == values[1], axis=0)

    def make_again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        turn, values = carry
        event, kind, place = uniforms(fold_in(keys[4], turn), (3, *values.shape), dtype)
        own = slab.quantile(place)
        made = [own[0] * (event[0] < rooted)] * (1 + ordered)
        for group in range(len(made), groups + 1):
            reference = made[-1 if ordered else 0]
            from_edge = jnp.where(
                event[group] < leaving, own[group] * (kind[group] < replacing), reference
            )
            made.append(jnp.where(reference != 0, from_edge, own[group] * (event[group] < arising)))
        return turn + 1, jnp.where(unmade(values), jnp.stack(made), values)

    start = jnp.int32(0), jnp.stack([jnp.triu(first.correlation, 1)] * (groups + 1))
    _, upper = lax.while_loop(lambda carry: unmade(carry[1]).any(), make_again, start)
    matrices = upper + upper.mT + jnp.eye(size, dtype=dtype)
    own = {"scales": drawn.scales, "noise_variance": drawn.noise_variance}
    return Linked(first._replace(correlation=matrices[1:], **own), matrices[0], differing, rates)


def _restricted(
    rng_key: Array,
    start: Tree,
    draw: Callable[[Array], tuple[Array, Tree]],
    sampler: SamplingAlgorithm,
) -> Tree:
    """The first draw that is valid, or else the end of a chain without data."""
    rejection_key, chain_key = split(rng_key, 2)
    _, found, position = lax.while_loop(
        lambda carry: ~carry[1] & (carry[0] < _TRIES),
        lambda carry: (carry[0] + 1, *draw(fold_in(rejection_key, carry[0]))),
        (jnp.int32(0), jnp.array(False), start),
    )
    return lax.fori_loop(
        0,
        jnp.where(found, 0, _SWEEPS),
        lambda turn, state: sampler.step(fold_in(chain_key, turn), state)[0],
        sampler.init(select(found, position, start)),
    ).position


@partial(jax.jit, static_argnums=1)
def draw_prior(rng_key: Array, size: int, prior: GraphPrior) -> Graph:
    """One draw of a graph from its prior. It runs under `jit` and `vmap`.

    The draw is made by rejection, which is exact. A dense prior on many variables is almost never
    positive definite, and after 1,000 rejections the draw is instead an approximation: the end of
    its own chain of 1,000 sweeps without data.

    Args:
        rng_key: A JAX random key.
        size: The number of variables.
        prior: The prior as arrays, from ``Prior.for_kernels``.

    Returns:
        A `Graph`, with its hyperparameters.

    Example:
        >>> kernels.draw_prior(key, 3, prior).correlation.shape
        (3, 3)
    """
    start = initial_graph(size, prior)

    def draw(key: Array) -> tuple[Array, Graph]:
        graph = draw_unrestricted(key, start, prior)
        valid = jnp.isfinite(log_determinant(graph.correlation))
        return valid & jnp.all(graph.scales <= prior.max_scale), graph

    nothing = Statistics(jnp.zeros_like(start.correlation), jnp.zeros_like(start.slab_scale))
    return _restricted(rng_key, start, draw, gibbs.as_top_level_api(nothing, prior))


@partial(jax.jit, static_argnums=(1, 2, 4))
def draw_linked_prior(
    rng_key: Array, groups: int, size: int, prior: LinkedPrior, ordered: bool
) -> Linked:
    """Like `draw_prior`, for linked groups without small departures."""
    start = linked.initial_linked(groups, size, prior)
    graphs = start.graphs
    nothing = Statistics(jnp.zeros_like(graphs.correlation), jnp.zeros_like(graphs.noise_variance))

    def draw(key: Array) -> tuple[Array, Linked]:
        position = draw_unrestricted_linked(key, start, prior, ordered)
        return jnp.isfinite(linked.log_posterior(position, nothing, prior, ordered)), position

    return _restricted(rng_key, start, draw, linked_sampler(nothing, prior, ordered))

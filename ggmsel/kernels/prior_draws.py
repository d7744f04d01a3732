"""Independent draws from the restricted prior."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ggmsel.kernels import gibbs
from ggmsel.kernels.base import select
from ggmsel.kernels.structures import structure_kernel
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.models.densities import InverseGamma
from ggmsel.models.graph import (
    Graph,
    GraphPrior,
    Statistics,
    inclusion_of,
    initial_graph,
    log_determinant,
    slab_of,
)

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


@partial(jax.jit, static_argnums=1)
def draw_prior(rng_key: Array, size: int, prior: GraphPrior) -> Graph:
    """One draw by rejection, which is exact.

    A dense prior on many variables is almost never positive definite. After 1,000
    rejections the draw is instead the end of its own chain of 1,000 sweeps without data.
    """
    rejection_key, chain_key = split(rng_key, 2)
    start = initial_graph(size, prior)

    def attempt(carry: tuple[Array, Array, Graph]) -> tuple[Array, Array, Graph]:
        graph = draw_unrestricted(fold_in(rejection_key, carry[0]), start, prior)
        valid = jnp.isfinite(log_determinant(graph.correlation))
        return carry[0] + 1, valid & jnp.all(graph.scales <= prior.max_scale), graph

    first = jnp.int32(0), jnp.array(False), start
    _, found, graph = lax.while_loop(lambda carry: ~carry[1] & (carry[0] < _TRIES), attempt, first)
    nothing = Statistics(jnp.zeros_like(start.correlation), jnp.zeros_like(start.slab_scale))
    kernel = gibbs.build_kernel()
    return lax.fori_loop(
        0,
        jnp.where(found, 0, _SWEEPS),
        lambda turn, state: kernel(fold_in(chain_key, turn), state, nothing, prior)[0],
        gibbs.init(select(found, graph, start)),
    ).position

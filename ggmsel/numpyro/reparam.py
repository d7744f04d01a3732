"""A graph site as a function of one unconstrained vector, which a gradient method can sample."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import ExpTransform, IdentityTransform, SigmoidTransform
from numpyro.infer.reparam import Reparam

from ggmsel.kernels.prior_draws import draw_prior
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.randomness import uniforms
from ggmsel.models import Graph, GraphPrior, InverseGamma, initial_graph, precision_of
from ggmsel.models.communities import Communities
from ggmsel.models.graph import log_hyperprior, log_scale_prior
from ggmsel.models.hubs import Hubs
from ggmsel.models.structure import structure_of
from ggmsel.models.threshold import from_normals, to_normals
from ggmsel.numpyro.distribution import graphs_at
from ggmsel.numpyro.graphs import Graphs, learned

_UNIT = 0.15  # between an entry's spread under the slab and under a few hundred rows

_TRANSFORMS = {
    "scales": ExpTransform(),
    "slab_scale": ExpTransform(),
    "inclusion": SigmoidTransform(),
    "hub_spread": ExpTransform(),
    "hub_rank": IdentityTransform(),
    "positive_share": SigmoidTransform(),
}


def _inflation_roots(correlation: Array) -> Array:
    """A scale over this is one over a standard deviation, which data fix whatever the entries."""
    return jnp.sqrt(jnp.diagonal(invert(correlation)[0]))


def _unconstrained(prior: GraphPrior, graph: Graph, held: bool) -> dict[str, Array]:
    """The scales if they are learned, and the hyperparameters unless they are ``held``."""
    free = {} if held else learned(prior, graph)
    if isinstance(prior.precision_scale, InverseGamma):
        free["scales"] = graph.scales / _inflation_roots(graph.correlation)
    return {name: _TRANSFORMS[name].inv(value) for name, value in free.items()}


def _origin(prior: GraphPrior, size: int, held: bool) -> tuple[Array, Any]:
    """The bulk of the prior, from which the vector is measured, and how to split a vector."""
    start = initial_graph(size, prior)
    pairs = jnp.zeros(size * (size - 1) // 2, start.scales.dtype)
    return ravel_pytree((pairs, _unconstrained(prior, start, held)))


@partial(jax.jit, static_argnames="held")
def encode(prior: GraphPrior, rng_key: Array, graph: Graph, unit: Any, held: bool) -> Array:
    """A draw of the vector given the graph. Only the absent pairs' numbers are random."""
    size = len(graph.scales)
    noise = uniforms(rng_key, (size * (size - 1) // 2,), graph.scales.dtype)
    parts = to_normals(noise, graph, prior, unit), _unconstrained(prior, graph, held)
    return ravel_pytree(parts)[0] - _origin(prior, size, held)[0]


@partial(jax.jit, static_argnames="held")
def decode(
    prior: GraphPrior, vector: Array, graph: Graph, unit: Any, held: bool
) -> tuple[Graph, Array]:
    """The graph and the vector's log prior density. ``graph`` supplies what the vector lacks."""
    origin, unravel = _origin(prior, len(graph.scales), held)
    normals, free = unravel(origin + vector)
    values = {name: _TRANSFORMS[name](x) for name, x in free.items()}
    graph = graph._replace(slab_scale=values.get("slab_scale", graph.slab_scale))
    if "inclusion" in values:
        graph = graph._replace(inclusion=structure_of(prior.inclusion).restore(values))
        if isinstance(prior.inclusion, Hubs):  # their density is already one of the log odds
            del free["inclusion"]
    correlation, density = from_normals(normals, graph, prior, unit)
    if "scales" in values:
        roots = _inflation_roots(correlation)
        graph, density = (
            graph._replace(scales=values["scales"] * roots),
            density + jnp.log(roots).sum(),
        )
    density += log_scale_prior(graph, prior) + log_hyperprior(graph, prior)
    density += sum(_TRANSFORMS[x].log_abs_det_jacobian(free[x], values[x]).sum() for x in free)
    return graph._replace(correlation=correlation), density


class _Vector(Distribution):
    """The prior of the vectors of a site's graphs. ``held`` is as in `thresholded`."""

    support = constraints.real_vector
    pytree_data_fields = ("base", "held")
    _last: tuple[Any, Any] = None, None

    def __init__(self, graphs: Graphs, held: tuple[Graph, Array] | None) -> None:
        self.base, self.held = graphs.distribution, held
        odds = None if self.base.log_odds is None else jnp.zeros(self.base.event_shape)
        prior, size = self.base.prior_like(jnp.result_type(float), odds), self.base.event_shape[0]
        event = jax.eval_shape(lambda: _origin(prior, size, held is not None)[0]).shape
        super().__init__(graphs.shape, event)

    def decoded(self, value: Any) -> tuple[Array, dict[str, Array], Array]:
        """The precisions, the hyperparameters and the log densities."""

        def one(prior: GraphPrior, vector: Array, held: Any) -> Any:
            rest = held or (initial_graph(self.base.event_shape[0], prior), _UNIT)
            graph, density = decode(prior, vector, *rest, held is not None)
            return precision_of(graph, prior), learned(prior, graph), density

        # The site's value and its density both come from here, and are differentiated only once.
        if self._last[0] is not value:
            vectors = jnp.asarray(value)
            self._last = value, Graphs(self.base, vectors.shape[:-1]).map(one, vectors, self.held)
        return self._last[1]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.decoded(value)[2]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if self.held is not None:  # only a start is wanted, and `gibbs_with_nuts` replaces it
            return jnp.zeros(self.shape(sample_shape))

        def one(prior: GraphPrior, key: Array) -> Array:
            graph_key, vector_key = jax.random.split(key)
            graph = draw_prior(graph_key, self.base.event_shape[0], prior)
            return encode(prior, vector_key, graph, _UNIT, False)

        graphs = Graphs(self.base, (*sample_shape, *self.batch_shape))
        return graphs.map(one, graphs.keys(key))


def vector_site(name: str) -> str:
    return f"{name}_unconstrained"


def thresholded(
    name: str, fn: Distribution, obs: Any, held: tuple[Graph, Array] | None = None
) -> tuple[Distribution | None, Any]:
    """Sample a graph site's vector, and return the precision in the manner of a ``Reparam``.

    ``held`` has the graphs whose hyperparameters another kernel moves, and their units.
    """
    if (graphs := graphs_at(name, fn)) is None:
        raise ValueError(f"ThresholdReparam is for SparsePrecision sites, and {name!r} is not one.")
    if obs is not None:
        return fn, obs
    if graphs.is_linked or (
        held is None and isinstance(graphs.distribution.prior.inclusion, Communities)
    ):
        raise ValueError(
            f"The site {name!r} has linked groups or communities, which no gradient can "
            "move. Leave out ThresholdReparam, and run ggmsel.numpyro.gibbs_with_nuts(model)."
        )
    distribution = _Vector(graphs, held)
    vector = numpyro.sample(vector_site(name), distribution.to_event(fn.event_dim - 2))
    precision, hyperparameters, _ = distribution.decoded(vector)
    for key, value in hyperparameters.items() if held is None else ():
        numpyro.deterministic(f"{name}_{key}", value)
    return None, precision


class ThresholdReparam(Reparam):
    """Writes a `SparsePrecision` site as thresholded normals, so that plain NUTS and SVI run.

    The prior stays the same and its zeros stay exact. Each pair gets a normal variable and is
    absent while that lies within a threshold. Every value gives a positive-definite matrix.

    The site ``name`` becomes deterministic, as do its hyperparameters, such as ``name_inclusion``.
    What is sampled is the one vector ``name_unconstrained``. NUTS is exact on it, but an edge can
    change only by crossing its threshold, so `gibbs_with_nuts` usually mixes better. SVI gives an
    approximation. Communities and linked graphs are refused.

    Example:
        >>> import numpyro
        >>> from ggmsel.numpyro import SparsePrecision, ThresholdReparam
        >>> def model():
        ...     numpyro.sample("precision", SparsePrecision(3))
        >>> smooth = numpyro.handlers.reparam(model, {"precision": ThresholdReparam()})
        >>> trace = numpyro.handlers.trace(numpyro.handlers.seed(smooth, 0)).get_trace()
        >>> [name for name, site in trace.items() if site["type"] == "sample"][0]
        'precision_unconstrained'
    """

    def __call__(self, name: str, fn: Distribution, obs: Any) -> tuple[Distribution | None, Any]:
        return thresholded(name, fn, obs)

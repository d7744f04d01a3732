"""The state that the graph kernels share, and their BlackJAX wrapper."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import only_if
from ggmsel.models.graph import Graph

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm
else:  # BlackJAX is slow to import, and `fit` does not need it
    SamplingAlgorithm = Any

Tree = TypeVar("Tree")


class GraphState(NamedTuple):
    """A position with what is known about its correlation matrix.

    Attributes:
        position: A `models.Graph`.
        inverse, log_det: Those of its correlation matrix.
    """

    position: Graph
    inverse: Array
    log_det: Array


def init(position: Graph) -> GraphState:
    """Return the `GraphState` of a ``position``, at the cost of one inversion."""
    return GraphState(position, *invert(position.correlation))


def select(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def refresh(
    previous: Tree, position: Any, factorise: Callable[[Any], Any] = init
) -> tuple[Tree, Array]:
    """Factorise a new position afresh, so that rounding errors never accumulate.

    Returns the state and whether the position was positive definite. If rounding has
    made it indefinite, the previous state is kept.
    """
    state = factorise(position)
    valid = jnp.isfinite(state.log_det.sum())
    return select(valid, state, previous), valid


def verify(
    previous: Tree, updated: Any, correlation: Array, factorise: Callable[[Any], Any] = init
) -> tuple[Tree, Array]:
    """Like `refresh`, but only once a probe finds that the updated inverse has drifted.

    ``correlation`` is the updated matrix, or a stack of them that are all kept or all undone.
    """
    probe = jnp.cos(jnp.arange(correlation.shape[-1], dtype=correlation.dtype))
    returned = jnp.einsum("...ij,...j->...i", correlation, updated.inverse @ probe)
    accurate = jnp.max(jnp.abs(returned - probe)) < jnp.finfo(probe.dtype).eps ** 0.7
    sound = accurate & jnp.isfinite(updated.log_det.sum())
    return only_if(~sound, lambda x: refresh(previous, x[0].position, factorise), (updated, sound))


def as_algorithm(
    init_state: Callable[[Any], Any], kernel: Callable[..., Any], *arguments: Any
) -> SamplingAlgorithm:
    """Bind a kernel's arguments and wrap it for BlackJAX."""
    import blackjax.base

    def init_fn(position: Any, rng_key: Any = None) -> Any:
        return init_state(position)

    def step_fn(rng_key: Any, state: Any) -> Any:
        return kernel(rng_key, state, *arguments)

    return blackjax.base.SamplingAlgorithm(init_fn, step_fn)

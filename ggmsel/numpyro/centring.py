"""Let non-centred effects follow a graph while the sweep changes it.

Given non-centred effects that the data pin down, an entry of the precision can barely move. The
sweep therefore holds fixed a partly centred form of them (Papaspiliopoulos, Roberts and Skold,
2003). That is a change of variables with a known Jacobian, so it is exact for any model, and
recognising the effects matters only for speed.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import constraints
from numpyro.handlers import seed
from numpyro.infer.util import compute_log_probs

from ggmsel.numpyro.likelihood import is_traced

# From a precision to the values that other sites take with it, and the log Jacobian of that map.
Follower = Callable[[Array], tuple[dict[str, Array], Any]]


class Effects(NamedTuple):
    """A site of white noise that a Cholesky factor of a graph turns into effects."""

    site: str
    axis: int  # along which the variables lie
    of_precision: bool  # whether the factor is the precision's, and not the covariance's

    def follower(self, white: Array, start: Array, weight: Any) -> Follower:
        """Hold the effects fixed if ``weight`` is 1, the noise if it is 0, and otherwise a blend.

        The precisions that it is given must have the diagonal of ``start``.
        """
        white, identity = jnp.moveaxis(white, self.axis, 0), jnp.eye(len(start), dtype=start.dtype)
        columns, roots = white.reshape(len(start), -1), jnp.sqrt(jnp.diagonal(start))

        def blend(precision: Array) -> Array:
            # In reverse order, the precision's factor is the inverse of the covariance's.
            order = slice(None, None, 1 if self.of_precision else -1)
            factor = jnp.linalg.cholesky((precision / jnp.outer(roots, roots))[order, order])
            colour = solve_triangular(factor.T, identity)[order, order]
            return identity + weight * (colour - identity)

        held = blend(start) @ columns

        def follow(precision: Array) -> tuple[dict[str, Array], Array]:
            inverse = solve_triangular(blend(precision), identity, lower=not self.of_precision)
            moved = jnp.moveaxis((inverse @ held).reshape(white.shape), 0, self.axis)
            return {self.site: moved}, columns.shape[1] * jnp.log(jnp.diagonal(inverse)).sum()

        return follow


def find_effects(
    model: Any, args: tuple, kwargs: dict, values: dict[str, Array], name: str
) -> Effects | None:
    """The effects whose following all but hides a change of the graph from the other sites."""
    size = values[name].shape[-1]
    start = jnp.eye(size, dtype=values[name].dtype)
    moved = start + 0.1 / size * (1 - start)

    def evaluate(changes: dict[str, Array]) -> Any:
        return compute_log_probs(seed(model, 0), args, kwargs, values | changes, False)

    (before, trace), (after, _) = evaluate({name: start}), evaluate({name: moved})
    if is_traced(before):
        return None

    def change(logs: dict[str, Array], own: str) -> float:
        return sum(np.abs(np.subtract(logs[x], before[x])).sum() for x in logs.keys() - {name, own})

    for site, axis, of_precision in product(values, (-1, -2), (True, False)):
        support, shape = trace[site]["fn"].support, np.shape(values[site])
        is_real = getattr(support, "base_constraint", support) == constraints.real
        if is_real and len(shape) > 1 and shape[axis] == size:
            effects = Effects(site, axis, of_precision)
            followed, _ = effects.follower(values[site], start, 1.0)(moved)
            logs, _ = evaluate({name: moved} | followed)
            # The sweep takes the graph's prior as given, so that must not depend on the effects.
            if change(logs, site) < change(after, site) / 4 and logs[name] == after[name]:
                return effects
    return None

"""The lasso selection prior as NumPyro distributions, for one graph and for linked graphs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    Independent,
    biject_to,
    constraints,
)
from numpyro.distributions.transforms import Transform

from ggmsel.errors import whole_number
from ggmsel.kernels.prior_draws import draw_linked_prior, draw_prior
from ggmsel.models import GraphPrior, InverseGamma, LinkedPrior
from ggmsel.models.defaults import DIFFERING, LINK_RATES
from ggmsel.models.graph import log_positive_definite
from ggmsel.models.precision import log_precision_prior
from ggmsel.models.structure import Odds, structure_of
from ggmsel.numpyro.graphs import Graphs, precision
from ggmsel.numpyro.likelihood import is_traced
from ggmsel.prior import Prior, resolve

_NO_GRADIENT_SAMPLERS = (
    "A SparsePrecision site has exact zeros, which NUTS, HMC and SVI cannot sample as it stands. "
    "Use MCMC(ggmsel.numpyro.gibbs_with_nuts(model), ...), or wrap the model in "
    "numpyro.handlers.reparam(model, {site: ggmsel.numpyro.ThresholdReparam()})."
)


class _SparsePositiveDefinite(constraints.Constraint):
    """Positive-definite matrices, of which those with exact zeros have positive probability."""

    event_dim = 2

    def __call__(self, value: Any) -> Any:
        return constraints.positive_definite(value)

    def feasible_like(self, prototype: Any) -> Any:
        return constraints.positive_definite.feasible_like(prototype)

    def tree_flatten(self) -> Any:
        return (), ((), {})


class _NoUnconstrainedForm(Transform):
    """Stops gradient samplers with the remedy. Initial values pass, exact zeros intact."""

    domain = codomain = _SparsePositiveDefinite()

    def __call__(self, x: Any) -> Any:
        valid = self.codomain(x).all()
        if not isinstance(valid, jax.core.Tracer) and not valid:  # a random unconstrained start
            raise ValueError(_NO_GRADIENT_SAMPLERS)
        return x

    def _inverse(self, y: Any) -> Any:
        return y

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        raise ValueError(_NO_GRADIENT_SAMPLERS)

    def tree_flatten(self) -> Any:
        return (), ((), {})


biject_to.register(_SparsePositiveDefinite, lambda _: _NoUnconstrainedForm())


class SparsePrecision(Distribution):
    """A ``size`` x ``size`` precision matrix under the lasso selection prior.

    The prior applies in the model's own units, so standardise the data or set
    ``precision_scale``. ``log_prob`` lacks the constant of the positive-definite restriction.
    ``sample`` is exact unless the prior is too dense for rejection sampling, when each draw
    ends its own chain of 1,000 sweeps. Inside a plate, each graph has its own hyperparameters.

    Hubs or communities are used only if ``prior`` names them. Sampling is exact under them, but
    they cannot be integrated out of ``log_prob``, which stays that of the uniform structure.

    Args:
        size: The number of variables.
        prior: A `ggmsel.Prior`.
        log_odds: The prior log odds of each edge, in place of the prior's ``inclusion``: a number
            or symmetric matrices, whose diagonals are ignored. They may depend on other sites.
            Positive definiteness then restricts the joint prior of the graph and those sites, as it
            does with a learned ``inclusion``, and so it tilts them towards sparser graphs.
            ``sample`` takes the log odds as given, and does not show that tilt.
        validate_args: As in any NumPyro distribution.
    """

    support = _SparsePositiveDefinite()
    pytree_data_fields: tuple[str, ...] = ("prior", "log_odds")

    def __init__(
        self,
        size: int,
        prior: Prior | None = None,
        *,
        log_odds: Any = None,
        validate_args: bool | None = None,
    ) -> None:
        size = whole_number("size", size, 2)
        resolved = resolve(prior, range(size))
        if isinstance(resolved.noise_variance, InverseGamma):
            raise ValueError(
                "noise_variance must be a number here. To learn one, sample it as its own site "
                "and divide the precision by it in the likelihood."
            )
        self.prior: GraphPrior = resolved
        self.log_odds = None if log_odds is None else _checked_odds(log_odds, size, prior)
        batch_shape = () if self.log_odds is None else self.log_odds.shape[:-2]
        super().__init__(batch_shape, (size, size), validate_args=validate_args)

    def prior_like(self, dtype: Any, log_odds: Array | None = None) -> Any:
        """The prior as arrays, with one graph's log odds if there are any."""
        prior = self.prior if log_odds is None else self.prior._replace(inclusion=Odds(log_odds))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), prior)

    def _draw(self, prior: Any, key: Array) -> Any:
        return draw_prior(key, self.event_shape[0], prior)

    def _log_density(self, prior: Any, value: Array) -> Array:
        return _log_precision_prior(value, prior)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        graphs = Graphs(self, (*sample_shape, *self.batch_shape))
        return graphs.map(lambda prior, x: precision(self._draw(prior, x), prior), graphs.keys(key))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        value = jnp.asarray(value, jnp.result_type(value, float))
        shape = jnp.broadcast_shapes(value.shape[: -self.event_dim], self.batch_shape)
        values = jnp.broadcast_to(value, shape + self.event_shape)
        return Graphs(self, shape, value.dtype).map(self._log_density, values)


class LinkedPrecisions(SparsePrecision):
    """The precisions (groups, size, size) of several groups, tied as in `fit_groups`.

    Each pair is absent from all the groups, has one partial correlation in all of them, or differs.
    There are no small departures from a shared value, and the groups have their own scales.

    The ties cannot be integrated out, so ``log_prob`` holds only
    what other sites can depend on: the probability of the pairs that are an edge of some group.

    Args:
        groups: The number of groups.
        size: The number of variables.
        prior: A `ggmsel.Prior`.
        ordered: Whether each group follows the one before it, as with ``link="sequence"``.
        log_odds: As in `SparsePrecision`, for a pair's being an edge of some group.
        validate_args: As in any NumPyro distribution.
    """

    support = constraints.independent(_SparsePositiveDefinite(), 1)
    pytree_aux_fields = ("ordered",)

    def __init__(
        self,
        groups: int,
        size: int,
        prior: Prior | None = None,
        *,
        ordered: bool = False,
        log_odds: Any = None,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(size, prior, log_odds=log_odds, validate_args=validate_args)
        self._event_shape = whole_number("groups", groups, 2), size, size
        self.ordered = bool(ordered)

    def prior_like(self, dtype: Any, log_odds: Array | None = None) -> Any:
        links = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), (DIFFERING, LINK_RATES))
        return LinkedPrior(super().prior_like(dtype, log_odds), *links)

    def _draw(self, prior: Any, key: Array) -> Any:
        return draw_linked_prior(key, *self.event_shape[:2], prior, self.ordered)

    def _log_density(self, prior: Any, value: Array) -> Array:
        selection = structure_of(prior.graph.inclusion).log_marginal(jnp.any(value != 0, axis=0))
        return selection + jax.lax.map(log_positive_definite, value).sum()


_log_precision_prior = jax.jit(log_precision_prior)


def _checked_odds(log_odds: Any, size: int, prior: Prior | None) -> Array:
    if prior is not None and (
        prior.inclusion is not None or prior.structure not in (None, "uniform")
    ):
        raise ValueError(
            "log_odds takes the place of the prior's inclusion and structure, so leave those out. "
            "To learn the graph's density, add a sampled intercept to the log odds."
        )
    given = jnp.asarray(log_odds, jnp.result_type(float))
    if given.ndim and given.shape[-2:] != (size, size):
        raise ValueError(f"log_odds has shape {given.shape}, but must end in {(size, size)}.")
    given = jnp.where(np.eye(size, dtype=bool), 0, given)
    if not is_traced(given) and not np.allclose(given, given.mT, rtol=1e-4, atol=1e-4):
        raise ValueError("log_odds must be symmetric, and hold no NaN off its diagonal.")
    return jnp.where(np.tri(size, dtype=bool), given.mT, given)


def graphs_at(name: str, distribution: Distribution) -> Graphs | None:
    """The graphs at a site, or None if it is a site of another kind."""
    inner, plain = distribution, True
    while not isinstance(inner, SparsePrecision) and hasattr(inner, "base_dist"):
        plain &= isinstance(inner, ExpandedDistribution | Independent)
        inner = inner.base_dist
    if not isinstance(inner, SparsePrecision):
        return None
    if not plain or np.ndim(inner.prior.noise_variance):  # NumPyro's scan stacks the priors
        raise ValueError(
            f"The graph site {name!r} is masked, transformed or inside a scan. Sample the graphs "
            "plainly or in a plate, and then select or transform their values."
        )
    return Graphs(inner, distribution.shape()[: -inner.event_dim])

"""The lasso selection prior as a NumPyro distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import Transform

from ggmsel.errors import whole_number
from ggmsel.kernels.prior_draws import draw_prior
from ggmsel.models import GraphPrior, InverseGamma, precision_of
from ggmsel.models.precision import log_precision_prior
from ggmsel.prior import Prior, resolve

_NO_GRADIENT_SAMPLERS = (
    "A SparsePrecision site has exact zeros, which NUTS, HMC and SVI cannot sample. Use "
    "MCMC(ggmsel.numpyro.gibbs_with_nuts(model), ...), or give the site to a GraphGibbs block."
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
    ends its own chain of 1,000 sweeps.

    Hubs or communities are used only if ``prior`` names them. Sampling is exact under them, but
    they cannot be integrated out of ``log_prob``, which stays that of the uniform structure.
    """

    support = _SparsePositiveDefinite()
    pytree_data_fields = ("prior",)

    def __init__(
        self, size: int, prior: Prior | None = None, *, validate_args: bool | None = None
    ) -> None:
        size = whole_number("size", size, 2)
        resolved = resolve(prior, range(size))
        if isinstance(resolved.noise_variance, InverseGamma):
            raise ValueError(
                "noise_variance must be a number here. To learn one, sample it as its own site "
                "and divide the precision by it in the likelihood."
            )
        self.prior: GraphPrior = resolved
        super().__init__(event_shape=(size, size), validate_args=validate_args)

    def prior_like(self, dtype: Any) -> GraphPrior:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self.prior)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        prior, size = self.prior_like(jnp.result_type(float)), self.event_shape[0]

        def draw(key: Array) -> Array:
            return precision_of(draw_prior(key, size, prior), prior)

        keys = jax.random.split(key, math.prod(sample_shape))
        draws = draw(keys[0]) if len(keys) == 1 else jax.lax.map(draw, keys)
        return draws.reshape(*sample_shape, size, size)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        value = jnp.asarray(value, jnp.result_type(value, float))
        return _log_prob(value, self.prior_like(value.dtype))


@jax.jit
def _log_prob(value: Array, prior: GraphPrior) -> Array:
    return jnp.vectorize(lambda x: log_precision_prior(x, prior), signature="(p,p)->()")(value)

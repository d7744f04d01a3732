"""The prior as users state it, checked and turned into arrays."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ggmsel.models import Beta, EdgeInclusions, EdgeScales, GraphPrior, InverseGamma
from ggmsel.models.defaults import (
    PRECISION_SCALE,
    SLAB_SCALE,
    STRUCTURES,
    default_inclusion,
    structure_name,
)
from ggmsel.models.rows import DEFAULT_LAGS, LagChoice


@dataclass(frozen=True, eq=False)
class Prior:
    """The lasso selection prior, for standardised columns. A number fixes a quantity.

    Attributes:
        slab_scale: The Laplace scale of a present edge's partial correlation: a number or
            a NumPyro ``InverseGamma``. The default is ``InverseGamma(2, 0.8)`` with
            ``shared_slab_scale=True``.
        inclusion: The probability of selecting an edge: a number, a NumPyro ``Beta``, or a
            symmetric matrix in which 0 forbids an edge and 1 forces it. A DataFrame is
            matched by its labels. By default ``Beta(1, 1 + pairs / 16)``.
        precision_scale: The square root of each diagonal precision: a number or an
            ``InverseGamma``. By default ``InverseGamma(1, 1)``.
        noise_variance: A variance that multiplies the covariance: a number or an
            ``InverseGamma``.
        shared_slab_scale: Whether a distribution given as ``slab_scale`` is that of one
            scale for all edges, rather than one for each.
        shared_inclusion: Likewise for ``inclusion``. Only a shared one learns the sparsity.
        structure: How edges get their prior odds. "hubs" learns each variable's propensity for
            edges and the share of positive ones, "communities" also learns groups of variables
            that link more often, and "uniform" treats all pairs alike, as the paper does. A fit
            of one graph uses "hubs", unless ``inclusion`` or ``slab_scale`` differs from its
            default.
        lag_inclusion: With ``time=``, the share of the cross lags that are large: a number, or a
            ``Beta`` whose parameters are at least 1. By default ``Beta(1, variables)``.
        lag_scale: The standard deviation of a large cross lag. By default it is learned, among
            four values from 0.1 to 0.4.
        small_lag_scale: The standard deviation of a small part that every lag has. At 0, a lag is
            large or absent. By default it is learned: zero with probability 2/3, and otherwise
            exponential with mean 0.04.

    Example:
        >>> import ggmsel
        >>> import numpyro.distributions as dist
        >>> sparse = ggmsel.Prior(inclusion=dist.Beta(1, 20), slab_scale=0.3)
        >>> model = ggmsel.Model(prior=sparse)
    """

    slab_scale: Any = None
    inclusion: Any = None
    precision_scale: Any = None
    noise_variance: Any = 1.0
    shared_slab_scale: bool = False
    shared_inclusion: bool = True
    structure: Literal["hubs", "uniform", "communities"] | None = None
    lag_inclusion: Any = None
    lag_scale: float | None = None
    small_lag_scale: float | None = None

    def __post_init__(self) -> None:
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(list(vars(self).values()))):
            raise ValueError(
                "A Prior's parameters must be constants. The positive-definite restriction has an "
                "unknown constant that would tilt the prior of a sampled one: to learn it, pass "
                "its distribution, as in Prior(inclusion=dist.Beta(1, 4)). For odds that depend "
                "on other sites, use SparsePrecision(size, log_odds=...). Build the Prior "
                "outside any jitted function."
            )
        resolve(self, ())
        lag_choice(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prior):
            return NotImplemented
        return all(
            _contents(x) == _contents(getattr(other, name)) for name, x in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash((self.structure, self.shared_slab_scale, self.shared_inclusion))

    def for_kernels(self, size: int) -> GraphPrior:
        """Turn this prior into the arrays that `ggmsel.models` and `ggmsel.kernels` take.

        Args:
            size: The number of variables.

        Returns:
            A `models.GraphPrior`.
        """
        return jax.tree.map(jnp.asarray, resolve(self, range(size)))


def _contents(field: Any) -> Any:
    """A number, a matrix or a distribution, in a form that can be compared."""
    if field is None or isinstance(field, str):
        return field
    labels = [list(x) for x in getattr(field, "axes", ())]
    family = type(field) if hasattr(field, "log_prob") else None
    numbers = [np.asarray(x, float) for x in (jax.tree.leaves(field) if family else [field])]
    return family, labels, [(x.shape, x.tobytes()) for x in numbers]


def resolve(
    prior: Prior | None, labels: Sequence[Hashable], default_structure: str = "uniform"
) -> GraphPrior:
    """The prior for these variables as float64 arrays. With no labels it is only checked.

    ``default_structure`` serves a prior that names no structure, and whose inclusion and slab scale
    are the defaults, whether they are left out or written out.
    """
    if prior is None:
        prior = Prior()
    if not isinstance(prior, Prior):
        raise ValueError(f"prior must be a ggmsel.Prior, not {type(prior).__name__}")
    slab_scale = _positive("slab_scale", prior.slab_scale, SLAB_SCALE)
    if isinstance(slab_scale, InverseGamma) and not (
        prior.slab_scale is None or prior.shared_slab_scale
    ):
        slab_scale = EdgeScales(*slab_scale)
    inclusion = _inclusion(prior.inclusion, labels)
    if isinstance(inclusion, Beta) and not prior.shared_inclusion:
        inclusion = EdgeInclusions(*inclusion)
    stated = slab_scale, inclusion
    defaults = InverseGamma(*_arrays(*SLAB_SCALE)), default_inclusion(len(labels))
    fallback = "uniform"
    if all(map(_is_same, stated, defaults)):
        (slab_scale, inclusion), fallback = defaults, default_structure
    return GraphPrior(
        slab_scale,
        _structured(fallback if prior.structure is None else prior.structure, inclusion),
        _positive("precision_scale", prior.precision_scale, PRECISION_SCALE),
        _positive("noise_variance", prior.noise_variance, None),
        *_arrays(np.inf),
    )


def lag_choice(prior: Prior | None) -> LagChoice:
    """The part of a prior that concerns the lags, checked and as plain values."""
    if prior is None:
        return DEFAULT_LAGS

    def number(name: str, wanted: str, allowed: Callable[[Any], bool]) -> Any:
        if (value := getattr(prior, name)) is None:
            return getattr(DEFAULT_LAGS, name)
        if hasattr(value, "log_prob") or not _is_number(value) or not allowed(value):
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        return float(value)

    if hasattr(prior.lag_inclusion, "log_prob"):
        fields = "concentration1", "concentration0"
        present, absent = _parameters("lag_inclusion", prior.lag_inclusion, "Beta", fields)
        if min(present, absent) < 1:
            raise ValueError("the parameters of lag_inclusion must be at least 1")
        inclusion = float(present), float(absent)
    else:
        inclusion = number("lag_inclusion", "a probability or a Beta", lambda x: 0 <= x <= 1)
    return LagChoice(
        inclusion,
        number("lag_scale", "a positive, finite number", lambda x: 0 < x < np.inf),
        number("small_lag_scale", "a finite number of at least 0", lambda x: 0 <= x < np.inf),
    )


def check_lags(prior: Prior | None, lagging: bool) -> None:
    if not lagging and lag_choice(prior) != DEFAULT_LAGS:
        raise ValueError("The prior says something of the lags, which only a fit with time= has.")


def describe_lags(choice: LagChoice) -> dict[str, str]:
    """Like `describe`, for what differs from the lags' default prior."""
    return {
        name: "Beta({:g}, {:g})".format(*x) if isinstance(x, tuple) else f"fixed at {x:g}"
        for name, x in choice._asdict().items()
        if x != getattr(DEFAULT_LAGS, name)
    }


def stated(
    prior: GraphPrior,
    labels: Sequence[Hashable],
    default_structure: str,
    lags: LagChoice = DEFAULT_LAGS,
) -> Prior | None:
    """Invert `resolve` and `lag_choice`. The result is None for the default prior."""
    usual, words = describe(resolve(None, labels, default_structure)), describe(prior)
    if words == usual and lags == DEFAULT_LAGS:
        return None
    import numpyro.distributions as dist

    def given(spec: Any) -> Any:
        if not isinstance(spec, tuple):
            return spec if spec.ndim else float(spec)
        family = dist.Beta if isinstance(spec, Beta | EdgeInclusions) else dist.InverseGamma
        return family(*map(float, spec))

    of_lags = {name: getattr(lags, name) for name in describe_lags(lags)}
    if isinstance(lags.lag_inclusion, tuple):
        of_lags["lag_inclusion"] = dist.Beta(*lags.lag_inclusion)
    structure: Any = words.pop("structure")
    specs = prior._replace(inclusion=getattr(prior.inclusion, "inclusion", prior.inclusion))
    return Prior(
        **{name: given(getattr(specs, name)) for name in words if words[name] != usual[name]},
        shared_slab_scale=isinstance(specs.slab_scale, InverseGamma),
        shared_inclusion=not isinstance(specs.inclusion, EdgeInclusions),
        structure=structure,
        **of_lags,
    )


def describe(prior: GraphPrior) -> dict[str, str]:
    """The prior of each quantity in words."""

    def words(spec: Any) -> str:
        if not isinstance(spec, tuple):
            return "a fixed matrix" if spec.ndim else f"fixed at {float(spec):g}"
        family = "Beta" if isinstance(spec, Beta | EdgeInclusions) else "InverseGamma"
        each = " for each edge" if isinstance(spec, EdgeScales | EdgeInclusions) else ""
        return f"{family}({float(spec[0]):g}, {float(spec[1]):g}){each}"

    specs, structure = prior._asdict(), structure_name(prior)
    if structure != "uniform":
        specs["inclusion"] = prior.inclusion.inclusion
    described = {name: words(spec) for name, spec in specs.items() if name != "max_scale"}
    return described | {"structure": structure}


def _is_same(spec: Any, default: Any) -> bool:
    """Whether two distributions are the same, allowing for parameters in single precision."""
    return type(spec) is type(default) and np.allclose(spec, default, rtol=1e-6, atol=0)


def _structured(name: Any, inclusion: Any) -> Any:
    if not isinstance(name, str) or name not in (*STRUCTURES, "uniform"):
        raise ValueError(f"structure must be one of {[*STRUCTURES, 'uniform']}, not {name!r}")
    if name == "uniform":
        return inclusion
    if not isinstance(inclusion, Beta):
        raise ValueError(
            f"structure={name!r} learns the chance of each edge, so inclusion must be left out or "
            "be one shared Beta. To fix it, or give each edge its own, use structure='uniform'."
        )
    return jax.tree.map(lambda leaf: np.array(leaf, np.float64), STRUCTURES[name](inclusion))


def _arrays(*values: Any) -> list[Any]:
    return [np.array(value, dtype=np.float64) for value in values]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or getattr(value, "shape", None) == ()


def _parameters(name: str, value: Any, family: str, fields: tuple[str, str]) -> list[Any]:
    import numpyro.distributions as dist  # slow to import, and the defaults do not need it

    if not isinstance(value, getattr(dist, family)):
        raise ValueError(
            f"{name} must be a number or a numpyro.distributions.{family}, not {value!r}"
        )
    parameters = _arrays(*(getattr(value, field) for field in fields))
    if not all(x.ndim == 0 and 0 < x < np.inf for x in parameters):
        raise ValueError(f"the parameters of {name} must be two positive, finite numbers")
    return parameters


def _positive(name: str, value: Any, default: tuple[float, float] | None) -> Any:
    if value is None and default is not None:
        return InverseGamma(*_arrays(*default))
    if hasattr(value, "log_prob") or not _is_number(value):
        return InverseGamma(*_parameters(name, value, "InverseGamma", ("concentration", "rate")))
    if not 0 < value < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return _arrays(value)[0]


def _inclusion(value: Any, labels: Sequence[Hashable]) -> Any:
    size = len(labels)
    if value is None:
        return default_inclusion(size)
    if hasattr(value, "log_prob"):
        return Beta(*_parameters("inclusion", value, "Beta", ("concentration1", "concentration0")))
    if isinstance(value, pd.DataFrame):
        value = _aligned(value, labels)
    try:
        [matrix] = _arrays(value)
    except (TypeError, ValueError) as error:
        raise ValueError("inclusion must be a number, a matrix of numbers or a Beta") from error
    if matrix.ndim:
        if matrix.shape != (size or len(matrix),) * 2:
            wanted = f"{size} x {size}, like the table's columns" if size else "square"
            raise ValueError(f"inclusion has shape {matrix.shape}, but must be {wanted}")
        np.fill_diagonal(matrix, 0.5)
    if not np.all((matrix >= 0) & (matrix <= 1)):
        raise ValueError("inclusion must hold probabilities between 0 and 1")
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise ValueError("inclusion must be a symmetric matrix")
    return np.asarray((matrix + matrix.T) / 2)


def _aligned(frame: pd.DataFrame, labels: Sequence[Hashable]) -> pd.DataFrame:
    if isinstance(frame.columns, pd.RangeIndex) and isinstance(frame.index, pd.RangeIndex):
        return frame
    order = list(labels or frame.columns)
    if absent := [x for x in order if x not in frame.index or x not in frame.columns]:
        raise ValueError(f"inclusion needs a row and a column for each variable; {absent} lack one")
    return frame.loc[order, order]

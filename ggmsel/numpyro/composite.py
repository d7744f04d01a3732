"""`GraphGibbs` and NUTS as one kernel, which records what the graphs learn.

Where a graph's likelihood is not Gaussian, the graph is often tied closely to other sites, as it is
to non-centred effects. NUTS then moves its entries and scales along with them, in the coordinates
of `reparam`. The sweep adds the jumps between presence and absence that NUTS makes only slowly.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro import handlers
from numpyro.infer import NUTS, Gibbs, init_to_value
from numpyro.infer.gibbs import GibbsState, conditioned, prototype_trace, with_conditioning

from ggmsel.numpyro.block import GraphGibbs, GraphGibbsState, Moves, graph_sites
from ggmsel.numpyro.graphs import Graphs, learned, precision
from ggmsel.numpyro.likelihood import is_traced
from ggmsel.numpyro.reparam import decode, encode, thresholded, vector_site

_HELD = "_held_graphs"  # the keyword through which NUTS's model gets the graphs that it moves
_PRIOR_ROWS = 10.0  # about what the slab is worth, so that a unit is an entry's standard deviation


class _GibbsWithNutsState(GibbsState):
    """Shows the fields of NUTS's state as its own, under the names that tools look for."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.block_states[1], name)


def _with_vectors(model: Any, *args: Any, **kwargs: Any) -> Any:
    config = {name: partial(thresholded, held=held) for name, held in kwargs.pop(_HELD).items()}
    return handlers.reparam(model, config)(*args, **kwargs)


class _GibbsWithNuts(Gibbs):
    def __init__(self, model: Any, moves: Moves, general: bool, options: dict[str, Any]) -> None:
        graphs = GraphGibbs(model, moves=moves, general=general)
        graphs.with_nuts = True
        super().__init__([(graphs, graph_sites), (NUTS(model, **options), None)])
        strategy: Any = options.get("init_strategy")
        by_value = getattr(strategy, "func", None) is init_to_value
        self._starts = strategy.keywords.get("values", {}) if by_value else {}
        self._joint: Any = None  # NUTS on the other sites and on some graphs, if any need that

    @property
    def default_fields(self) -> tuple[str, ...]:
        return "z", "diverging"

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any,
        model_args: tuple,
        model_kwargs: Any,
    ) -> GibbsState:
        starts, kwargs = {}, model_kwargs or {}
        if self._starts:  # NUTS applies them to its own sites alone
            trace = prototype_trace(conditioned(self.model), jax.random.key(0), model_args, kwargs)
            starts = {
                name: _checked_start(name, self._starts[name], trace[name]["fn"].shape())
                for name in graph_sites(trace)
                if name in self._starts
            }
        starts |= init_params or {}
        _, (own, hmc), rng_key = super().init(rng_key, num_warmup, starts, model_args, kwargs)
        rng_key, vector_key, nuts_key = jax.random.split(rng_key, 3)
        graphs = self._graphs(own, hmc, model_args, kwargs)
        vectors, joint_kwargs = self._hand_over(vector_key, graphs, own, kwargs)
        self._joint = None
        if vectors:
            self._joint = self.blocks[1][0].wrap_model(lambda x: partial(_with_vectors, x))
            hmc = self._joint.init(nuts_key, num_warmup, hmc.z | vectors, model_args, joint_kwargs)
        return self._state(graphs, own, hmc, rng_key)

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: Any) -> GibbsState:
        (own, hmc), kwargs = state.block_states, model_kwargs or {}
        rng_key, vector_key = jax.random.split(state.rng_key)
        own, moved = self.blocks[0][0].advance(
            own, model_args, self._given(hmc, model_args, kwargs)
        )
        hmc = hmc._replace(z=hmc.z | moved)  # effects are unconstrained
        graphs = self._graphs(own, hmc, model_args, kwargs)
        vectors, nuts_kwargs = self._hand_over(vector_key, graphs, own, kwargs)
        nuts = self._joint or self.blocks[1][0]
        hmc = nuts.refresh(hmc._replace(z=hmc.z | vectors), model_args, nuts_kwargs)
        hmc = nuts.sample(hmc, model_args, nuts_kwargs)
        graphs = self._graphs(own, hmc, model_args, kwargs)  # NUTS may have moved their log odds
        for name, held in nuts_kwargs.get(_HELD, {}).items():
            moved, _ = graphs[name].map(partial(decode, held=True), hmc.z[vector_site(name)], *held)
            value = graphs[name].map(lambda prior, x: precision(x, prior), moved)
            own = own._replace(z=own.z | {name: value}, graphs=own.graphs | {name: moved})
        return self._state(graphs, own, hmc, rng_key)

    def postprocess_fn(self, model_args: tuple, model_kwargs: Any) -> Any:
        constrain = super().postprocess_fn(model_args, model_kwargs)
        return lambda z: z | constrain(z)

    def _given(self, hmc: Any, args: tuple, kwargs: dict) -> dict:
        """The model's keywords, with NUTS's sites fixed at their values."""
        return with_conditioning(kwargs, self.blocks[1][0].get_constrain_fn(args, kwargs)(hmc.z))

    def _graphs(
        self, own: GraphGibbsState, hmc: Any, args: tuple, kwargs: dict
    ) -> dict[str, Graphs]:
        return self.blocks[0][0].graphs(own.z, args, self._given(hmc, args, kwargs))

    def _hand_over(
        self, rng_key: Array, graphs: dict[str, Graphs], own: GraphGibbsState, kwargs: dict
    ) -> tuple[dict[str, Array], dict]:
        """The vectors of the graphs that NUTS moves, and the keywords for its model."""
        names = self.blocks[0][0].joint_sites
        held = {x: (own.graphs[x], lax.rsqrt(own.tunings[x] + _PRIOR_ROWS)) for x in names}
        vectors = {
            vector_site(x): graphs[x].map(partial(encode, held=True), graphs[x].keys(key), *held[x])
            for x, key in zip(names, jax.random.split(rng_key, len(names)), strict=True)
        }
        fixed = {name: value for name, value in own.z.items() if name not in held}
        return vectors, with_conditioning(kwargs, fixed) | ({_HELD: held} if held else {})

    def _state(self, graphs: dict[str, Graphs], own: Any, hmc: Any, rng_key: Array) -> GibbsState:
        others = {name: x for name, x in hmc.z.items() if name not in map(vector_site, own.z)}
        records = {
            f"{name}_{key}": value
            for name, position in own.graphs.items()
            for key, value in graphs[name].map(learned, position).items()
        }
        if taken := sorted(records.keys() & (own.z | others).keys()):
            raise ValueError(
                f"Rename the sites {taken}: a graph's hyperparameters get those names."
            )
        return _GibbsWithNutsState(own.z | others | records, (own, hmc), rng_key)


def _checked_start(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    valid = np.shape(value) == shape
    if valid and not is_traced(value):
        matrix = np.asarray(value, float)
        symmetric = np.allclose(matrix, matrix.mT, rtol=0, atol=1e-4 * np.abs(matrix).max())
        valid = symmetric and np.linalg.eigvalsh(matrix).min() > 0
    if not valid:
        raise ValueError(
            f"The initial value of {name!r} must be a symmetric positive-definite matrix of "
            f"shape {shape}."
        )
    return (jnp.asarray(value) + jnp.asarray(value).mT) / 2


def gibbs_with_nuts(
    model: Any, *, moves: Moves = "auto", general: bool = False, **nuts_options: Any
) -> Gibbs:
    """A kernel for ``MCMC``: `GraphGibbs` on every graph site and NUTS on all the others.

    The model may use a graph in any way. One that is only ever the precision of Gaussians gets the
    fast kernels of `ggmsel.fit`. Any other gets `ggmsel.kernels.general`, and unless it is linked,
    NUTS also moves it together with any other sites. The samples include each graph's
    hyperparameters, under names such as ``precision_inclusion`` for the site ``precision``.

    To use other samplers on the remaining sites, give ``(GraphGibbs(model), graph_sites)`` to
    ``numpyro.infer.Gibbs`` instead.

    A graph starts from its value in ``init_params`` or ``init_strategy=init_to_value(...)``, and
    otherwise from a draw of its prior. NUTS's fields keep their usual names, so divergences show in
    ``print_summary`` and ArviZ, and ``extra_fields=("num_steps",)`` works.

    NumPyro's ``Gibbs`` refuses ``chain_method="vectorized"``, so pass ``chain_method=jax.vmap``.
    A whole run may also be mapped over data sets with ``jax.vmap``. The data are then unknown when
    the kernels are chosen, so a likelihood that is not Gaussian needs ``general=True``. Without
    that it is refused, which under ``jit`` happens only at run time.

    Args:
        model: A NumPyro model with at least one `SparsePrecision` site.
        moves: The extra moves for collinear data. By default they are chosen from the observed
            rows, and warm-up learns how often to run them. Pass ``("regression",)`` if latent rows
            have columns that nearly copy each other, or ``()`` to save compiling any.
        general: Use the general kernel even where the likelihood seems to be Gaussian.
        nuts_options: Further keywords go to ``NUTS``.

    Returns:
        A ``numpyro.infer.Gibbs`` kernel.

    Example:
        >>> import jax, numpyro, ggmsel
        >>> import numpyro.distributions as dist
        >>> from ggmsel.numpyro import SparsePrecision, gibbs_with_nuts, summarise
        >>> def model(rows):
        ...     precision = numpyro.sample("precision", SparsePrecision(5))
        ...     numpyro.sample("rows", dist.MultivariateNormal(0, None, precision), obs=rows)
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 200)
        >>> mcmc = numpyro.infer.MCMC(gibbs_with_nuts(model), num_warmup=200, num_samples=2000)
        >>> mcmc.run(jax.random.key(0), rows)
        >>> bool(summarise(mcmc, "precision").graph().loc["x0", "x1"])
        True
    """
    return _GibbsWithNuts(model, moves, general, nuts_options)

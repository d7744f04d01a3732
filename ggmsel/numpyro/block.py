"""The graph kernel as a block of NumPyro's composite Gibbs kernel."""

import copy
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import NUTS, Gibbs, init_to_value
from numpyro.infer.gibbs import GIBBS_SITES_KWARG, GibbsState, latent_sample_sites, prototype_trace
from numpyro.infer.mcmc import MCMCKernel

from ggmsel.kernels import gibbs
from ggmsel.kernels.tools.randomness import split
from ggmsel.kernels.tuning import adapt, initial_tuning, learning_rate
from ggmsel.models import Graph, GraphPrior, Statistics, initial_graph, precision_of
from ggmsel.models.graph import with_precision
from ggmsel.numpyro.distribution import SparsePrecision
from ggmsel.numpyro.likelihood import (
    check_gaussian,
    has_traced_data,
    is_traced,
    other_terms,
    total_statistics,
)
from ggmsel.numpyro.moves import needed_moves

Moves = tuple[str, ...] | Literal["auto"]


class _Site(NamedTuple):
    distribution: SparsePrecision
    moves: tuple[str, ...]


class GraphGibbsState(NamedTuple):
    z: dict[str, Array]  # the precisions
    graphs: dict[str, Graph]  # the same, with their hyperparameters
    positive_definite: Array  # false if rounding made the last step undo an update
    rng_key: Array
    tunings: Any = None  # by site, for those whose moves were chosen automatically
    iteration: Any = 0
    warmup: Any = 0  # the number of iterations in which the tunings adapt


def graph_sites(trace: Any) -> list[str]:
    """The latent `SparsePrecision` sites: a site selector for ``numpyro.infer.Gibbs``."""
    names = []
    for name in latent_sample_sites(trace):
        distribution = trace[name]["fn"]
        if isinstance(distribution, SparsePrecision):
            names.append(name)
        elif isinstance(getattr(distribution, "base_dist", None), SparsePrecision):
            raise ValueError(
                f"The graph site {name!r} is inside a plate, masked or transformed. Give each "
                "graph a plain site of its own, in a Python loop."
            )
    if not names:
        raise ValueError("The model has no latent SparsePrecision site; plain NUTS will do.")
    return names


class GraphGibbs(MCMCKernel):
    """Updates `SparsePrecision` sites within ``numpyro.infer.Gibbs``.

    By default, each graph gets the extra moves that its data need, at rates that are learned
    during warm-up. Otherwise ``moves`` names those to run once with each sweep, among "regression",
    "pairs" and "joint".
    """

    sample_field = "z"

    def __init__(self, model: Any, *, moves: Moves = "auto") -> None:
        self._model = self._plain_model = model
        if isinstance(moves, str) and moves != "auto":
            raise ValueError(f"moves must be 'auto' or a tuple of names, such as ({moves!r},)")
        self._given_moves = None if isinstance(moves, str) else tuple(moves)
        gibbs.build_kernel(self._given_moves or ())  # refuse unknown moves now
        self._sites: dict[str, _Site] = {}

    @property
    def model(self) -> Any:
        return self._model

    def wrap_model(self, wrapper: Any) -> "GraphGibbs":
        wrapped = copy.copy(self)
        wrapped._model = wrapper(self._model)  # noqa: SLF001 (a copy of itself)
        return wrapped

    def _examine(self, names: list[str], args: tuple, kwargs: dict, x64: bool) -> dict[str, _Site]:
        """Check that the model uses each graph as a Gaussian's precision, and choose its moves."""
        sites = {}
        with jax.enable_x64(x64):
            trace = prototype_trace(self._plain_model, jax.random.key(0), args, kwargs)
            if others := sorted(set(names) - set(graph_sites(trace))):
                raise ValueError(f"GraphGibbs samples SparsePrecision sites only, not {others}.")
            values = {name: trace[name]["value"] for name in latent_sample_sites(trace)}
            for name in names:
                if trace[name]["scale"] is not None:
                    raise ValueError(f"The graph site {name!r} must not be scaled.")
                terms = other_terms(self._plain_model, args, kwargs, values, name)
                counts, moves = check_gaussian(terms, name, values[name]), self._given_moves
                if moves is None:
                    moves = needed_moves(trace, name, counts)
                sites[name] = _Site(trace[name]["fn"], moves)
        return sites

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any,
        model_args: tuple,
        model_kwargs: Any,
    ) -> GraphGibbsState:
        kwargs = dict(model_kwargs or {})
        if (others := kwargs.pop(GIBBS_SITES_KWARG, None)) is None:
            raise ValueError(
                "GraphGibbs is a block of numpyro.infer.Gibbs; use gibbs_with_nuts(model)."
            )
        precisions = {
            name: jnp.asarray(x, jnp.result_type(float)) for name, x in init_params.items()
        }
        arguments = list(precisions), model_args, kwargs, jax.enable_x64.value
        if has_traced_data(self._plain_model, model_args, kwargs, others | precisions):
            self._sites = self._examine(*arguments)
        else:
            # Chains may be initialised under vmap or pmap. Tracing is local to a thread, so in
            # a fresh one the checks see concrete numbers.
            with ThreadPoolExecutor(1) as pool:
                self._sites = pool.submit(self._examine, *arguments).result()
        graphs, tunings = {}, {}
        for name, precision in precisions.items():
            prior = self._prior(name, precision)
            graphs[name] = with_precision(initial_graph(len(precision), prior), precision, prior)
            if self._given_moves is None and self._sites[name].moves:
                nothing = Statistics(jnp.zeros_like(precision), jnp.zeros((), precision.dtype))
                tunings[name] = initial_tuning(nothing)
        counts = jnp.int32(0), jnp.int32(num_warmup)
        return GraphGibbsState(precisions, graphs, jnp.array(True), rng_key, tunings, *counts)

    def _prior(self, name: str, precision: Array) -> GraphPrior:
        return self._sites[name].distribution.prior_like(precision.dtype)

    def sample(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: Any
    ) -> GraphGibbsState:
        precisions, graphs, valid = dict(state.z), dict(state.graphs), jnp.array(True)
        tunings = dict(state.tunings or {})
        rng_key, step_key = jax.random.split(state.rng_key)
        for name, key in zip(sorted(graphs), split(step_key, len(graphs)), strict=True):
            prior = self._prior(name, precisions[name])
            terms = other_terms(self._model, model_args, model_kwargs, precisions, name)
            statistics = total_statistics(terms, jnp.diagonal(precisions[name]))
            pace = (tunings[name], state.iteration) if name in tunings else ()
            moved, info = gibbs.build_kernel(self._sites[name].moves)(
                key, gibbs.init(graphs[name]), statistics, prior, *pace
            )
            if name in tunings:
                rate = learning_rate(state.iteration, state.warmup, moved.log_det.dtype)
                tunings[name] = adapt(tunings[name], moved, info.edge_estimate, prior, rate)
            graphs[name], precisions[name] = moved.position, precision_of(moved.position, prior)
            valid &= info.positive_definite
        counts = state.iteration + 1, state.warmup
        return GraphGibbsState(precisions, graphs, valid, rng_key, tunings, *counts)

    def refresh(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: Any
    ) -> GraphGibbsState:
        """Nothing in the state depends on the other sites."""
        return state


class _GibbsWithNutsState(GibbsState):
    """Shows the fields of NUTS's state as its own, under the names that tools look for."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.block_states[1], name)


class _GibbsWithNuts(Gibbs):
    def __init__(self, model: Any, moves: Moves, nuts_options: dict[str, Any]) -> None:
        graphs, nuts = GraphGibbs(model, moves=moves), NUTS(model, **nuts_options)
        super().__init__([(graphs, graph_sites), (nuts, None)])
        strategy: Any = nuts_options.get("init_strategy")
        by_value = getattr(strategy, "func", None) is init_to_value
        self._starts = strategy.keywords.get("values", {}) if by_value else {}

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
        starts = {}
        if self._starts:  # NUTS applies them to its own sites alone
            trace = prototype_trace(self.model, jax.random.key(0), model_args, model_kwargs)
            starts = {
                name: _checked_start(name, self._starts[name], trace[name]["fn"].event_shape)
                for name in graph_sites(trace)
                if name in self._starts
            }
        starts |= init_params or {}
        state = super().init(rng_key, num_warmup, starts, model_args, model_kwargs)
        return _GibbsWithNutsState(*state)


def _checked_start(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    valid = np.shape(value) == shape
    if valid and not is_traced(value):
        matrix = np.asarray(value, float)
        symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=1e-4 * np.abs(matrix).max())
        valid = symmetric and np.linalg.eigvalsh(matrix)[0] > 0
    if not valid:
        raise ValueError(
            f"The initial value of {name!r} must be a symmetric positive-definite matrix of "
            f"shape {shape}."
        )
    return (jnp.asarray(value) + jnp.asarray(value).T) / 2


def gibbs_with_nuts(model: Any, *, moves: Moves = "auto", **nuts_options: Any) -> Gibbs:
    """A kernel for ``MCMC``: `GraphGibbs` on every graph site and NUTS on all the others.

    To use other samplers on the remaining sites, give ``(GraphGibbs(model), graph_sites)`` to
    ``numpyro.infer.Gibbs`` instead.

    A graph starts from its value in ``init_params`` or ``init_strategy=init_to_value(...)``, and
    otherwise from a draw of its prior. NUTS's fields keep their usual names, so divergences show in
    ``print_summary`` and ArviZ, and ``extra_fields=("num_steps",)`` works.

    NumPyro's ``Gibbs`` refuses ``chain_method="vectorized"``, so pass ``chain_method=jax.vmap``.
    A whole run may also be mapped over data sets with ``jax.vmap``. Under ``jit``, the check that
    the likelihood is Gaussian waits until the data are known, and so it fails at run time.

    Args:
        model: A NumPyro model with at least one `SparsePrecision` site.
        moves: The extra moves for collinear data. By default they are chosen from the observed
            rows, and warm-up learns how often to run them. Pass ``("regression",)`` if latent rows
            have columns that nearly copy each other, or ``()`` to save compiling any.
        nuts_options: Further keywords go to ``NUTS``.
    """
    return _GibbsWithNuts(model, moves, nuts_options)

"""The graph kernels as a block of NumPyro's composite Gibbs kernel."""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.infer.gibbs import (
    GIBBS_SITES_KWARG,
    latent_sample_sites,
    prototype_trace,
    with_conditioning,
)
from numpyro.infer.mcmc import MCMCKernel

from ggmsel import kernels
from ggmsel.kernels.tools.randomness import split
from ggmsel.kernels.tuning import adapt, initial_tuning, learning_rate
from ggmsel.models import Statistics
from ggmsel.models.graph import statistics_of
from ggmsel.numpyro.centring import Effects, Follower, find_effects
from ggmsel.numpyro.distribution import graphs_at
from ggmsel.numpyro.graphs import Graphs, position_at, precision
from ggmsel.numpyro.likelihood import (
    diagonals,
    gaussian_rows,
    has_traced_data,
    other_terms,
    trial_values,
)
from ggmsel.numpyro.moves import needed_moves

Moves = tuple[str, ...] | Literal["auto"]


class _Plan(NamedTuple):
    """How a site is updated."""

    moves: tuple[str, ...] | None  # the extra moves for a Gaussian likelihood; None for any other
    joins_nuts: bool = False  # whether NUTS moves the entries too, and alone moves the scales
    effects: Effects | None = None


class GraphGibbsState(NamedTuple):
    z: dict[str, Array]  # the precisions
    graphs: dict[str, Any]  # the same as positions, with their hyperparameters
    positive_definite: Array  # false if rounding made the last step undo an update
    rng_key: Array
    # By site: the `Tuning` of moves that were chosen automatically, or else the mean number of
    # Gaussian rows that a general likelihood is worth.
    tunings: Any = None
    iteration: Any = 0
    warmup: Any = 0  # the number of iterations in which the tunings adapt


def graph_sites(trace: Any) -> list[str]:
    """Select the sites that `GraphGibbs` updates, for ``numpyro.infer.Gibbs``.

    Args:
        trace: A trace of the model.

    Returns:
        The names of its latent `SparsePrecision` and `LinkedPrecisions` sites.
    """
    names = [x for x in latent_sample_sites(trace) if graphs_at(x, trace[x]["fn"]) is not None]
    if not names:
        raise ValueError("The model has no latent SparsePrecision site; plain NUTS will do.")
    return names


class GraphGibbs(MCMCKernel):
    """Updates `SparsePrecision` and `LinkedPrecisions` sites within ``numpyro.infer.Gibbs``.

    A site that is only ever the precision of Gaussians gets the fast kernels of `ggmsel.fit`. Any
    other gets `ggmsel.kernels.general`.

    Args:
        model: A NumPyro model.
        moves: The extra moves to run once with each sweep, among "regression", "pairs" and "joint".
            By default each Gaussian graph gets those that its data need, at rates that are learned
            during warm-up. Linked graphs get none.
        general: Use the general kernel for every site.
    """

    sample_field = "z"
    with_nuts = False  # set by `gibbs_with_nuts`, whose two blocks may move each other's sites

    def __init__(self, model: Any, *, moves: Moves = "auto", general: bool = False) -> None:
        self._model = self._plain_model = model
        if isinstance(moves, str) and moves != "auto":
            raise ValueError(f"moves must be 'auto' or a tuple of names, such as ({moves!r},)")
        self._given_moves = None if isinstance(moves, str) else tuple(moves)
        kernels.gibbs.build_kernel(self._given_moves or ())  # refuse unknown moves now
        self._general = general
        self._plans: dict[str, _Plan] = {}

    @property
    def model(self) -> Any:
        return self._model

    @property
    def joint_sites(self) -> list[str]:
        """The sites that NUTS must move too."""
        return [name for name, plan in self._plans.items() if plan.joins_nuts]

    def wrap_model(self, wrapper: Any) -> "GraphGibbs":
        wrapped = copy.copy(self)
        wrapped._model = wrapper(self._model)  # noqa: SLF001 (a copy of itself)
        return wrapped

    def graphs(self, values: dict[str, Array], args: tuple, kwargs: Any) -> dict[str, Any]:
        """The `Graphs` at each site in ``values``, whose priors may depend on the other sites."""
        model = handlers.substitute(handlers.seed(self._model, 0), values)
        trace = handlers.trace(model).get_trace(*args, **kwargs)
        return {name: graphs_at(name, trace[name]["fn"]) for name in sorted(values)}

    def _choose(self, names: list[str], args: tuple, kwargs: dict, x64: bool) -> dict[str, _Plan]:
        model = self._plain_model

        def plan(name: str) -> _Plan:
            graphs: Any = graphs_at(name, trace[name]["fn"])
            rows = None if self._general else gaussian_rows(model, args, kwargs, trials, name)
            if rows is None:
                # Without other sites there is no funnel, and the sweep does better alone.
                joins = self.with_nuts and not graphs.is_linked
                joins &= len(latent_sample_sites(trace)) > 1
                follows = joins and not graphs.shape
                effects = find_effects(model, args, kwargs, trials[1], name) if follows else None
                return _Plan(None, joins, effects)
            if graphs.is_linked or self._given_moves is not None:
                return _Plan(() if graphs.is_linked else self._given_moves)
            return _Plan(needed_moves(trace, graphs.distribution, rows))

        with jax.enable_x64(x64):
            trace = prototype_trace(model, jax.random.key(0), args, kwargs)
            _check_sites(trace, names)
            trials = trial_values(model, args, kwargs, trace, graph_sites(trace))
            return {name: plan(name) for name in names}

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
        values = {name: jnp.asarray(x, jnp.result_type(float)) for name, x in init_params.items()}
        arguments = list(values), model_args, kwargs, jax.enable_x64.value
        if has_traced_data(self._plain_model, model_args, kwargs, others | values):
            self._plans = self._choose(*arguments)
        else:
            # Chains may be initialised under vmap or pmap. Tracing is local to a thread, so in
            # a fresh one the checks see concrete numbers.
            with ThreadPoolExecutor(1) as pool:
                self._plans = pool.submit(self._choose, *arguments).result()
        positions, tunings = {}, {}
        for name, graphs in self.graphs(values, model_args, model_kwargs).items():
            value, zeros = values[name], jnp.zeros(graphs.shape)
            positions[name] = graphs.map(partial(position_at, ordered=graphs.ordered), value)
            if self._plans[name].moves is None:
                tunings[name] = zeros
            elif self._given_moves is None and self._plans[name].moves:
                nothing = Statistics(jnp.zeros_like(value), zeros)
                tunings[name] = graphs.map(lambda _, x: initial_tuning(x), nothing)
        counts = jnp.int32(0), jnp.int32(num_warmup)
        return GraphGibbsState(values, positions, jnp.array(True), rng_key, tunings, *counts)

    def sample(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: Any
    ) -> GraphGibbsState:
        return self.advance(state, model_args, model_kwargs)[0]

    def advance(
        self, state: GraphGibbsState, args: tuple, kwargs: Any
    ) -> tuple[GraphGibbsState, dict[str, Array]]:
        """Like `sample`, but also return the new values of the effects that followed a graph."""
        values, positions, valid = dict(state.z), dict(state.graphs), jnp.array(True)
        tunings, followed = dict(state.tunings or {}), dict[str, Array]()
        rng_key, step_key = jax.random.split(state.rng_key)
        for name, key in zip(sorted(values), split(step_key, len(values)), strict=True):
            given = with_conditioning(kwargs, followed)
            graphs, follow = (
                self.graphs(values, args, given)[name],
                self._follower(name, state, given),
            )
            log_density = partial(_log_density, self._model, args, given, values, name, follow)
            general = self._plans[name].moves is None
            update = self._general_update if general else self._gaussian_update
            positions[name], tuning, kept = update(name, graphs, log_density, state, key)
            values[name] = graphs.map(lambda prior, x: precision(x, prior), positions[name])
            followed |= follow(values[name])[0]
            tunings |= {} if tuning is None else {name: tuning}
            valid &= jnp.all(kept)
        counts = state.iteration + 1, state.warmup
        return GraphGibbsState(values, positions, valid, rng_key, tunings, *counts), followed

    def _follower(self, name: str, state: GraphGibbsState, kwargs: Any) -> Follower:
        """Once the likelihood's rows are learned, centre the effects by the data's share of all."""
        if (effects := self._plans[name].effects) is None:
            return lambda _: ({}, 0)
        white, rows = kwargs[GIBBS_SITES_KWARG][effects.site], state.tunings[name]
        weight = rows / (rows + white.size / white.shape[effects.axis])
        weight = jnp.where(state.iteration < state.warmup // 2, 0, weight)
        return effects.follower(white, state.z[name], weight)

    def _gaussian_update(
        self, name: str, graphs: Graphs, log_density: Callable, state: GraphGibbsState, key: Array
    ) -> tuple[Any, Any, Any]:
        """Given their statistics, the graphs of a plate are independent."""
        module = kernels.linked if graphs.is_linked else kernels.gibbs
        kernel = module.build_kernel(
            graphs.ordered if graphs.is_linked else self._plans[name].moves
        )

        def update(prior: Any, key: Array, position: Any, statistics: Any, tuning: Any) -> Any:
            pace = () if tuning is None else (tuning, state.iteration)
            moved, info = kernel(key, module.init(position), statistics, prior, *pace)
            if tuning is not None:
                rate = learning_rate(state.iteration, state.warmup, moved.log_det.dtype)
                tuning = adapt(tuning, moved, info.edge_estimate, prior, rate)
            return moved.position, tuning, info.positive_definite

        statistics = statistics_of(log_density, diagonals(state.z[name]))
        parts = graphs.keys(key), state.graphs[name], statistics, state.tunings.get(name)
        return graphs.map(update, *parts)

    def _general_update(
        self, name: str, graphs: Graphs, log_density: Callable, state: GraphGibbsState, key: Array
    ) -> tuple[Any, Any, Any]:
        """The graphs of a plate take turns, each given the others."""
        kernel = kernels.general.build_kernel(graphs.ordered, not self._plans[name].joins_nuts)
        # NUTS measures the entries by these rows, and learns its own metric in the later half.
        rate = learning_rate(state.iteration, state.warmup // 2, state.z[name].dtype)

        def update(
            value: Array, index: Any, prior: Any, key: Array, position: Any, rows: Array
        ) -> Any:
            (position,), info = kernel(
                key,
                kernels.general.init(position),
                lambda x: log_density(value.at[index].set(x)),
                prior,
            )
            rows += rate * (info.rows - rows)
            return value.at[index].set(precision(position, prior)), (position, rows, True)

        parts = graphs.keys(key), state.graphs[name], state.tunings[name]
        return graphs.scan(update, state.z[name], *parts)[1]

    def refresh(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: Any
    ) -> GraphGibbsState:
        """Nothing in the state depends on the other sites."""
        return state


def _log_density(
    model: Any, args: tuple, kwargs: Any, values: dict, name: str, follow: Follower, value: Array
) -> Array:
    followed, log_jacobian = follow(value)
    terms = other_terms(model, args, with_conditioning(kwargs, followed), values, name)(value)
    return sum(terms.values(), jnp.zeros((), value.dtype)) + log_jacobian


def _check_sites(trace: Any, names: list[str]) -> None:
    if others := sorted(set(names) - set(graph_sites(trace))):
        raise ValueError(f"GraphGibbs samples SparsePrecision sites only, not {others}.")
    for name in latent_sample_sites(trace):
        if name in names and trace[name]["scale"] is not None:
            raise ValueError(
                f"The graph site {name!r} must not be scaled. Sample it outside handlers.scale."
            )
        if trace[name]["infer"].get("enumerate") == "parallel":
            raise ValueError(
                f"The site {name!r} is enumerated, which GraphGibbs cannot do. Sum over it with "
                "MixtureSameFamily, or give it to a DiscreteGibbs block of numpyro.infer.Gibbs."
            )

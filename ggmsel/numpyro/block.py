"""The graph kernel as a block of NumPyro's composite Gibbs kernel."""

import copy
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import NUTS, Gibbs
from numpyro.infer.gibbs import GIBBS_SITES_KWARG, latent_sample_sites, prototype_trace
from numpyro.infer.mcmc import MCMCKernel

from ggmsel.kernels import gibbs
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import Graph, GraphPrior, initial_graph, precision_of
from ggmsel.models.graph import with_precision
from ggmsel.numpyro.distribution import SparsePrecision
from ggmsel.numpyro.likelihood import check_gaussian, other_terms, total_statistics


class GraphGibbsState(NamedTuple):
    z: dict[str, Array]  # the precisions
    graphs: dict[str, Graph]  # the same, with their hyperparameters
    positive_definite: Array  # false if rounding made the last step undo an update
    rng_key: Array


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

    ``moves`` names the extra moves to run with each sweep: "regression", "pairs", "joint".
    """

    sample_field = "z"

    def __init__(self, model: Any, *, moves: tuple[str, ...] = ()) -> None:
        self._model = self._plain_model = model
        self._moves = tuple(moves)
        gibbs.build_kernel(self._moves)  # refuse unknown moves now
        self._priors: dict[str, SparsePrecision] = {}

    @property
    def model(self) -> Any:
        return self._model

    def wrap_model(self, wrapper: Any) -> "GraphGibbs":
        wrapped = copy.copy(self)
        wrapped._model = wrapper(self._model)
        return wrapped

    def _check(
        self, names: list[str], args: tuple, kwargs: dict, x64: bool
    ) -> dict[str, SparsePrecision]:
        with jax.enable_x64(x64):
            trace = prototype_trace(self._plain_model, jax.random.key(0), args, kwargs)
            if others := sorted(set(names) - set(graph_sites(trace))):
                raise ValueError(f"GraphGibbs samples SparsePrecision sites only, not {others}.")
            values = {name: trace[name]["value"] for name in latent_sample_sites(trace)}
            for name in names:
                if trace[name]["scale"] is not None:
                    raise ValueError(f"The graph site {name!r} must not be scaled.")
                check_gaussian(
                    other_terms(self._plain_model, args, kwargs, values, name), name, values[name]
                )
        return {name: trace[name]["fn"] for name in names}

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any,
        model_args: tuple,
        model_kwargs: Any,
    ) -> GraphGibbsState:
        kwargs = dict(model_kwargs or {})
        if kwargs.pop(GIBBS_SITES_KWARG, None) is None:
            raise ValueError(
                "GraphGibbs is a block of numpyro.infer.Gibbs; use gibbs_with_nuts(model)."
            )
        # Chains may be initialised under vmap or pmap. Tracing is local to a thread, so in a
        # fresh one the checks see concrete numbers.
        with ThreadPoolExecutor(1) as pool:
            arguments = list(init_params), model_args, kwargs, jax.enable_x64.value
            self._priors = pool.submit(self._check, *arguments).result()
        precisions = {
            name: jnp.asarray(x, jnp.result_type(float)) for name, x in init_params.items()
        }
        graphs = {}
        for name, precision in precisions.items():
            prior = self._prior(name, precision)
            graphs[name] = with_precision(initial_graph(len(precision), prior), precision, prior)
        return GraphGibbsState(precisions, graphs, jnp.array(True), rng_key)

    def _prior(self, name: str, precision: Array) -> GraphPrior:
        return self._priors[name].prior_like(precision.dtype)

    def sample(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: Any
    ) -> GraphGibbsState:
        precisions, graphs, valid = dict(state.z), dict(state.graphs), jnp.array(True)
        rng_key, step_key = jax.random.split(state.rng_key)
        for name, key in zip(sorted(graphs), split(step_key, len(graphs)), strict=True):
            prior = self._prior(name, precisions[name])
            terms = other_terms(self._model, model_args, model_kwargs, precisions, name)
            statistics = total_statistics(terms, jnp.diagonal(precisions[name]))
            moved, info = gibbs.build_kernel(self._moves)(
                key, gibbs.init(graphs[name]), statistics, prior
            )
            graphs[name], precisions[name] = moved.position, precision_of(moved.position, prior)
            valid &= info.positive_definite
        return GraphGibbsState(precisions, graphs, valid, rng_key)

    def refresh(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: Any
    ) -> GraphGibbsState:
        """Nothing in the state depends on the other sites."""
        return state


def gibbs_with_nuts(model: Any, *, moves: tuple[str, ...] = (), **nuts_options: Any) -> Gibbs:
    """A kernel for ``MCMC``: `GraphGibbs` on every graph site and NUTS on all the others."""
    return Gibbs(
        [(GraphGibbs(model, moves=moves), graph_sites), (NUTS(model, **nuts_options), None)]
    )

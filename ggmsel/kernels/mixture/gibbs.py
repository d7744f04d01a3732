"""One full iteration for a finite or Dirichlet-process mixture of graphs."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ggmsel.hardware import each, full_precision, on_host
from ggmsel.kernels import gibbs
from ggmsel.kernels.base import GraphState, as_algorithm
from ggmsel.kernels.mixture import labels as label_moves
from ggmsel.kernels.mixture.bridge import precision_and_log_det
from ggmsel.kernels.mixture.means import draw_mean, draw_mean_precision, graph_statistics
from ggmsel.kernels.mixture.split_merge import split_or_merge
from ggmsel.kernels.tools.linalg import invert
from ggmsel.kernels.tools.loops import only_if
from ggmsel.kernels.tools.metropolis import log_walk
from ggmsel.kernels.tools.randomness import fold_in, split, uniforms
from ggmsel.kernels.tuning import Tuning, initial_tuning
from ggmsel.models.densities import Gamma, InverseGamma
from ggmsel.models.graph import Statistics, precision_of
from ggmsel.models.mixture import (
    FiniteMixture,
    Mixture,
    MixturePrior,
    Moments,
    cluster_moments,
    cluster_sizes,
    concentration_of,
    log_label_prior,
    mean_precision_of,
    row_log_likelihoods,
)

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

__all__ = ["MixtureInfo", "MixtureState", "as_top_level_api", "build_kernel", "init"]

BRIDGE_SWEEPS = 18


class MixtureState(NamedTuple):
    """A position with what is known about each slot's correlation matrix.

    Attributes:
        position: A `models.Mixture`.
        inverses, log_dets: Those of each slot's correlation matrix.
    """

    position: Mixture
    inverses: Array
    log_dets: Array

    @property
    def components(self) -> GraphState:
        return GraphState(self.position.graphs, self.inverses, self.log_dets)


class MixtureInfo(NamedTuple):
    """What happened in an iteration.

    Attributes:
        log_likelihood: That of the rows under their new labels.
        jumps: The number of splits and merges that were accepted.
        positive_definite: False if rounding lost positive definiteness, so that the step was
            undone.
    """

    log_likelihood: Array
    jumps: Array
    positive_definite: Array


class Schedule(NamedTuple):
    """What an iteration does besides its Gibbs updates."""

    attempts: Array | int = 1  # bridged moves, each of which costs twice the bridge's sweeps
    doubt: Array | None = None  # each row's chance that an attempt is to move it alone
    iteration: Array | None = None  # given its number, the graphs' moves run at their own rates
    empty_slots: Array | bool = True  # whether the graphs of slots without rows are updated


def with_components(position: Mixture, components: GraphState) -> MixtureState:
    return MixtureState(position._replace(graphs=components.position), *components[1:])


def init(position: Mixture) -> MixtureState:
    """Return the `MixtureState` of a ``position``, at the cost of an inversion for each slot."""
    return with_components(position, each(gibbs.init, position.graphs))


def tuning_for(statistics: Statistics) -> Tuning:
    """Slots change their rows, so they cannot adapt. Ample rows show collinear scales unshrunk."""
    (scatter, dof), tuning = statistics, initial_tuning(statistics)
    strength = len(scatter) * jnp.minimum(len(scatter) / (dof + 1), 1) ** 3
    shrunk = (scatter + strength * jnp.diag(jnp.diagonal(tuning.covariance))) / (dof + strength)
    return tuning._replace(covariance=shrunk, scales=jnp.sqrt(jnp.diagonal(invert(shrunk)[0])))


def update_shared(rng_key: Array, position: Mixture, prior: MixturePrior) -> Mixture:
    """The finite mixture's ``inv(B)``, or the process's concentration if it is learned."""
    if isinstance(prior.clusters, FiniteMixture) and prior.kinship is None:
        precision = draw_mean_precision(rng_key, position.means, prior.clusters)
        return position._replace(mean_precision=precision)
    if not isinstance(spec := prior.clusters.concentration, Gamma):
        return position
    sizes = cluster_sizes(position.labels, len(position.means))
    concentration = log_walk(
        lambda value: spec.log_kernel(value) + log_label_prior(sizes, value, prior),
        position.concentration,
        1.0,
        uniforms(rng_key, (4, 2), position.means.dtype),
    )
    return position._replace(concentration=concentration)


def build_kernel(
    moves: tuple[str, ...] = (),
    bridge_sweeps: int | None = BRIDGE_SWEEPS,
    hold_graphs: bool = False,
) -> Callable[..., tuple[MixtureState, MixtureInfo]]:
    """Build the iteration.

    For Student-t rows the kernel takes their ``weights``, their ``degrees`` and any factor
    ``scores``. It draws the labels with the weights integrated out, so the caller must redraw those
    next.

    Args:
        moves: The extra moves to run before each sweep, among "regression", "pairs" and "joint".
        bridge_sweeps: The number of sweeps within a move that splits or merges clusters. With None
            there is no such move.
        hold_graphs: Draw only the means, the labels and what the clusters share.

    Returns:
        ``kernel(rng_key, state, rows, prior)``.
    """
    update_graph = gibbs.build_kernel(moves)

    @full_precision
    def kernel(
        rng_key: Array,
        state: MixtureState,
        rows: Array,
        prior: MixturePrior,
        schedule: Schedule | None = None,
        weights: Array | None = None,
        degrees: Array | None = None,
        scores: Array | None = None,
    ) -> tuple[MixtureState, MixtureInfo]:
        if isinstance(prior.graph.noise_variance, InverseGamma):
            raise ValueError("a mixture has no noise variance to learn: fix noise_variance")
        attempts, doubt, iteration, empty_slots = schedule or Schedule()
        jump_key, slot_key, shared_key, label_key = split(rng_key, 4)
        position, slots = state.position, len(state.log_dets)
        shared, concentration = (
            mean_precision_of(position, prior),
            concentration_of(position, prior),
        )

        def jump(
            turn: Array, carry: tuple[Array, GraphState, Array]
        ) -> tuple[Array, GraphState, Array]:
            labels, components, accepted = split_or_merge(
                fold_in(jump_key, turn),
                *carry[:2],
                rows,
                prior,
                concentration,
                shared,
                bridge_sweeps or 0,
                doubt,
                weights,
            )
            return labels, components, carry[2] + accepted.astype(jnp.int32)

        labels, components, jumps = position.labels, state.components, jnp.zeros((), jnp.int32)
        if slots > 1 and bridge_sweeps is not None:
            with on_host():
                labels, components, jumps = lax.fori_loop(
                    0, attempts, jump, (labels, components, jumps)
                )

        def summarise(slot: Array) -> tuple[Moments, Array]:
            members = labels == slot
            moments = only_if(
                members.any(),
                lambda _: cluster_moments(rows, members, weights, prior.kinship),
                cluster_moments(rows[:1], members[:1], None, prior.kinship),  # of an empty slot
            )
            return moments, members.any()

        def update_slot(inputs: tuple[Array, GraphState, Moments, Array]) -> tuple[Any, ...]:
            key, component, moments, occupied = inputs
            first_key, graph_key, mean_key = split(key, 3)

            def update(_: object) -> tuple[GraphState, Array]:
                precision = precision_of(component.position, prior.graph)
                statistics = graph_statistics(first_key, moments, precision, shared)
                tuning = tuning_for(statistics) if moves else None
                new, info = update_graph(
                    graph_key, component, statistics, prior.graph, tuning, iteration
                )
                return new, info.positive_definite

            # This is exact because it depends only on the labels, which the update leaves alone.
            wanted, valid = occupied | empty_slots, jnp.array(True)
            if not hold_graphs:
                component, valid = only_if(wanted, update, (component, valid))
            precision, log_det = precision_and_log_det(component, prior.graph)
            mean = draw_mean(mean_key, moments, precision, shared)
            return component, mean, precision, log_det, valid

        inputs = split(slot_key, slots), components, *each(summarise, jnp.arange(slots))
        with on_host():
            components, means, precisions, log_dets, valid = each(update_slot, inputs)
        fits = each(
            lambda own: row_log_likelihoods(rows, own[0], own[1], own[2], degrees, scores),
            (means, precisions, log_dets),
        )
        position = update_shared(shared_key, position._replace(labels=labels, means=means), prior)
        labels = label_moves.relabel(label_key, position, fits.T, prior)
        log_likelihood = jnp.take_along_axis(fits, labels[None, :], axis=0).sum()
        state = with_components(position._replace(labels=labels), components)
        return state, MixtureInfo(log_likelihood, jumps, valid.all())

    return kernel


def as_top_level_api(
    rows: Array,
    prior: MixturePrior,
    moves: tuple[str, ...] = (),
    bridge_sweeps: int = BRIDGE_SWEEPS,
) -> "SamplingAlgorithm":
    """The mixture sampler as a BlackJAX algorithm; every step tries one bridged move.

    Args:
        rows: An array (rows, p).
        prior: A `models.MixturePrior`.
        moves: The extra moves to run before each sweep, among "regression", "pairs" and "joint".
        bridge_sweeps: The number of sweeps within a move that splits or merges clusters.

    Returns:
        An algorithm whose ``step`` returns the new state and a `MixtureInfo`.

    Example:
        >>> process = models.MixturePrior(prior, models.DirichletProcess(jnp.array(1.0)))
        >>> sampler = kernels.mixture.as_top_level_api(jax.random.normal(key, (50, 3)), process)
        >>> graphs = jax.tree.map(lambda x: jnp.stack([x, x]), start)
        >>> labels, means = jnp.zeros(50, jnp.int32), jnp.zeros((2, 3))
        >>> state = sampler.init(models.Mixture(labels, graphs, means, jnp.eye(3), jnp.array(1.0)))
        >>> state, info = jax.jit(sampler.step)(key, state)
        >>> state.position.labels.shape
        (50,)
    """
    return as_algorithm(init, build_kernel(moves, bridge_sweeps), rows, prior)

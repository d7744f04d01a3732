"""Start exact chains from an approximation."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ggmsel.draws.diagnostics import superchains
from ggmsel.draws.graph import evenly, symmetric
from ggmsel.draws.trace import SPARSE
from ggmsel.kernels.moves import choose_moves
from ggmsel.models import Beta, Graph, GraphPrior
from ggmsel.models.hubs import Hubs
from ggmsel.models.linked import with_values
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling.approximate.outcome import Approximation
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.hyperparameters import structure_states
from ggmsel.sampling.linked import LinkedJob
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.single import SingleJob

_LEAST_EIGENVALUE = 0.02  # of a linked group's correlation matrix at the start


def _matrices(entries: Any, size: int) -> np.ndarray:
    """A stack of matrices, from one draw's sparse row of their entries."""
    return symmetric(entries.toarray().reshape(-1, size * (size - 1) // 2), size, 1.0)


def _with_hyperparameters(graph: Graph, prior: GraphPrior, store: Any, draw: int) -> Graph:
    graph = graph._replace(slab_scale=store["slab_scale"][0, draw].copy())
    if not isinstance(prior.inclusion, Beta | Hubs):
        return graph
    own: Any = {name: store[name][:, [draw]] for name in store.names if name not in SPARSE}
    states = structure_states(own, prior, graph.scales.shape[-1], 1)
    return graph._replace(inclusion=jax.tree.map(lambda x: np.asarray(x[0]), states))


def _started(chain: Any, approximation: Approximation, draw: int) -> Any:
    job, store = approximation.job, approximation.traces[0].draws
    prior, size = job.prior, job.data.size
    scales = np.vstack([x.draws["scales"][0, draw] for x in approximation.traces])
    correlation = _matrices(store["correlation"][[draw]], size)
    if isinstance(job, MixtureJob):  # a process has more slots than the approximation has clusters
        graphs, own = chain.mixture.graphs, job.inputs.prior.graph
        scales = np.minimum(scales * np.sqrt(own.noise_variance), 0.9 * own.max_scale)
        graphs.correlation[: len(scales)], graphs.scales[: len(scales)] = correlation, scales
        labels = store["labels"][0, draw].astype(np.int32)
        return chain._replace(mixture=chain.mixture._replace(labels=labels))
    scales *= np.sqrt(prior.noise_variance)
    if not isinstance(job, LinkedJob):
        graph = chain.graph._replace(correlation=correlation[0], scales=scales[0])
        return chain._replace(graph=_with_hyperparameters(graph, prior, store, draw))
    # One factor shrinks every group's edges, which keeps their ties.
    tied: Any = np.vstack([_matrices(-x.edgewise[[draw]], size) for x in approximation.graphs])
    factor = min((1 - _LEAST_EIGENVALUE) / max(1 - np.linalg.eigvalsh(tied).min(), 1e-9), 1)
    tied = np.where(np.eye(size, dtype=bool), 1, factor * tied)
    graphs = _with_hyperparameters(chain.linked.graphs._replace(scales=scales), prior, store, draw)
    share = np.asarray(store["differing_share"][0, draw])
    position = chain.linked._replace(graphs=graphs, common=tied[0], differing=share)
    return chain._replace(linked=with_values(position, tied, tied))


def exact_start(approximation: Approximation, draws: int) -> Run:
    """A run of the exact sampler, each of whose chains starts at a draw of the approximation."""
    job: Any = approximation.job
    job, moves = replace(job, settings=replace(job.settings, draws=draws)), None
    if isinstance(job, SingleJob):  # which would otherwise approximate a wide table again
        automatic = job.settings.sampler == "auto"
        moves = choose_moves(rough_look(job.data)[1], job.inputs.prior) if automatic else ()
    run = job.start(moves)
    starts = superchains(len(run.chains))
    chosen = np.resize(evenly(approximation.traces[0].length, starts), starts)
    chosen = np.repeat(chosen, len(run.chains) // starts)
    run.chains = [_started(x, approximation, y) for x, y in zip(run.chains, chosen, strict=True)]
    return run

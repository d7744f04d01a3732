"""The expected scatter of each cluster of a mixture, which is found as that of one table is.

The sweeps are the exact sampler's own iterations, with the graphs held at their mean precisions.
They start from the best mode of the search, whose number of clusters stays fixed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ggmsel.approximation import Means
from ggmsel.approximation.programs import call
from ggmsel.draws.trace import Record
from ggmsel.errors import DataError
from ggmsel.kernels.mixture.rows import adjusted_rows
from ggmsel.kernels.tools.randomness import split
from ggmsel.models import Statistics
from ggmsel.models.mixture import cluster_moments, statistics_about
from ggmsel.rows.margins.ranks import latent_quantiles
from ggmsel.sampling.approximate.rows import OF_THE_GRAPH, SWEEPS, Expectation, absorb
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.sampler import Chain, Inputs, MixtureSampler

_FEWEST_ROWS = 10  # of a cluster. The cavities are right only to first order in one over this
_HELD_STEPS = 4  # in which the rows keep their labels while the graphs form


def with_clusters(job: MixtureJob, count: int) -> MixtureJob:
    """The finite mixture that stands for the job, which may be a Dirichlet process."""
    concentration = job.settings.concentration if job.settings.finite else None
    changes: Any = {"slots": count, "finite": True, "concentration": concentration, "chains": 1}
    return replace(job, settings=replace(job.settings, **changes))


def _finite(job: MixtureJob) -> MixtureJob:
    """A process gets the best of its search's partitions that has no tiny cluster."""
    if job.settings.finite:
        return with_clusters(job, job.settings.slots)
    partitions = [np.unique_inverse(x.labels)[1] for x in job.survey.modes]
    labels = next((x for x in partitions if np.bincount(x).min() >= _FEWEST_ROWS), partitions[0])
    data = replace(job.data, start_labels=labels)
    return with_clusters(replace(job, data=data), int(labels.max()) + 1)


def _statistics(chain: Chain, position: Any, inputs: Inputs, centred: bool = False) -> Statistics:
    """Each cluster's, around its drawn mean or, if ``centred``, around its rows' average."""
    rows = adjusted_rows(inputs.rows, chain.latent, chain.effects)

    def of_slot(own: tuple[Array, Array]) -> Statistics:
        members = position.labels == own[0]
        moments = cluster_moments(rows, members, chain.latent.weights, chain.pooled)
        return statistics_about(moments, moments.total / moments.weight if centred else own[1])

    return lax.map(of_slot, (jnp.arange(len(position.means)), position.means))


def first_expectations(chain: Chain, inputs: Inputs) -> list[Expectation]:
    each = zip(*_statistics(chain, chain.mixture, inputs, centred=True), strict=True)
    return [Expectation.of(Statistics(*x), inputs.rows, chain.latent) for x in each]


def refresh(
    rng_key: Array,
    chain: Chain,
    expectations: Sequence[Expectation],
    means: Sequence[Means],
    iteration: Array,
    inputs: Inputs,
    sampler: MixtureSampler,
) -> tuple[Chain, list[Expectation], Record]:
    """As `rows.refresh`, for all the clusters at once."""
    graphs = chain.mixture.graphs
    noise: Any = inputs.prior.graph.noise_variance  # which a mixture holds fixed
    graphs = graphs._replace(
        correlation=jnp.stack([x.correlation for x in means]).astype(float),
        scales=jnp.stack([x.scales for x in means]) * jnp.sqrt(noise),
    )
    warmup = jnp.where(iteration <= _HELD_STEPS, 3, 0)  # whose first third holds the labels

    def sweep(carry: tuple[Chain, Statistics, Any], key: Array) -> tuple[tuple, Record]:
        old, total, _ = carry
        state, record = sampler.step(key, old, inputs, jnp.int32(0), warmup)
        for name in OF_THE_GRAPH:
            del record.draw[name]
        new = _statistics(state, state.mixture.position, inputs)
        step = inputs.rows.cells(state.latent) - inputs.rows.cells(old.latent)
        return (state, Statistics(total[0] + new[0], total[1] + new[1]), step), record

    state = sampler.open(chain._replace(mixture=chain.mixture._replace(graphs=graphs)))
    nothing = Statistics(0 * graphs.correlation, jnp.zeros(len(means)))
    start = state, nothing, jnp.zeros_like(inputs.rows.values)
    (state, total, step), records = lax.scan(sweep, start, split(rng_key, SWEEPS))
    chain, updated = sampler.close(state), []
    for slot, (old, own) in enumerate(zip(expectations, means, strict=True)):
        new = Statistics(total.scatter[slot] / SWEEPS, total.dof[slot] / SWEEPS)
        members = 1.0 * (chain.mixture.labels == slot)
        moves = own.correlation @ (step * own.scales[:, None])
        updated.append(absorb(old, new, 1.0, moves, members, chain.latent, iteration))
    return chain, updated, records


class ExpectedClusters:
    """The rows of a mixture, with an expectation for each cluster. See `rows.ExpectedRows`."""

    varies = True

    def __init__(self, job: MixtureJob) -> None:
        self.job = _finite(job)
        self.prior, run = self.job.inputs.prior.graph, self.job.start()
        [self.chain], sampler = run.chains, run.sampler
        assert isinstance(sampler, MixtureSampler)
        self._sampler = replace(sampler, moves=(), hold_graphs=True)
        sizes = np.bincount(self.chain.mixture.labels, minlength=self.job.settings.slots)
        if sizes.min() < _FEWEST_ROWS:
            raise DataError(
                f"The best partition has a cluster of only {sizes.min()} rows, and the "
                f"approximation needs {_FEWEST_ROWS}. Ask for fewer components, or use "
                "method='mcmc'."
            )
        self.expectations = call(first_expectations, self.chain, self.job.inputs)

    def sweep(self, key: Any, means: Sequence[Means], iteration: float) -> Record:
        given = self.chain, self.expectations, means, np.float64(iteration), self.job.inputs
        self.chain, self.expectations, records = call(refresh, key, *given, sampler=self._sampler)
        return records

    def findings(self) -> dict[str, np.ndarray]:
        """What a mixture's result needs besides the draws."""
        data, chain = self.job.data, self.chain
        assert chain.pooled is not None
        found = {"modes": chain.modes, "borrowed_rows": chain.pooled.borrowed.dof}
        if not data.margin.has_scale:
            found["latent_quantiles"] = latent_quantiles(data, [np.asarray(chain.latent.values)])
        return {name: np.asarray(x) for name, x in found.items()}

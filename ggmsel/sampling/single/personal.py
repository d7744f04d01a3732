"""One iteration of a chain in which each person has their own lags and graph."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ggmsel.draws.trace import Record
from ggmsel.kernels.personal import PersonalModel
from ggmsel.sampling.single.sampler import Chain, Inputs, SingleSampler


@dataclass(frozen=True)
class PersonalSampler(SingleSampler):
    """The chain's graph is the population's, which the people's graphs vary around."""

    def step(
        self, rng_key: Array, state: Chain, inputs: Inputs, iteration: Array, warmup: Array
    ) -> tuple[Chain, Record]:
        model, prior = inputs
        assert isinstance(model, PersonalModel)
        graph, latent, info, valid = model.step(rng_key, state.graph, state.latent, prior)
        record = self.units.record(graph, graph.position, prior, None, info)
        edges = (graph.position.correlation != 0).astype(graph.log_det.dtype)
        record.totals.update(edges=edges, undone=(~valid).astype(jnp.int32))
        return Chain(graph, latent), record

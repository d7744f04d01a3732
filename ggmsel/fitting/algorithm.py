"""The chain of any model as a BlackJAX algorithm, with its joint log density."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ggmsel.kernels.base import SamplingAlgorithm, as_algorithm
from ggmsel.sampling.control.run import Run


class ModelState(NamedTuple):
    position: Any
    carried: Any  # the position with what the kernels keep beside it, such as an inverse
    iteration: Array


def _as_arrays(tree: Any) -> Any:
    if not jax.config.values["jax_enable_x64"]:
        raise ValueError(
            "A model's kernel and log density need double precision. First call "
            "jax.config.update('jax_enable_x64', True)."
        )
    return jax.tree.map(jnp.asarray, tree)


def initial_position(run: Run) -> Any:
    return _as_arrays(run.chains[0])


def log_density(run: Run) -> Callable[[Any], Array]:
    return partial(run.sampler.log_density, inputs=_as_arrays(run.job.inputs))


def kernel(run: Run, warmup: int) -> SamplingAlgorithm:
    sampler, inputs = run.sampler, _as_arrays(run.job.inputs)

    def init(position: Any) -> ModelState:
        return ModelState(position, sampler.open(position), jnp.int32(0))

    def step(rng_key: Array, state: ModelState) -> tuple[ModelState, dict[str, Array]]:
        carried, record = sampler.step(
            rng_key, state.carried, inputs, state.iteration, jnp.int32(warmup)
        )
        return ModelState(sampler.close(carried), carried, state.iteration + 1), record.draw

    return as_algorithm(init, step)

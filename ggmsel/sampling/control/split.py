"""Run chains whose rows are on an accelerator, while the host sweeps their graphs.

Between two programs of a `Partition`, an array moves only if the next one reads it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from ggmsel.compiling import compiled_for
from ggmsel.sampling.control.partition import Partition, Program, partition
from ggmsel.sampling.control.stretch import Span, Stretch

InThreads = Callable[[Any, Sequence[Any], Any], list[Any]]  # like `map_chains`, on the host


class _Array:
    """A value that is on the host, on the accelerator or on both."""

    def __init__(self, value: Any, on_host: bool = True) -> None:
        self.copies = {on_host: value}


def _fetch(arrays: list[_Array], on_host: bool, accelerator: Any) -> list[Any]:
    """The values on one side. All that must cross does so together, which is one wait."""
    absent = [x for x in arrays if on_host not in x.copies]
    values = [x.copies[not on_host] for x in absent]
    moved = jax.device_get(values) if on_host else jax.device_put(values, accelerator)
    for array, value in zip(absent, moved, strict=True):
        array.copies[on_host] = value
    return [x.copies[on_host] for x in arrays]


def _stacked(chains: Sequence[Any]) -> list[np.ndarray]:
    return [np.stack(leaves) for leaves in zip(*map(jax.tree.leaves, chains), strict=True)]


def _by_chain(leaves: list[np.ndarray], chains: int) -> list[list[np.ndarray]]:
    return [[x[chain] for x in leaves] for chain in range(chains)]


def partition_of(stretch: Stretch, owned: Any, span: Span) -> Partition:
    """The programs of an iteration of a chain like this one."""
    under_way = jax.eval_shape(stretch.begin, owned, span)
    return partition(stretch.iterate, under_way, (span, np.int32(0)))


def run_split(
    stretch: Stretch, owned: Sequence[Any], span: Span, accelerator: Any, in_threads: InThreads
) -> list[Any]:
    """``[stretch(x, span) for x in owned]``. The host must be the default device."""
    parts, chains = partition_of(stretch, owned[0], span), len(owned)
    begun = in_threads(stretch.begin, owned, span)

    def run(program: Program, arrays: dict[Any, _Array]) -> list[Any]:
        wanted = [arrays[x] for x in program.owned + program.shared]
        values = _fetch(wanted, program.on_host, accelerator)
        own, shared = values[: len(program.owned)], values[len(program.owned) :]
        if program.on_host:
            return _stacked(in_threads(program, _by_chain(own, chains), shared))
        with jax.default_device(accelerator):
            return compiled_for(program, own, shared)(own, shared)

    def result(atom: Any, arrays: dict[Any, _Array]) -> _Array:
        if isinstance(atom, Literal):
            return _Array(np.full(chains, atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        return arrays[atom]

    state, common = map(_Array, _stacked(begun)), [*map(_Array, jax.tree.leaves(span))]
    constants = {variable: _Array(np.asarray(x)) for variable, x in parts.constants.items()}
    for index in range(span.length):
        given = [*state, *common, _Array(np.int32(index))]
        arrays = constants | dict(zip(parts.owned + parts.shared, given, strict=True))
        for program in parts.programs:
            values = (_Array(x, program.on_host) for x in run(program, arrays))
            arrays.update(zip(program.results, values, strict=True))
        state = [result(x, arrays) for x in parts.results]  # type: ignore[assignment]
    leaves, structure = _fetch(list(state), True, accelerator), jax.tree.structure(begun[0])
    ended = [jax.tree.unflatten(structure, x) for x in _by_chain(leaves, chains)]
    return in_threads(stretch.end, ended, None)

"""Cut one chain's function into programs for the host and programs for an accelerator.

The function is traced once. Each run of operations that is marked `hardware.on_host` becomes a
program for one chain, and each run between those becomes a program for all the chains together.
No sampler is therefore written twice, and its draws do not depend on where it runs.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import jax
from jax.extend.core import Jaxpr, JaxprEqn, Var, jaxprs_in_params

from ggmsel.hardware import HOST_SCOPE, for_accelerator, splitting


def _is_marked(equation: JaxprEqn) -> bool:
    return HOST_SCOPE in str(equation.source_info.name_stack)


def _variables(atoms: Any) -> list[Var]:
    """Those that are not literal numbers, once each and in order."""
    return list(dict.fromkeys(x for x in atoms if isinstance(x, Var)))


def _is_key(variable: Any) -> bool:
    return jax.dtypes.issubdtype(variable.aval.dtype, jax.dtypes.prng_key)


def _shape(variable: Any) -> jax.ShapeDtypeStruct:
    value = jax.ShapeDtypeStruct(variable.aval.shape, variable.aval.dtype)
    return jax.eval_shape(jax.random.key_data, value) if _is_key(variable) else value


def _nested(equations: Any, trips: int = 1) -> Iterator[tuple[JaxprEqn, int]]:
    """Every operation and how often it runs, where a loop of unknown length counts as one trip."""
    for equation in equations:
        yield equation, trips
        length = equation.params["length"] if equation.primitive.name == "scan" else 1
        for inner in jaxprs_in_params(equation.params):
            yield from _nested(inner.eqns, trips * length)


@dataclass(frozen=True, eq=False)
class Program:
    """A function of what the chains own and of what they share. Keys cross as their words.

    On the host it takes one chain, and on the accelerator it takes them all along a first axis.
    """

    on_host: bool
    jaxpr: Jaxpr
    owned: list[Var]
    shared: list[Var]
    results: list[Var]

    @property
    def shapes(self) -> tuple[list[Any], ...]:
        """Those of one chain's arguments."""
        return tuple([_shape(x) for x in own] for own in (self.owned, self.shared))

    def _of_one_chain(self, owned: list[Any], shared: list[Any]) -> list[Any]:
        arguments = [
            jax.random.wrap_key_data(value, impl="threefry2x32") if _is_key(variable) else value
            for variable, value in zip(self.owned + self.shared, [*owned, *shared], strict=True)
        ]
        results = zip(self.results, jax.core.eval_jaxpr(self.jaxpr, (), *arguments), strict=True)
        return [jax.random.key_data(value) if _is_key(x) else value for x, value in results]

    def __call__(self, owned: list[Any], shared: list[Any]) -> list[Any]:
        if self.on_host:
            return self._of_one_chain(owned, shared)
        with for_accelerator(True):
            return jax.vmap(self._of_one_chain, (0, None))(owned, shared)


@dataclass(frozen=True, eq=False)
class Partition:
    """``function(owned, shared)``, which returns the like of ``owned``, as a list of programs."""

    programs: list[Program]
    owned: list[Var]
    shared: list[Var]
    constants: dict[Var, Any]
    results: list[Any]  # variables or literal numbers

    def _on_accelerator(self) -> Iterator[tuple[JaxprEqn, int]]:
        return _nested(x for own in self.programs if not own.on_host for x in own.jaxpr.eqns)

    @property
    def operations(self) -> int:
        """How many the accelerator runs in turn, before the compiler fuses them."""
        return sum(trips for _, trips in self._on_accelerator())

    @property
    def is_clean(self) -> bool:
        """False if marked work lies within a loop, which keeps it on the accelerator."""
        return not any(_is_marked(equation) for equation, _ in self._on_accelerator())

    @property
    def longest_on_host(self) -> int:
        """The longest axis of any array that the host reads, besides the code's own constants."""
        read = {x for own in self.programs if own.on_host for x in own.owned + own.shared}
        read -= set(self.constants)
        return max((length for x in read for length in _shape(x).shape), default=0)


def partition(function: Callable[[Any, Any], Any], owned: Any, shared: Any) -> Partition:
    """Cut the function for arguments of these shapes. It must be hashable and long-lived."""
    leaves, structure = jax.tree.flatten((owned, shared))
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(jax.typeof, leaves))
    return _partition(function, structure, shapes)


@functools.lru_cache(maxsize=16)
def _partition(function: Callable[..., Any], structure: Any, shapes: tuple[Any, ...]) -> Partition:
    arguments = jax.tree.unflatten(structure, shapes)
    with splitting():
        traced = jax.make_jaxpr(function)(*arguments)
    whole, count = traced.jaxpr, len(jax.tree.leaves(arguments[0]))
    inputs, constants = list(whole.invars), dict(zip(whole.constvars, traced.consts, strict=True))
    common, wanted, needed = {*inputs[count:], *constants}, set(_variables(whole.outvars)), []
    for equation in reversed(whole.eqns):  # what nothing reads need not cross
        if wanted.intersection(equation.outvars):
            needed.append(equation)
            wanted.update(_variables(equation.invars))

    programs: list[Program] = []
    wanted = set(_variables(whole.outvars))
    for on_host, run in groupby(needed, _is_marked):  # from the last to the first
        equations = list(run)[::-1]
        made = _variables(x for equation in equations for x in equation.outvars)
        read = _variables(x for equation in equations for x in equation.invars)
        read = sorted(set(read).difference(made), key=read.index)
        own, others = ([x for x in read if (x in common) is flag] for flag in (False, True))
        results = [x for x in made if x in wanted]
        jaxpr = Jaxpr([], own + others, results, equations, debug_info=_unnamed(whole))
        programs.insert(0, Program(on_host, jaxpr, own, others, results))
        wanted.update(read)
    return Partition(programs, inputs[:count], inputs[count:], constants, list(whole.outvars))


def _unnamed(jaxpr: Jaxpr) -> Any:
    return jaxpr.debug_info._replace(arg_names=None, result_paths=None)

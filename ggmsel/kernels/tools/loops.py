"""Make sequential loops cheap on a CPU."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, subjaxprs

Result = TypeVar("Result")

_NEEDS_HINT = jax.__version_info__[:2] == (0, 10)  # by 0.12 XLA fuses such loops unasked
_LIBRARY_REDUCTION = 4096  # from this many elements XLA hands a reduction to a library
_LIBRARY_CALLS = ("scatter", "sort", "cholesky", "triangular_solve", "rng")


def _fusible(jaxpr: Jaxpr) -> bool:
    """Whether XLA can emit every operation inline."""
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        shapes = [getattr(variable.aval, "shape", ()) for variable in equation.invars]
        if (
            name.startswith(_LIBRARY_CALLS)
            or (name.startswith("reduce") and math.prod(shapes[0]) >= _LIBRARY_REDUCTION)
            or (name == "dot_general" and min(map(len, shapes)) > 1)
        ):
            return False
    return all(map(_fusible, subjaxprs(jaxpr)))


def fused(loop: Callable[..., Result], *arguments: Any) -> Result:
    """Call ``loop``, asking XLA's CPU backend to compile it as a single routine.

    XLA otherwise dispatches each small operation of a loop body separately. The request
    changes the speed alone. It is dropped for a loop that calls into a library, and under
    `vmap`, which turns indexed writes into scatters.
    """
    if not _NEEDS_HINT:
        return loop(*arguments)
    from jax.experimental.xla_metadata import set_xla_metadata  # later versions may move it

    jaxpr, shapes = jax.make_jaxpr(loop, return_shape=True)(*arguments)
    if not _fusible(jaxpr.jaxpr):
        return loop(*arguments)

    def plain(constants: list[Array], leaves: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(jaxpr.jaxpr, constants, *leaves)

    def touching(constants: list[Array], leaves: list[Array]) -> tuple[list[Array], list[Array]]:
        return plain(constants, leaves), [jnp.ravel(x)[:1].copy() for x in (*constants, *leaves)]

    def hinted(constants: list[Array], leaves: list[Array]) -> list[Array]:
        # XLA aborts on a routine with an unused argument, so each is read and the reads are kept.
        # The barrier stops it from copying a constant argument in, which would leave that unused.
        (first, *rest), touched = jax.jit(touching)(*lax.optimization_barrier((constants, leaves)))
        first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(([first, *rest], touched))[0]

    @jax.custom_batching.custom_vmap
    def call(constants: list[Array], leaves: list[Array]) -> list[Array]:
        return lax.platform_dependent(constants, leaves, cpu=hinted, default=plain)

    @call.def_vmap
    def call_batched(size: int, batched: Any, *inputs: Any) -> tuple[list[Array], list[bool]]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
        outputs = jax.vmap(plain, in_axes=axes, axis_size=size)(*inputs)
        return outputs, [True] * len(outputs)

    outputs = call(list(jaxpr.consts), jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def in_place(update: Callable[[Result], Result], matrix: Result, wanted: Array) -> Result:
    """An elementwise ``update(matrix)`` if ``wanted``, without a copy of the matrix or matrices.

    Where the update uses vectors read from the matrix, XLA merges those reads into it and must
    then copy. A loop of at most one trip keeps them apart, provided ``wanted`` is no constant.
    """
    return lax.while_loop(
        lambda carry: carry[0], lambda carry: (~carry[0], update(carry[1])), (wanted, matrix)
    )[1]


@jax.custom_batching.custom_vmap
def _in_any_chain(flag: Array) -> Array:
    return flag


@_in_any_chain.def_vmap
def _in_any_chain_batched(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return _in_any_chain(jnp.any(flags)), False


@jax.custom_batching.custom_vmap
def _where_wanted(wanted: Array, new: list[Array], old: list[Array]) -> list[Array]:
    return new  # a chain on its own gets here only if it wants the new values


@_where_wanted.def_vmap
def _where_wanted_batched(size: int, batched: Any, *inputs: Any) -> tuple[Any, list[bool]]:
    def choose(wanted: Array, new: list[Array], old: list[Array]) -> list[Array]:
        return [jnp.where(wanted, *pair) for pair in zip(new, old, strict=True)]

    axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
    outputs = jax.vmap(choose, in_axes=axes, axis_size=size)(*inputs)
    return outputs, [True] * len(outputs)


def only_if(wanted: Array, update: Callable[[Result], Result], value: Result) -> Result:
    """``update(value)`` if ``wanted``, and otherwise ``value``.

    Under `vmap`, `lax.cond` always runs both branches. This runs only if some chain wants it.
    """

    def updated() -> Result:
        old, structure = jax.tree.flatten(value)
        new = _where_wanted(wanted, jax.tree.leaves(update(value)), old)
        return jax.tree.unflatten(structure, new)

    return lax.cond(_in_any_chain(wanted), updated, lambda: value)


def while_with_scratch(
    condition: Callable[[Result], Array],
    body: Callable[[Result], Result],
    start: Result,
    scratch: Callable[[Result], Array],
) -> Result:
    """`lax.while_loop` whose state holds a large array, ``scratch(state)``, that `vmap` leaves be.

    Under `vmap`, every chain makes trips until the last has finished, and each trip copies the
    whole state so as to undo the trips too many. Here the scratch array is neither copied nor
    restored, so such a trip must write nothing there that is read later.
    """

    def trip(state: Result) -> Result:
        moved = body(state)
        (new, structure), old = jax.tree.flatten(moved), jax.tree.leaves(state)
        place = next(index for index, leaf in enumerate(new) if leaf is scratch(moved))
        large, _ = new.pop(place), old.pop(place)
        new = _where_wanted(condition(state), new, old)
        return jax.tree.unflatten(structure, [*new[:place], large, *new[place:]])

    return lax.while_loop(lambda state: _in_any_chain(condition(state)), trip, start)


def take(array: Array, index: Array, axis: int = 0) -> Array:
    """``array[index]`` for an index known to be in range."""
    return lax.dynamic_index_in_dim(
        array, index, axis, keepdims=False, allow_negative_indices=False
    )


def put(array: Array, index: Array, value: Array, axis: int = 0) -> Array:
    """``array.at[index].set(value)`` without a scatter."""
    return lax.dynamic_update_index_in_dim(array, value, index, axis, allow_negative_indices=False)


def first_after(mask: Array, after: Array | int) -> Array:
    """The first true place beyond ``after``, or the length if there is none."""
    entries = jnp.arange(len(mask), dtype=jnp.int32)
    return jnp.min(jnp.where(mask & (entries > after), entries, len(mask)))


def diagonal_of(matrix: Array) -> Array:
    """`jnp.diagonal` in a form that `fused` accepts."""
    return matrix.ravel()[:: len(matrix) + 1]


def running_sum(values: Array) -> Array:
    """`jnp.cumsum`; on a CPU as a plain loop, which takes linear time inside `fused`."""

    def looped(values: Array) -> Array:
        return lax.scan(lambda total, x: (total + x,) * 2, jnp.zeros_like(values[0]), values)[1]

    return lax.platform_dependent(values, cpu=looped, default=jnp.cumsum)

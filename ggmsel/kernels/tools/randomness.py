"""Random bits from XLA's Threefry instruction.

On a CPU `jax.random` lowers each call to a loop, which makes it several times slower
both to compile and to run. These functions take and return ordinary JAX keys, and a key
gives the same stream with and without `vmap`, and on every device.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.extend.random import threefry2x32_p

from ggmsel.hardware import prefers_batches


def _by_instruction(state: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    return lax.rng_bit_generator(state, shape, dtype, lax.RandomAlgorithm.RNG_THREE_FRY)[1]


def _elementwise(state: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """The same bits from a primitive that `vmap` can batch, laid out as the instruction does."""

    def blocks(shape: tuple[int, ...]) -> tuple[Array, Array]:
        counters = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
        return threefry2x32_p.bind(*jnp.broadcast_arrays(state[0], state[1], counters, state[3]))

    if jnp.dtype(dtype).itemsize == 8:
        low, high = (x.astype(dtype) for x in blocks(shape))
        return low | high << 32
    if not shape:
        return blocks(shape)[0]
    # A block gives two words. They alternate along the first even axis, or else the longest.
    axis = next((i for i, x in enumerate(shape) if x % 2 == 0), shape.index(max(shape)))
    before, half, after = shape[:axis], -(-shape[axis] // 2), shape[axis + 1 :]
    pairs = jnp.stack(blocks((*before, half, *after)), axis + 1)
    return lax.slice_in_dim(pairs.reshape(*before, 2 * half, *after), 0, shape[axis], axis=axis)


def _bits(rng_key: Array, stream: Array | int, shape: tuple[int, ...], dtype: Any) -> Array:
    counter = jnp.stack([jnp.uint32(0), jnp.asarray(stream).astype(jnp.uint32)])
    state = jnp.concatenate([jax.random.key_data(rng_key)[-2:], counter])
    if prefers_batches():
        return _elementwise(state, tuple(shape), dtype)
    # The instruction's own batching rule would ignore all keys but the first.
    return sequential_vmap(lambda own: _by_instruction(own, shape, dtype))(state)


def _keys(pairs: Array) -> Array:
    return jax.random.wrap_key_data(pairs, impl="threefry2x32")


def split(rng_key: Array, count: int) -> Array:
    return _keys(_bits(rng_key, 1, (count, 2), jnp.uint32))


def fold_in(rng_key: Array, index: Array | int) -> Array:
    return _keys(_bits(rng_key, index + 2, (2,), jnp.uint32))


def uniforms(rng_key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """Uniform on the open interval, so that logarithms and quantiles are finite."""
    kind = jnp.finfo(dtype)
    bits = _bits(rng_key, 0, shape, jnp.dtype(f"uint{kind.bits}"))
    return ((bits >> (kind.bits - kind.nmant)).astype(dtype) + 0.5) * kind.eps


def words(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Random 32-bit words, at half the cost of `uniforms` in double precision."""
    count = math.prod(shape)
    if not jax.config.values["jax_enable_x64"]:
        return _bits(rng_key, 0, shape, jnp.uint32)
    pairs = _bits(rng_key, 0, (-(-count // 2),), jnp.uint64)  # faster than asking for 32 bits
    return lax.bitcast_convert_type(pairs, jnp.uint32).ravel()[:count].reshape(shape)


def coarse_uniforms(rng_key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `uniforms` but with at most 31 bits each, which is an error below 1e-9 in any chance."""
    bits = min(31, jnp.finfo(dtype).nmant)
    whole = (words(rng_key, shape) >> (32 - bits)).astype(jnp.int32)
    return (whole.astype(dtype) + 0.5) * 2.0**-bits


def normal_from(uniform: Array) -> Array:
    return 2**0.5 * lax.erf_inv(2 * uniform - 1)


def normals(rng_key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    return normal_from(uniforms(rng_key, shape, dtype))


def gammas(rng_key: Array, shapes: Array) -> Array:
    """Gamma variates for shapes of at least 1, by Marsaglia and Tsang's rejection from normals."""
    centre = shapes - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        turn, values = carry
        place, chance = uniforms(fold_in(rng_key, turn), (2, *shapes.shape), shapes.dtype)
        normal = normal_from(place)
        cube = (1 + normal * lax.rsqrt(9 * centre)) ** 3
        accepted = jnp.log(chance) < normal**2 / 2 + centre * (1 - cube + jnp.log(cube))
        return turn + 1, jnp.where((values < 0) & accepted, centre * cube, values)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return jnp.any((carry[1] < 0) & (centre > 0))

    return lax.while_loop(unfinished, attempt, (jnp.int32(0), -jnp.ones_like(shapes)))[1]

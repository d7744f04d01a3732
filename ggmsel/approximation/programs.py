"""Call the approximation's functions from Python, compiled once for each shape."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax

from ggmsel.compiling import compiled_for


@lru_cache(maxsize=64)
def _bound(function: Callable[..., Any], **static: Any) -> tuple[Callable[..., Any], ...]:
    bound = partial(function, **static)
    return bound, jax.jit(bound)


def call(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """The keywords are constants of the program. Only a program for one device is kept on disk."""
    bound, jitted = _bound(function, **static)
    spread = any(
        isinstance(x, jax.Array) and len(x.sharding.device_set) > 1
        for x in jax.tree.leaves(arguments)
    )
    return (jitted if spread or static.get("mesh") else compiled_for(bound, *arguments))(*arguments)

"""What traced code needs in order to suit both a CPU and an accelerator."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

HOST_SCOPE = "on_host"
# Whether code is being traced for an accelerator. At None, the current device decides.
for_accelerator: Any = jax.make_user_context(None)
_splitting: Any = jax.make_user_context(False)


def current_device() -> Any:
    """The device on which this thread's computations run unless they are placed elsewhere."""
    device = jax.config.values["jax_default_device"]
    if device is None or isinstance(device, str):
        return jax.local_devices(backend=device)[0]
    return device


def prefers_batches() -> bool:
    """Whether the code that is being traced should batch its work, as an accelerator needs."""
    stated = for_accelerator.value
    return current_device().platform != "cpu" if stated is None else stated


def each(function: Callable[[Any], Any], stack: Any) -> Any:
    """Apply a function along the first axis: in turn on a CPU, and at once on an accelerator.

    A CPU gains nothing from a batch, and its LAPACK can deadlock on two stacks of matrices.
    """
    return jax.jit(jax.vmap(function))(stack) if prefers_batches() else jax.lax.map(function, stack)


@contextmanager
def on_host() -> Iterator[None]:
    """Mark small sequential steps, which stay on the CPU when a chain is split over two devices.

    The mark changes nothing in a chain that runs on one device.
    """
    if not _splitting.value:
        yield
        return
    with jax.named_scope(HOST_SCOPE), for_accelerator(False):
        yield


@contextmanager
def splitting() -> Iterator[None]:
    """Trace code for an accelerator, except for the parts that are marked `on_host`."""
    with for_accelerator(True), _splitting(True):
        yield


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep a GPU from rounding the factors of single-precision products to ten bits."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return wrapped

"""Choose the devices on which a fit runs, and how its chains are laid out on them."""

from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax

from ggmsel.hardware import current_device

ChainMethod = Literal["auto", "threads", "vectorized", "sharded"]
Device = Literal["auto", "cpu", "gpu", "split"] | Any  # or a `jax.Device`

_BATCHED = "vectorized", "sharded"


class Placement(NamedTuple):
    """Where a run takes place. If it is split, the rows are on the ``accelerator``."""

    method: str
    devices: tuple[Any, ...]
    accelerator: Any = None

    @classmethod
    def host(cls) -> "Placement":
        """On the CPU, unless JAX_PLATFORMS hides it."""
        if (chosen := current_device()).platform == "cpu":
            return cls("threads", (chosen,))
        cpus = _local("cpu")
        return cls("threads", (cpus[0],)) if cpus else cls("vectorized", (chosen,))

    @property
    def own(self) -> list[Any]:
        """The devices that belong to this process."""
        return [x for x in self.devices if x.process_index == jax.process_index()]

    def as_default(self) -> AbstractContextManager[Any]:
        usual = self.method == "sharded" and self.devices[0].platform == jax.default_backend()
        return jax.default_device(None if usual else self.own[0])

    @property
    def described(self) -> dict[str, str]:
        """For `settings`: the value of ``device=`` that asks for this, and the same in words."""
        first, count = self.devices[0], len(self.devices)
        if self.accelerator is not None:
            words = f"{_name(self.accelerator)} for the rows, and the CPU for the graphs"
            return {"device": "split", "hardware": words}
        words = _name(first) if count == 1 else f"{count} devices ({first.device_kind})"
        return {"device": first.platform, "hardware": words}


def _name(device: Any) -> str:
    return "the CPU" if device.platform == "cpu" else f"an accelerator ({device.device_kind})"


def _local(platform: str) -> list[Any]:
    with suppress(RuntimeError):
        return jax.local_devices(backend=platform)
    return []


@dataclass(frozen=True)
class Hardware:
    """What the arguments ``chain_method`` and ``device`` ask for."""

    chain_method: str = "auto"
    device: Any = "auto"

    def __post_init__(self) -> None:
        if self.chain_method not in ("auto", "threads", *_BATCHED):
            raise ValueError(
                "chain_method must be 'auto', 'threads', 'vectorized' or 'sharded', not "
                f"{self.chain_method!r}"
            )
        if self.device in ("cpu", "gpu"):
            if not _local(self.device):
                raise ValueError(
                    f"JAX finds no device of the kind {self.device!r}. A GPU needs its driver and "
                    "the extra `cuda`, and JAX_PLATFORMS must not hide it."
                )
        elif self.device == "split":
            if self.accelerator is None:
                raise ValueError("device='split' needs an accelerator, and JAX finds none.")
            if self.chain_method in _BATCHED or jax.process_count() > 1:
                raise ValueError(
                    "device='split' sweeps each chain's graphs in a thread of one process, so it "
                    "cannot be combined with another chain_method or with several hosts."
                )
        elif self.device != "auto" and not isinstance(self.device, jax.Device):
            raise ValueError(
                f"device must be 'auto', 'cpu', 'gpu', 'split' or a jax.Device, not {self.device!r}"
            )

    @property
    def accelerator(self) -> Any:
        """The device for the rows, if any. On request, a second CPU device stands in for one."""
        if (chosen := current_device()).platform != "cpu":
            return chosen if _local("cpu") else None
        others = [x for x in jax.local_devices() if x != chosen]
        return others[0] if others and self.device == "split" else None

    def whole(self) -> Placement:
        """On the devices that were asked for, or else on JAX's default ones."""
        if isinstance(self.device, jax.Device):
            devices = [self.device]
        elif self.device in ("cpu", "gpu") and self.device != current_device().platform:
            devices = jax.devices(self.device)
        elif jax.config.values["jax_default_device"] is None:
            devices = jax.devices()
        else:
            sharded = self.chain_method == "sharded"
            devices = jax.devices(current_device().platform) if sharded else [current_device()]
        method = self.chain_method
        if method == "auto":
            alone = "threads" if devices[0].platform == "cpu" else "vectorized"
            method = "sharded" if len(devices) > 1 else alone
        local = [x for x in devices if x.process_index == jax.process_index()]
        return Placement(method, tuple(devices if method == "sharded" else local[:1]))

    def for_chains(self) -> Placement:
        """Whole chains run on an accelerator only on request, since a CPU sweeps a graph faster.

        Under ``device="auto"`` a split is only an offer, which a run may decline.
        """
        free = self.device == "auto" and self.chain_method not in _BATCHED
        if self.device == "split" or (free and self.accelerator and jax.process_count() == 1):
            return Placement.host()._replace(accelerator=self.accelerator)
        return self.whole()

    @property
    def batches(self) -> bool:
        """Whether whole chains run in a batch, which the chains of other fits can join."""
        placement = self.for_chains()
        on_accelerator = placement.devices[0].platform != "cpu"
        return placement.method == "vectorized" or (
            placement.method == "sharded" and on_accelerator
        )

    def for_approximation(self) -> Placement:
        if self.device == "split":
            raise ValueError("The approximation has no sweep to split off: use device='gpu'.")
        return self.whole()

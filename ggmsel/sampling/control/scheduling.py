"""Fit runs to the hardware: decide whether to split one, and advance several in one batch."""

from dataclasses import dataclass
from typing import Any

import jax

from ggmsel.errors import DataError
from ggmsel.sampling.control.devices import map_chains
from ggmsel.sampling.control.memory import MANY_CELLS, require
from ggmsel.sampling.control.placement import Hardware, Placement
from ggmsel.sampling.control.run import Job, Run
from ggmsel.sampling.control.split import partition_of
from ggmsel.sampling.control.stretch import Stretch

# A CPU redraws a latent cell in some 40 ns. A GPU takes about 5 microseconds to launch some ten
# fused operations, and crossing to it and back takes about a millisecond. A split must be expected
# to halve the time of the rows. These figures are estimates, which no GPU has checked.
_CELLS_PER_OPERATION = 25


def check_room(job: Job, stored: int | None, hardware: Hardware) -> None:
    """Refuse to store this many draws per chain if they cannot fit."""
    placement = hardware.for_chains()
    offered = placement.accelerator is not None and hardware.device == "auto"
    require(job.shape(stored), None if offered else placement)


def gains_from_split(run: Run) -> bool:
    """Whether the rows are most of the work, and can be redrawn without the host's help."""
    shape = run.job.shape(None)
    if shape.carried < MANY_CELLS:
        return False
    stretch, owned, span = run.next_stretch()
    with jax.enable_x64(True), Placement.host().as_default():
        parts = partition_of(stretch, owned[0], span)
    apart = parts.is_clean and parts.longest_on_host < shape.rows
    return apart and shape.carried >= _CELLS_PER_OPERATION * parts.operations


def place(run: Run, hardware: Hardware) -> Placement:
    """Where the run goes on. It declines an offered split that would not pay, or would not fit."""
    placement = hardware.for_chains()
    if placement.accelerator is None or hardware.device != "auto":
        return placement
    try:
        require(run.job.shape(run.job.settings.draws), placement)
    except DataError:
        return Placement.host()
    return placement if gains_from_split(run) else Placement.host()


@dataclass(frozen=True)
class _WithOwnSpan:
    """A stretch of a chain that shares nothing, not even its table."""

    stretch: Stretch

    def __call__(self, owned: tuple[Any, Any], _: None) -> Any:
        return self.stretch(*owned)


def advance_together(runs: list[Run], placement: Placement) -> int:
    """Run a stretch of each, batched where they share a program, and return the longest."""
    batches: dict[Any, list[tuple[Run, list[Any], Any]]] = {}
    for run in runs:
        stretch, owned, span = run.next_stretch()
        leaves, structure = jax.tree.flatten((owned[0], span))
        program = stretch, structure, tuple(map(jax.typeof, leaves))
        batches.setdefault(program, []).append((run, owned, span))
    for (stretch, *_), batch in batches.items():
        chains = [(chain, span) for _, owned, span in batch for chain in owned]
        # Few sizes of batch keep few programs to compile, as the runs finish one by one.
        spare = chains[:1] * (2 ** (len(chains) - 1).bit_length() - len(chains))
        results = iter(map_chains(_WithOwnSpan(stretch), chains + spare, None, placement))
        for run, owned, span in batch:
            run.take([next(results) for _ in owned], span, placement)
    return max(int(span.length) for batch in batches.values() for *_, span in batch)

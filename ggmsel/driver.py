"""Run any model's chains to their end: with progress, Ctrl-C, checkpoints and extension.

The approximation runs here too, with the same progress bar, Ctrl-C and time budget.
"""

import copy
import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from enum import Enum, auto
from numbers import Real
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import jax
from tqdm.auto import tqdm

from ggmsel.approximation.propagation import MOST_STEPS
from ggmsel.errors import CheckpointError, DataError, warn, whole_number
from ggmsel.sampling.approximate import Approximation, Propagation, check_job, conclude
from ggmsel.sampling.control.devices import AbandonedError
from ggmsel.sampling.control.machine import one_blas_thread, release_freed_memory
from ggmsel.sampling.control.placement import Hardware, Placement
from ggmsel.sampling.control.run import Job, Run
from ggmsel.sampling.control.scheduling import advance_together, check_room, place
from ggmsel.storage import archive, disk, packing
from ggmsel.storage.jobs import fingerprint, resumed, with_former_lags

_CHECKPOINT_SECONDS = 30.0
_RELEASE_SECONDS = 1.0
_RELEASES = {2: "0.2", 3: "0.3"}  # by the format that each one wrote

_OUT_OF_TIME = {"stopped_by": "the time budget"}


class InterruptionWarning(UserWarning):
    """Ctrl-C ended the sampling, and the result holds the draws made until then."""


class Stop(Enum):
    FINISHED = auto()
    INTERRUPTED = auto()
    IN_WARMUP = auto()  # and out of the time allowed for that
    OUT_OF_TIME = auto()


class Budget:
    """A ``time_budget`` in seconds, which starts to run out when this object is made."""

    def __init__(self, seconds: float | None = None) -> None:
        self._deadline = math.inf
        if seconds is None:
            return
        if isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds > 0:
            raise ValueError(f"time_budget must be a positive number of seconds, not {seconds!r}")
        if jax.process_count() > 1:
            raise ValueError("time_budget needs one process, since clocks would stop several apart")
        self._deadline = monotonic() + seconds

    def share(self, runs: int) -> float:
        """The deadline of the next of so many runs, which share the remaining time equally."""
        now = monotonic()
        return now + (self._deadline - now) / runs


class Formerly(NamedTuple):
    """The jobs that the same call made in earlier releases, whose checkpoints it still resumes."""

    first: Callable[[], Sequence[Job]] = list
    later: Callable[[], Sequence[Sequence[Job]]] = list  # the candidates, for any later release


def sample(
    jobs: Sequence[Job],
    hardware: Hardware,
    progress: bool,
    checkpoint: archive.PathLike | None,
    formerly: Formerly = Formerly(),  # noqa: B008
    budget: Budget | None = None,
) -> list[Run]:
    """Run the jobs in turn, from where the checkpoint left them."""
    budget = budget or Budget()
    for job in jobs:
        check_room(job, job.settings.draws, hardware)
    with _checkpointed(jobs, formerly, checkpoint) as (runs, save):
        results = []
        for index, run in enumerate(runs):
            remaining = len(runs) - index
            deadline, placement = budget.share(remaining), place(run, hardware)
            result, stop = _run_within(run, placement, progress, save, deadline)
            if stop is Stop.INTERRUPTED and (remaining > 1 or result.trace.length == 0):
                raise KeyboardInterrupt  # a result without draws from every run would mislead
            results.append(result)
    if cut := [new for old, new in zip(runs, results, strict=True) if new is not old]:
        for run in cut:
            run.remarks = run.remarks | _OUT_OF_TIME
        warn(
            f"The time budget cut the run short, to {cut[-1].plan.warmup:,} iterations of warm-up "
            f"and {cut[-1].trace.length:,} draws per chain. `converged` says whether that was "
            "enough.",
            UserWarning,
        )
    if not results[-1].finished:
        _warn_of_interruption(results)
    return results


def _run_within(
    run: Run, placement: Placement, progress: bool, save: Callable[[], None], deadline: float
) -> tuple[Run, Stop]:
    """The run itself if it met the deadline, and otherwise a copy with a shorter plan."""
    stop = _advance(run, placement, progress, save, deadline)
    if stop is Stop.IN_WARMUP:
        # The checkpoint keeps the true warm-up, so that resuming gives an unhurried result.
        plan = replace(run.plan, warmup=run.iteration, longest_warmup=0)
        run = replace(run, plan=plan, trace=copy.deepcopy(run.trace))
        stop = _advance(run, placement, progress, deadline=deadline)
    if stop is Stop.OUT_OF_TIME:
        length = run.trace.length
        run = replace(run, plan=replace(run.plan, least=length, most=length))
    return run, stop


def _warn_of_interruption(runs: Sequence[Run]) -> None:
    lengths = ", ".join(dict.fromkeys(f"{run.trace.length:,}" for run in runs))
    warn(
        f"Interrupted: the result holds the draws made so far ({lengths} per chain). Its extend() "
        "goes on from there.",
        InterruptionWarning,
    )


def extend(runs: Sequence[Run], draws: int, hardware: Hardware, progress: bool) -> list[Run]:
    """Copies of the runs that have gone on for ``draws`` more. Ctrl-C leaves the rest as is."""
    extended = list(runs)
    for index, old in enumerate(runs):
        total = old.trace.length + whole_number("draws", draws)
        check_room(old.job, min(total, old.trace.draws.limit or total), hardware)
        plan = replace(old.plan, least=total, most=total)
        extended[index] = replace(old, plan=plan, trace=copy.deepcopy(old.trace))
        if _advance(extended[index], place(old, hardware), progress) is Stop.INTERRUPTED:
            _warn_of_interruption(extended)
            break
    return extended


def complete(runs: Sequence[Run], hardware: Hardware, progress: bool) -> None:
    """Run each to the end of its plan. Ctrl-C raises, since the caller needs all of the draws.

    Where chains are batched, so are those of different runs that share a program.
    """
    if len(runs) > 1 and hardware.batches:
        with (
            one_blas_thread(),
            _out_of_memory(),
            tqdm(desc="Sampling", disable=not progress) as bar,
        ):
            while unfinished := [run for run in runs if not run.finished]:
                bar.update(advance_together(unfinished, hardware.for_chains()))
    for run in runs:
        if not run.finished and _advance(run, place(run, hardware), progress) is Stop.INTERRUPTED:
            raise KeyboardInterrupt


def approximate(
    jobs: Sequence[Job], hardware: Hardware, progress: bool, budget: Budget | None = None
) -> list[Approximation]:
    """Approximate the jobs in turn. Ctrl-C gives a result only during the last."""
    placement, budget = hardware.for_approximation(), budget or Budget()
    for job in jobs:
        check_job(job, placement)
    each = zip(jobs, range(len(jobs), 0, -1), strict=True)
    return [_propagate(job, placement, progress, budget.share(x), x == 1) for job, x in each]


@contextmanager
def _out_of_memory(save: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Explain a device's lack of memory. The host still holds the last whole stretch."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        save()
        raise DataError(
            "The device ran out of memory. Free it of other programs, use fewer chains, or repeat "
            "the call with device='cpu'. If the fit has a checkpoint, that holds all the draws so "
            "far, and resumes on any device."
        ) from error


def _propagate(
    job: Job, placement: Placement, progress: bool, deadline: float, last: bool
) -> Approximation:
    """Propagate until the fixed point, the last step allowed, the deadline or Ctrl-C."""
    bar = tqdm(total=MOST_STEPS, desc="Approximating until it settles", disable=not progress)
    with jax.enable_x64(True), placement.as_default(), _out_of_memory():
        with _deferred_interrupt() as interrupted, bar:

            def patience() -> bool:
                return not interrupted.is_set() and monotonic() <= deadline

            propagation = Propagation(job, placement, patience)
            while True:
                propagation.advance()
                bar.update()
                if propagation.finished or not patience():
                    break
            bar.total = bar.n if propagation.finished else bar.total
        if interrupted.is_set() and not last:
            raise KeyboardInterrupt
        cut_short, approximation = not propagation.finished, conclude(propagation)
    release_freed_memory()
    if cut_short and interrupted.is_set():
        message = f"Interrupted: the result is the approximation after {approximation.steps} steps."
        warn(message, InterruptionWarning)
    elif cut_short:
        warn(f"The time budget cut the run short, to {approximation.steps} steps.", UserWarning)
        approximation.remarks.update(_OUT_OF_TIME)
    return approximation


@contextmanager
def _checkpointed(
    jobs: Sequence[Job], formerly: Formerly, checkpoint: archive.PathLike | None
) -> Iterator[tuple[list[Run], Callable[[], None]]]:
    """The runs, new or resumed, and a function that saves them. No other fit may use the file."""
    if checkpoint is None:
        yield [job.start() for job in jobs], lambda: None
        return
    path, writes = archive.resolve(checkpoint), jax.process_index() == 0
    archive.check_writable(path)

    def save() -> None:
        try:
            if writes:
                packing.write(path, "checkpoint", runs, {}, inherited=inherited)
        except OSError as error:
            warn(f"The checkpoint could not be written, and the fit goes on: {error}", UserWarning)

    with disk.sole_writer(path) if writes else nullcontext():
        if path.exists():
            runs, inherited = _resume(jobs, formerly, path)
        else:
            runs, inherited = [job.start() for job in jobs], False
        yield runs, save


def _resume(jobs: Sequence[Job], formerly: Formerly, path: Path) -> tuple[list[Run], Any]:
    """The checkpoint's runs, and who began them: True for release 0.1, a later one, or False."""
    try:
        header, runs = packing.read(path)
    except DataError as error:
        raise CheckpointError(str(error)) from error
    stored = [fingerprint(run.job) for run in runs]
    first_release = header["format_version"] == 1 or header.get("inherited") is True
    inherited = first_release or header.get("inherited") or _RELEASES.get(header["format_version"])
    if inherited and stored != list(map(fingerprint, jobs)):
        candidates = [formerly.first()] if first_release else [jobs, *formerly.later()]
        former = map(with_former_lags, candidates)
        jobs = next((x for x in former if stored == list(map(fingerprint, x))), jobs)
    if header["kind"] != "checkpoint" or stored != list(map(fingerprint, jobs)):
        origin = " It is from ggmsel 0.1, which had neither linked groups nor related clusters."
        raise CheckpointError(
            f"{path} is not a checkpoint of this data, prior and settings.{origin * first_release} "
            "Repeat the call that wrote it, or choose another path."
        )
    pairs = zip(jobs, runs, strict=True)
    return [replace(run, job=resumed(job, run.job)) for job, run in pairs], inherited


def _advance(
    run: Run,
    placement: Placement,
    progress: bool,
    checkpoint: Callable[[], None] = lambda: None,
    deadline: float = math.inf,
) -> Stop:
    """Run until the plan ends, the deadline passes or Ctrl-C is pressed, and say which it was.

    Warm-up may take half of the time that is left after the first stretch, which compiles. Given a
    deadline, a run that chooses its own length goes on beyond its plan while it has not converged.
    """
    saved = released = monotonic()
    warmup_deadline = math.inf
    bar = tqdm(
        total=run.plan.warmup + run.plan.least,
        initial=run.iteration,
        desc="Sampling",
        disable=not progress,
    )

    def patience() -> bool:
        bar.refresh()
        return not interrupted.is_set()

    def reason() -> Stop | None:
        now = monotonic()
        if run.finished and now < deadline < math.inf:
            run.prolong()
        if run.finished:
            return Stop.FINISHED
        if interrupted.is_set():
            return Stop.INTERRUPTED
        if run.iteration < run.plan.warmup and now > warmup_deadline:
            return Stop.IN_WARMUP
        return Stop.OUT_OF_TIME if run.trace.length and now > deadline else None

    with _deferred_interrupt() as interrupted, one_blas_thread(), _out_of_memory(checkpoint), bar:
        while (stop := reason()) is None:
            with suppress(AbandonedError):
                count, plan = run.advance(placement, patience), run.plan
                beyond = run.trace.length > plan.least
                bar.total = plan.warmup + (plan.most if beyond else plan.least)
                bar.set_description("Sampling" + beyond * " until the chains agree", False)
                bar.update(count)
            now = monotonic()
            warmup_deadline = min(warmup_deadline, (now + deadline) / 2)  # the first is the least
            if now - released > _RELEASE_SECONDS:
                release_freed_memory()
                released = monotonic()
            if now - saved > _CHECKPOINT_SECONDS:
                checkpoint()
                saved = monotonic()
        bar.total = run.iteration if stop is Stop.FINISHED else bar.total
        checkpoint()
    release_freed_memory()
    return Stop.INTERRUPTED if interrupted.is_set() else stop


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that no half-recorded stretch is left behind."""
    flag = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        or jax.process_count() > 1  # one process stopping alone would leave the others waiting
    ):
        yield flag
        return

    def handle(*_: object) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)

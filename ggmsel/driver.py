"""Run any model's chains to their end: with progress, Ctrl-C, checkpoints and extension."""

import copy
import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto
from numbers import Real
from pathlib import Path
from time import monotonic

import jax
from tqdm.auto import tqdm

from ggmsel.errors import CheckpointError, DataError, warn, whole_number
from ggmsel.sampling.control.devices import AbandonedError, choose_method
from ggmsel.sampling.control.job import Job
from ggmsel.sampling.control.machine import one_blas_thread, release_freed_memory
from ggmsel.sampling.control.run import Run
from ggmsel.storage import archive, packing
from ggmsel.storage.jobs import fingerprint

_CHECKPOINT_SECONDS = 30.0
_RELEASE_SECONDS = 1.0


class Stop(Enum):
    FINISHED = auto()
    INTERRUPTED = auto()
    IN_WARMUP = auto()  # and out of the time allowed for that
    OUT_OF_TIME = auto()


def sample(
    jobs: Sequence[Job],
    chain_method: str,
    progress: bool,
    checkpoint: archive.PathLike | None,
    formerly: Callable[[], Sequence[Job]] = list,
    time_budget: float | None = None,
) -> list[Run]:
    """Run the jobs in turn, from where the checkpoint left them.

    ``formerly`` gives the jobs that the same call made under the defaults of the first release,
    whose checkpoints it still resumes. The jobs share ``time_budget``, in seconds.
    """
    method, deadline = choose_method(chain_method), _deadline(time_budget)
    path = None if checkpoint is None else archive.resolve(checkpoint)
    if path is not None:
        if not path.parent.is_dir():
            raise DataError(f"Cannot save the checkpoint {path}: its folder does not exist.")
        archive.check_writable(path)
    for job in jobs:
        job.check_memory(job.settings.draws)
    if path is not None and path.exists():
        runs, inherited = _resume(jobs, formerly, path)
    else:
        runs, inherited = [job.start() for job in jobs], False

    def save() -> None:
        if path is None or jax.process_index() > 0:
            return
        try:
            packing.write(path, "checkpoint", runs, {}, inherited=inherited)
        except OSError as error:
            warn(f"The checkpoint could not be written, and the fit goes on: {error}", UserWarning)

    results, cut = [], False
    for index, run in enumerate(runs):
        start = monotonic()
        share = (deadline - start) / (len(runs) - index)
        done = complete(run, method, progress, save, start + share / 2, start + share)
        if done is Stop.IN_WARMUP:
            # The checkpoint keeps the true warm-up, so that resuming gives an unhurried result.
            plan = replace(run.plan, warmup=run.iteration, longest_warmup=0)
            run, cut = replace(run, plan=plan, trace=copy.deepcopy(run.trace)), True
            done = complete(run, method, progress, deadline=start + share)
        if done is Stop.INTERRUPTED and index < len(runs) - 1:
            raise KeyboardInterrupt  # a result without all of its runs would mislead
        if done is Stop.OUT_OF_TIME:
            length, cut = run.trace.length, True
            run = replace(run, plan=replace(run.plan, least=length, most=length))
        results.append(run)
    if cut:
        last = results[-1]
        warn(
            f"The time budget cut the run short, to {last.plan.warmup:,} iterations of warm-up and "
            f"{last.trace.length:,} draws per chain. `converged` says whether that was enough.",
            UserWarning,
        )
    return results


def _deadline(time_budget: float | None) -> float:
    if time_budget is None:
        return math.inf
    if isinstance(time_budget, bool) or not isinstance(time_budget, Real) or not time_budget > 0:
        raise ValueError(f"time_budget must be a positive number of seconds, not {time_budget!r}")
    if jax.process_count() > 1:
        raise ValueError("time_budget needs a single process, since clocks would stop them apart")
    return monotonic() + time_budget


def extend(runs: Sequence[Run], draws: int, chain_method: str, progress: bool) -> list[Run]:
    """Copies of the runs that have gone on for ``draws`` more. Ctrl-C leaves the rest as is."""
    method, extended = choose_method(chain_method), list(runs)
    for index, old in enumerate(runs):
        total = old.trace.length + whole_number("draws", draws)
        old.job.check_memory(min(total, old.trace.draws.limit or total))
        plan = replace(old.plan, least=total, most=total)
        extended[index] = replace(old, plan=plan, trace=copy.deepcopy(old.trace))
        if complete(extended[index], method, progress) is Stop.INTERRUPTED:
            break
    return extended


def _resume(
    jobs: Sequence[Job], formerly: Callable[[], Sequence[Job]], path: Path
) -> tuple[list[Run], bool]:
    """The checkpoint's runs, and whether the first release began them."""
    try:
        header, runs = packing.read(path)
    except DataError as error:
        raise CheckpointError(str(error)) from error
    stored = [fingerprint(run.job) for run in runs]
    inherited = header["format_version"] == 1 or header.get("inherited", False)
    if inherited and stored != list(map(fingerprint, jobs)):
        jobs = formerly()
    if header["kind"] != "checkpoint" or stored != list(map(fingerprint, jobs)):
        raise CheckpointError(
            f"{path} is not a checkpoint of this data, prior and settings. Repeat the call that "
            "wrote it, or choose another path."
        )
    # The caller's own jobs keep the labels that a file holds only as text.
    return [replace(run, job=job) for job, run in zip(jobs, runs, strict=True)], inherited


def complete(
    run: Run,
    method: str,
    progress: bool,
    checkpoint: Callable[[], None] = lambda: None,
    warmup_deadline: float = math.inf,
    deadline: float = math.inf,
) -> Stop:
    """Run to the end of the plan, or to a deadline. Ctrl-C raises unless there are draws."""
    saved = released = monotonic()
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
        now, length = monotonic(), run.trace.length
        if run.finished:
            return Stop.FINISHED
        if interrupted.is_set():
            return Stop.INTERRUPTED
        if 0 < run.iteration < run.plan.warmup and now > warmup_deadline:
            return Stop.IN_WARMUP
        return Stop.OUT_OF_TIME if length and now > deadline else None

    with _deferred_interrupt() as interrupted, one_blas_thread(), bar:
        while (stop := reason()) is None:
            with suppress(AbandonedError):
                count, plan = run.advance(method, patience), run.plan
                beyond = run.trace.length > plan.least
                bar.total = plan.warmup + (plan.most if beyond else plan.least)
                bar.set_description("Sampling" + beyond * " until the chains agree", False)
                bar.update(count)
            if monotonic() - released > _RELEASE_SECONDS:
                release_freed_memory()
                released = monotonic()
            if monotonic() - saved > _CHECKPOINT_SECONDS:
                checkpoint()
                saved = monotonic()
        bar.total = run.iteration if stop is Stop.FINISHED else bar.total
        checkpoint()
    release_freed_memory()
    if stop is Stop.INTERRUPTED:
        if run.trace.length == 0:
            raise KeyboardInterrupt
        warn(
            f"Interrupted: the result holds the {run.trace.length:,} draws per chain made "
            "so far. Its extend() goes on from there.",
            UserWarning,
        )
    return stop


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

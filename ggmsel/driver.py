"""Run any model's chains to their end: with progress, Ctrl-C, checkpoints and extension."""

import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import jax
from tqdm.auto import tqdm

from ggmsel.errors import CheckpointError, DataError, warn
from ggmsel.sampling.devices import choose_method
from ggmsel.sampling.job import Job
from ggmsel.sampling.machine import one_blas_thread, release_freed_memory
from ggmsel.sampling.run import Run
from ggmsel.sampling.settings import whole_number
from ggmsel.storage import archive, packing
from ggmsel.storage.jobs import fingerprint

_CHECKPOINT_SECONDS = 30.0
_RELEASE_SECONDS = 1.0


def sample(
    jobs: Sequence[Job],
    chain_method: str,
    progress: bool,
    checkpoint: archive.PathLike | None,
    formerly: Callable[[], Sequence[Job]] = list,
) -> list[Run]:
    """Run the jobs in turn, from where the checkpoint left them.

    ``formerly`` gives the jobs that the same call made under the defaults of the first release,
    whose checkpoints it still resumes.
    """
    method = choose_method(chain_method)
    path = None if checkpoint is None else archive.resolve(checkpoint)
    if path is not None:
        archive.check_writable(path)
    for job in jobs:
        job.check_memory(job.settings.draws)
    runs = (
        _resume(jobs, formerly, path) if path and path.exists() else [job.start() for job in jobs]
    )

    def save() -> None:
        if path is None or jax.process_index() > 0:
            return
        try:
            packing.write(path, "checkpoint", runs, {})
        except OSError as error:
            warn(f"The checkpoint could not be written, and the fit goes on: {error}", UserWarning)

    for run in runs:
        if not complete(run, method, progress, save) and run is not runs[-1]:
            raise KeyboardInterrupt  # a result without all of its runs would mislead
    return runs


def extend(runs: Sequence[Run], draws: int, chain_method: str, progress: bool) -> list[Run]:
    """Copies of the runs that have gone on for ``draws`` more. Ctrl-C leaves the rest as is."""
    method, extended = choose_method(chain_method), list(runs)
    for index, old in enumerate(runs):
        total = old.trace.length + whole_number("draws", draws)
        old.job.check_memory(min(total, old.trace.draws.limit or total))
        plan = replace(old.plan, least=total, most=total)
        extended[index] = replace(old, plan=plan, trace=copy.deepcopy(old.trace))
        if not complete(extended[index], method, progress):
            break
    return extended


def _resume(jobs: Sequence[Job], formerly: Callable[[], Sequence[Job]], path: Path) -> list[Run]:
    try:
        header, runs = packing.read(path)
    except DataError as error:
        raise CheckpointError(str(error)) from error
    stored = [fingerprint(run.job) for run in runs]
    if header["format_version"] == 1 and stored != list(map(fingerprint, jobs)):
        jobs = formerly()
    if header["kind"] != "checkpoint" or stored != list(map(fingerprint, jobs)):
        raise CheckpointError(
            f"{path} is not a checkpoint of this data, prior and settings. Repeat the call that "
            "wrote it, or choose another path."
        )
    # The caller's own jobs keep the labels that a file holds only as text.
    return [replace(run, job=job) for job, run in zip(jobs, runs, strict=True)]


def complete(
    run: Run, method: str, progress: bool, checkpoint: Callable[[], None] = lambda: None
) -> bool:
    """Run to the end of the plan. Returns False after Ctrl-C, if there are draws by then."""
    plan = run.plan
    saved = released = time.monotonic()
    bar = tqdm(
        total=plan.warmup + plan.least, initial=run.iteration, desc="Sampling", disable=not progress
    )
    with _deferred_interrupt() as interrupted, one_blas_thread(), bar:
        while not (done := run.finished) and not interrupted.is_set():
            count = run.advance(method)
            if run.iteration > bar.total:
                bar.total = plan.warmup + plan.most
                bar.set_description("Sampling until the chains agree")
            bar.update(count)
            if time.monotonic() - released > _RELEASE_SECONDS:
                release_freed_memory()
                released = time.monotonic()
            if time.monotonic() - saved > _CHECKPOINT_SECONDS:
                checkpoint()
                saved = time.monotonic()
        bar.total = run.iteration if done else bar.total
        checkpoint()
    release_freed_memory()
    if not done and run.trace.length == 0:
        raise KeyboardInterrupt
    if not done:
        warn(
            f"Interrupted: the result holds the {run.trace.length:,} draws per chain made "
            "so far. Its extend() goes on from there.",
            UserWarning,
        )
    return done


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

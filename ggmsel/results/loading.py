"""Open saved results, and resume the runs that a checkpoint holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import jax
import pandas as pd

from ggmsel.errors import CheckpointError, DataError
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.sampled import Part, Sampled, write_parts
from ggmsel.sampling.devices import choose_method
from ggmsel.sampling.job import Job
from ggmsel.storage import archive, packing

Result = TypeVar("Result", bound=Sampled)


def load(path: archive.PathLike) -> Fit | Mixture | GroupFit:
    """Open a file written by ``save``, or the draws so far in the checkpoint of a single run.

    Raises:
        DataError: The file is missing, damaged, or from a newer version of ggmsel.
    """
    header, arrays = archive.read(path)
    parts = packing.unpack(header["runs"], arrays)
    if header["kind"] == "groups":
        return GroupFit(
            {name: Fit(*part) for name, part in zip(header["names"], parts, strict=True)}
        )
    if len(parts) > 1 or parts[0][1].trace.length == 0:
        raise DataError(
            f"{path} is a checkpoint that is still in warm-up or holds several runs. Repeat the "
            "call that wrote it to get its result."
        )
    if header["runs"][0]["job"]["model"] == "graph":
        return Fit(*parts[0])
    mixture = Mixture(*parts[0])
    if header.get("bic") is not None:
        mixture.bic = pd.DataFrame(header["bic"]).set_index("components")
    return mixture


def _resume(jobs: Sequence[Job], path: archive.PathLike) -> list[Part]:
    if not Path(path).parent.is_dir():
        raise DataError(f"The folder of the checkpoint {path} does not exist.")
    if not Path(path).exists():
        return [(job, job.start()) for job in jobs]
    try:
        header, arrays = archive.read(path)
    except DataError as error:
        raise CheckpointError(str(error)) from error
    parts = packing.unpack(header["runs"], arrays)
    same = [packing.fingerprint(job) for job, _ in parts] == list(map(packing.fingerprint, jobs))
    if header["kind"] != "checkpoint" or not same:
        raise CheckpointError(
            f"{path} is not a checkpoint of this data, prior and settings. Repeat the call that "
            "wrote it, or choose another path."
        )
    return [(job, run) for job, (_, run) in zip(jobs, parts, strict=True)]


def sample(
    kind: type[Result],
    jobs: Sequence[Job],
    chain_method: str,
    progress: bool,
    checkpoint: archive.PathLike | None,
) -> list[Result]:
    """Run the jobs in turn, from where the checkpoint left them."""
    method = choose_method(chain_method)
    parts = (
        [(job, job.start()) for job in jobs] if checkpoint is None else _resume(jobs, checkpoint)
    )

    def save() -> None:
        if checkpoint is not None and jax.process_index() == 0:
            write_parts(checkpoint, "checkpoint", parts, {})

    results: list[Result] = []
    for job, run in parts:
        if results and results[-1]._interrupted:
            raise KeyboardInterrupt  # a result without all of its runs would mislead
        results.append(kind._drive(job, run, method, progress, save))
    return results

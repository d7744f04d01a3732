"""The jobs that the same call made in earlier releases, so that their checkpoints still resume."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ggmsel.driver import Formerly
from ggmsel.prior import Prior, resolve
from ggmsel.sampling.linked import LinkedJob
from ggmsel.sampling.single import SingleJob


class Default(str):
    """An argument's default value, which can be told from the same text given by the caller."""


def with_student_tails(jobs: Sequence[Any], tails: str | None) -> list[Any]:
    """Until release 0.3, automatic tails could be Student's for answers with few values."""

    def heavy(job: Any) -> Any:
        if not isinstance(job, LinkedJob):
            return replace(job, data=replace(job.data, student=True))
        return replace(job, groups={x: replace(y, student=True) for x, y in job.groups.items()})

    return list(map(heavy, jobs)) if tails == "auto" else []


def formerly(
    jobs: Sequence[Any], apart: Sequence[SingleJob], prior: Prior | None, tails: str | None
) -> Formerly:
    """The first release fitted the groups ``apart``, with Gaussian rows and the uniform prior.

    In release 0.2, writing out a default value in the prior selected the uniform structure.
    """

    def uniform(job: Any) -> Any:
        return replace(job, prior=resolve(prior, job.data.labels))

    def first() -> list[SingleJob]:
        student = tails == "student"
        return [uniform(replace(x, data=replace(x.data, student=student))) for x in apart]

    def later() -> list[Sequence[Any]]:
        candidates = [jobs, with_student_tails(jobs, tails)]
        if prior is None or (prior.slab_scale is None and prior.inclusion is None):
            return candidates
        return candidates + [list(map(uniform, x)) for x in candidates]

    return Formerly(first, later)

"""Decide between the exact sampler and the approximation: what to mention."""

from collections.abc import Sequence
from typing import Any

from ggmsel.errors import warn
from ggmsel.rows.refusals import why_refused
from ggmsel.sampling.control.run import Job

WIDE = 300  # from this many variables on, a default exact fit takes more than a few minutes
_SHORT_RUN = 256


def mention_approximation(
    jobs: Sequence[Job], arguments: dict[str, Any], time_budget: float | None
) -> None:
    """Before a long exact fit, name the alternative."""
    job, possible = jobs[0], not why_refused(arguments | {"method": "ep"})
    short = time_budget is not None or (job.settings.draws or _SHORT_RUN) < _SHORT_RUN
    if job.data.size >= WIDE and not short and possible:
        warn(
            f"An exact fit of {job.data.size:,} variables takes several minutes, and may take "
            "hours. method='ep' approximates it many times sooner, and can be extended exactly.",
            UserWarning,
        )

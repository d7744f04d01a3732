"""Decide between the exact sampler and the approximation: what to refuse, and what to mention."""

from typing import Any

from ggmsel.errors import warn
from ggmsel.sampling.single import SingleJob

WIDE = 300  # from this many variables on, a default exact fit takes more than a few minutes
_SHORT_RUN = 256


def refuse_options(time: Any, random_effects: bool, checkpoint: Any, sampler: str) -> None:
    """Refuse, by name, the arguments of `fit` that only the exact sampler takes."""
    given = {
        "time=": time is not None,
        "random_effects=": random_effects,
        "checkpoint=": checkpoint is not None,
        "sampler='paper'": sampler == "paper",
    }
    if names := [name for name, used in given.items() if used]:
        raise ValueError(
            f"method='ep' does not take {' or '.join(names)}. Leave it out, or use method='mcmc'."
        )


def mention_approximation(job: SingleJob, time_budget: float | None) -> None:
    """Before a long exact fit, name the alternative."""
    short = time_budget is not None or (job.settings.draws or _SHORT_RUN) < _SHORT_RUN
    if job.data.size >= WIDE and not short and not job.data.study.time:
        warn(
            f"An exact fit of {job.data.size:,} variables takes several minutes, and may take "
            "hours. method='ep' approximates it many times sooner, and can be extended exactly.",
            UserWarning,
        )

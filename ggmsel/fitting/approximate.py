"""Decide between the exact sampler and the approximation, by the time that the first would take."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from ggmsel.errors import warn
from ggmsel.rows.refusals import why_refused
from ggmsel.sampling.control.plan import choose_plan
from ggmsel.sampling.control.run import Job

LONG = 5.0  # the minutes of an exact fit from which the approximation is offered
_SHORT_RUN = 256
# One core's seconds in an iteration: for each entry of a graph's matrix, for each step of its
# inversion, and for each latent cell. Ties between graphs double the first two.
_PER_ENTRY, _PER_STEP, _PER_CELL = 6.5e-7, 1e-10, 5e-8
_COMPILING, _CHAINS, _USUAL_LENGTH = 15.0, 4, 4  # the last is in units of the shortest run


def exact_minutes(rows: int, size: int, arguments: Mapping[str, Any], groups: int = 2) -> float:
    """The order of magnitude of a default exact fit's time on one core."""
    plan, components = choose_plan(size, None, None), arguments.get("components", 1)
    graphs = int(components) if isinstance(components, Integral) else 3
    if link := arguments.get("link"):
        graphs = groups * (1 if link == "none" else 2)
    graphs *= 1 + bool(arguments.get("subject")) + bool(arguments.get("time"))
    latent = any(arguments.get(x) for x in ("copula", "counts", "factors", "components"))
    cells = latent * rows * size * (1 + size / 100) * (3 if arguments.get("counts") else 1)
    seconds = graphs * (_PER_ENTRY * size**2 + _PER_STEP * size**3) + _PER_CELL * cells
    return (_COMPILING + _CHAINS * (plan.warmup + _USUAL_LENGTH * plan.least) * seconds) / 60


def describe_time(minutes: float) -> str:
    """A sentence with one significant digit."""
    count, unit = (minutes, "minute") if minutes < 90 else (minutes / 60, "hour")
    count = round(float(f"{count:.1g}"))
    amount = f"roughly {count:,} {unit}{'s' * (count > 1)}" if minutes >= 1 else "under a minute"
    return f"An exact fit may take {amount} on one core, or far longer if columns are collinear."


def suits_approximation(minutes: float, size: int, arguments: Mapping[str, Any]) -> bool:
    """It saves the time of the graphs, and so little where the rows take most of it."""
    of_graphs = exact_minutes(0, size, arguments)
    possible = not why_refused({**arguments, "method": "ep"})
    return minutes >= LONG and of_graphs >= minutes / 4 and possible


def mention_approximation(
    jobs: Sequence[Job], arguments: dict[str, Any], time_budget: float | None
) -> None:
    """Before a long exact fit, name the alternative."""
    job, size = jobs[0], jobs[0].data.size
    short = time_budget is not None or (job.settings.draws or _SHORT_RUN) < _SHORT_RUN
    minutes = exact_minutes(job.data.rows, size, arguments, len(getattr(job, "groups", jobs)))
    if not short and suits_approximation(minutes, size, arguments):
        warn(
            f"{describe_time(minutes)} method='ep' approximates it many times sooner, and can be "
            "extended exactly.",
            UserWarning,
        )

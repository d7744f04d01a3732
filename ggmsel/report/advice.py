"""What to run next, as changes to the arguments of the fit that a report describes."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ggmsel.report.methods import is_approximate, runs_of
from ggmsel.report.sheets import Result
from ggmsel.results.findings import stuck_apart

Changes = dict[str, Any]  # new values of arguments, where None removes one

_HOUR = 3600
_LONG_BUDGET = 600  # seconds. A run that had this many may have outlasted a default one


class Origin(NamedTuple):
    """How a fit was asked for."""

    command: Callable[[str, Changes], str]  # the command of a `Step`, from its name and changes
    time_budget: float | None = None
    left_out: str = ""  # the rows of the file that were not fitted


class Step(NamedTuple):
    name: str
    text: str
    changes: Changes


def repeating(result: Result) -> Step:
    """A clock would stop the run elsewhere, so the lengths that it reached take its place."""
    settings, changes = result.settings, Changes()
    lengths = {name: settings.get(name) for name in ("warmup", "draws")}
    if settings.get("stopped_by") and all(isinstance(x, int) for x in lengths.values()):
        changes = lengths | {"time_budget": None}
    return Step("repeat", "To repeat the fit:", changes)


def _longer(result: Result, time_budget: float | None) -> Step:
    unlimited: Changes = dict.fromkeys(("warmup", "draws", "time_budget"))
    if is_approximate(result):
        return Step("exact", "To fit it by exact chains:", unlimited | {"method": None})
    every = [run.settings for run in runs_of(result).values()]
    limited = any(x.get("stopped_by") or x.get("requested", {}).get("draws") for x in every)
    if limited and (time_budget or 0) < _LONG_BUDGET:
        return Step("longer", "To let the chains run until they agree:", unlimited)
    seconds = round(max(_HOUR, 4 * (time_budget or 0)))
    text = f"To let the chains run until they agree, for at most {seconds // 60:,} minutes:"
    return Step("longer", text, unlimited | {"time_budget": seconds})


def next_steps(result: Result, time_budget: float | None) -> list[Step]:
    """The model that the failed assumptions call for, and a longer run if that would help."""
    if "site" in result.settings:
        return []
    steps = [] if result.converged or stuck_apart(result) else [_longer(result, time_budget)]
    if (advised := result.advice()) is not None:
        old, new = result.model.arguments, advised.arguments
        changes = {x: new.get(x) for x in old | new if new.get(x) != old.get(x)}
        length = steps[0].changes if steps and not is_approximate(result) else {}
        text = "To fit the model that the failed checks call for:"
        steps.insert(0, Step("advised", text, length | changes))
    return steps

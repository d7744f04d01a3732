"""The one table of what cannot be combined and why, from which the manual's table is made."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

Arguments = Mapping[str, Any]

_COLUMNS = "depth", "covariates", "categorical", "subject", "time", "exclude"


def _given(name: str) -> Callable[[Arguments], bool]:
    def is_given(arguments: Arguments) -> bool:
        value = arguments.get(name)
        if isinstance(value, Integral | np.bool_ | list | tuple):
            return bool(value) or (name in _COLUMNS and type(value) is int)  # a column labelled 0
        return value is not None

    return is_given


def _equal(name: str, value: str) -> Callable[[Arguments], bool]:
    return lambda arguments: arguments.get(name) == value


def _is_range(components: Any) -> bool:
    return isinstance(components, Iterable) and not isinstance(components, str)


_FLAGS = "copula", "counts", "random_effects", "transform"
_VALUES = *_COLUMNS, "trend", "cycle", "factors"
_CHOICES = {"tails": "student", "method": "ep", "sampler": "paper", "model": "paper"}
# Each feature of a model, as messages name it, and whether some arguments ask for it.
_FEATURES: dict[str, Callable[[Arguments], bool]] = {
    **{f"{name}=True": _given(name) for name in _FLAGS},
    **{f"{name}=": _given(name) for name in (*_VALUES, "covariance", "checkpoint")},
    **{f"{name}={value!r}": _equal(name, value) for name, value in _CHOICES.items()},
    "a choice of sampler": lambda arguments: arguments.get("sampler", "auto") != "auto",
    "groups=": _given("link"),
    "linked groups": lambda arguments: arguments.get("link", "none") != "none",
    "a mixture": _given("components"),
    "a mixture of people": lambda x: _given("components")(x) and _given("subject")(x),
    "a choice among components by BIC": lambda arguments: _is_range(arguments.get("components")),
    "a term from outside the package": _given("outside_terms"),
}


class Refusal(NamedTuple):
    """``feature`` goes with none of the ``others``, unless the model also has ``unless``."""

    feature: str
    others: tuple[str, ...]  # none if the feature cannot stand alone
    reason: str
    unless: str | None = None

    def message(self, other: str | None) -> str:
        if other is None:
            return f"{self.feature} needs {self.unless}. {self.reason}"
        exception = f" without {self.unless}" if self.unless else ""
        return f"{other} does not go with {self.feature}{exception}. {self.reason}"


_OF_ROWS = (
    *("copula=True", "tails='student'", "counts=True", "covariates=", "categorical="),
    *("subject=", "time=", "factors=", "a term from outside the package"),
)
REFUSALS = (
    Refusal("depth=", (), "A depth is the exposure of a row of counts.", "counts=True"),
    Refusal("random_effects=True", (), "The effects are those of people.", "subject="),
    Refusal("trend=", (), "A trend is a function of the time.", "time="),
    Refusal("cycle=", (), "A cycle is a function of the time.", "time="),
    Refusal(
        "copula=True",
        ("tails='student'",),
        "The copula takes each column's tails from its ranks. Choose one.",
    ),
    Refusal("counts=True", ("copula=True",), "Ranks ignore the rows' depths. Choose one."),
    Refusal(
        "counts=True",
        ("tails='student'",),
        "If their logarithms had Student-t tails, counts would have no mean.",
    ),
    Refusal(
        "covariance=",
        (*_OF_ROWS, "a mixture"),
        "It needs the rows themselves, and a covariance is sufficient only for independent "
        "Gaussian rows.",
    ),
    Refusal(
        "linked groups",
        ("random_effects=True",),
        "A link says that an edge is exactly equal in the groups, but under random effects it "
        "differs even between the people of one group. Use link='none', which compares the "
        "groups' averages.",
    ),
    Refusal(
        "a mixture",
        ("random_effects=True",),
        "Both explain how people's networks differ, so either could absorb the other. Choose one.",
    ),
    Refusal(
        "a mixture",
        ("time=",),
        "The rows of one series are not exchangeable, so they cannot be clustered as if they were.",
        "subject=",
    ),
    Refusal(
        "a choice among components by BIC",
        ("copula=True", "subject=", "a term from outside the package"),
        "BIC needs a density for each independent row, which this model does not have. Give one "
        "number of components, or 'dp'.",
    ),
    Refusal(
        "model='paper'",
        (*_OF_ROWS, "method='ep'"),
        "The published mixtures are exact fits of independent Gaussian rows. Use model='related'.",
    ),
    Refusal(
        "transform=True",
        ("copula=True", "counts=True"),
        "Ranks and counts already have their own way from the latent scale to the observed one.",
    ),
    Refusal(
        "transform=True",
        ("model='paper'", "subject="),
        "The transformation is estimated from the evidence for related clusters of independent "
        "rows, which is not this model's. For skewed columns, use copula=True.",
    ),
    Refusal(
        "sampler='paper'",
        ("random_effects=True", "method='ep'"),
        "The published scheme samples one graph from the scatter of its rows.",
    ),
    Refusal(
        "a choice of sampler",
        ("groups=", "a mixture"),
        "The paper's scheme and its plain sweep are those of one graph. Leave sampler= out.",
    ),
    Refusal(
        "method='ep'",
        ("random_effects=True", "a mixture of people"),
        "The approximation sees the rows only through one expected scatter for each graph, and "
        "these models weigh each person's own. Use method='mcmc'.",
    ),
    Refusal(
        "method='ep'",
        ("checkpoint=",),
        "The approximation has no chains to resume. Leave the checkpoint out.",
    ),
)


def why_refused(arguments: Arguments) -> str | None:
    """The message of the first refusal that some arguments of a fit meet, or None."""
    present = {name for name, is_present in _FEATURES.items() if is_present(arguments)}
    for refusal in REFUSALS:
        if refusal.feature in present and refusal.unless not in present:
            if not refusal.others:
                return refusal.message(None)
            if found := [other for other in refusal.others if other in present]:
                return refusal.message(found[0])
    return None


def refuse(arguments: Arguments) -> None:
    if reason := why_refused(arguments):
        raise ValueError(reason)


def as_markdown() -> str:
    """The table as the manual shows it."""

    def shown(feature: str) -> str:
        return f"`{feature}`" if "=" in feature else feature

    lines = ["| This | Is refused | Because |", "|---|---|---|"]
    for feature, others, reason, unless in REFUSALS:
        conditions = [f"with {', '.join(map(shown, others))}"] * bool(others)
        conditions += [f"without {shown(unless)}"] if unless else []
        lines.append(f"| {shown(feature)} | {' and '.join(conditions)} | {reason} |")
    return "\n".join(lines)

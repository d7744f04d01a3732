"""The terms of rows that follow each other in time. A trend or a cycle is read as covariates."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ggmsel.rows.parts.base import Arguments, Term, as_names, each_name
from ggmsel.rows.parts.draft import Draft

_LARGEST_ROOT = 0.8  # of simulated lags, which keeps a series stationary
_BEEPS = 5  # the simulated rows in a day, if the time has two columns


def stationary(lags: np.ndarray) -> np.ndarray:
    """Shrink each matrix of a stack as far as its largest eigenvalue requires."""
    radius = np.abs(np.linalg.eigvals(lags)).max(axis=1)
    return lags / np.maximum(radius / _LARGEST_ROOT, 1)[:, None, None]


@dataclass(frozen=True)
class Lags(Term):
    """Each row depends on the one before it, and the graph is that of the innovations.

    Attributes:
        time: The column of numbers or dates, or two columns such as a day and a beep.
    """

    order: ClassVar[int] = 45

    time: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", as_names(self.time))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"time": self.time}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return None if (time := as_names(arguments.get("time"))) is None else cls(time)

    def simulate(self, draft: Draft) -> None:
        """Every variable has an own lag, and about one other variable acts on each."""
        shape, rng = draft.precisions.shape, draft.rng
        cross = rng.normal(0, 0.25, shape) * (rng.random(shape) < 1 / shape[1])
        own = np.eye(shape[1], dtype=bool)
        draft.lags = stationary(np.where(own, rng.normal(0.3, 0.1, shape), cross))
        names, occasion = each_name(self.time), draft.occasion
        times = np.divmod(occasion, _BEEPS) if len(names) == 2 else [occasion]
        draft.columns |= dict(zip(names, times, strict=True))
        draft.clock = times[0]

    def __str__(self) -> str:
        return (
            f"Ordered by {' and '.join(map(str, each_name(self.time)))}, the rows followed a "
            "first-order vector autoregression, and the graph is that of its innovations."
        )


@dataclass(frozen=True)
class Trend(Term):
    """The means change steadily with the time since each person's first row. It needs `Lags`.

    Attributes:
        degree: 1 for a straight line, and 2 or 3 for a curve.
    """

    order: ClassVar[int] = 46

    degree: int = 1

    @property
    def arguments(self) -> dict[str, Any]:
        return {"trend": self.degree}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        trend = arguments.get("trend")
        return cls(1 if trend is True else trend) if trend else None

    def simulate(self, draft: Draft) -> None:
        draft.shifts += draft.effect_of(draft.clock**self.degree)

    def __str__(self) -> str:
        return f"Means followed a polynomial trend of degree {self.degree} in the time."


@dataclass(frozen=True)
class Cycle(Term):
    """The means repeat. It needs `Lags`.

    Attributes:
        period: "day", "week", a period in the time's own units, or several of these.
    """

    order: ClassVar[int] = 47

    period: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", as_names(self.period))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"cycle": self.period}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return None if (period := as_names(arguments.get("cycle"))) is None else cls(period)

    def simulate(self, draft: Draft) -> None:
        for period in each_name(self.period):
            turns = draft.occasion / _BEEPS if period == "day" else draft.clock
            length = {"day": 1, "week": 7}.get(period, period)
            draft.shifts += draft.effect_of(np.sin(2 * np.pi * turns / length))

    def __str__(self) -> str:
        periods = (f"a {x}" if isinstance(x, str) else f"{x:g}" for x in each_name(self.period))
        return f"Means repeated with a period of {' and '.join(periods)}."

"""Hidden common causes, and the totals that logarithms of a composition have lost."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ggmsel.errors import whole_number
from ggmsel.kernels.rows import RowUpdate, factors
from ggmsel.kernels.rows.totals import Totals
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout
from ggmsel.rows.parts.base import Arguments, Term
from ggmsel.rows.parts.draft import Draft

_MOST_AUTOMATIC = 5


@dataclass(frozen=True)
class Factors(Term):
    """Hidden common causes. Those that are not needed shrink away.

    Attributes:
        count: The most factors to allow for; "auto" allows up to five.
    """

    order: ClassVar[int] = 30

    count: int | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if self.count != "auto":
            whole_number("factors, unless 'auto',", self.count)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"factors": self.count}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        count = arguments.get("factors", 0)
        wanted = count == "auto" or whole_number("factors, unless 'auto',", count, 0)
        return cls(count) if wanted else None

    def _count_for(self, data: Data) -> int:
        dof = int(data.study.counted.sum()) - data.study.within_part.flat_effects
        room = min((data.size - 1) // 2, dof // 2)
        count = min(_MOST_AUTOMATIC, data.size // 3, room) if self.count == "auto" else self.count
        if not 0 < count <= room:
            raise ValueError(
                f"factors={self.count!r} is too many: {data.size} variables in {data.rows:,} rows "
                f"can show at most {room}."
            )
        return int(count)

    def prepare(self, tables: list[Data]) -> list[Data]:
        return [replace(data, factors=self._count_for(data)) for data in tables]

    def redraws_rows(self, data: Data | None = None) -> bool:
        return True

    def updates(self, layout: Layout) -> list[RowUpdate]:
        data = layout.data
        if not layout.flat_means or data.study.has_own_graphs:
            return [factors.SharedFactors(data.factors, data.size)]
        return [factors.Factors(data.factors, data.size), *_totals(layout)]

    def simulate(self, draft: Draft) -> None:
        (rows, size), count = draft.shape, 1 if self.count == "auto" else self.count
        scores = draft.rng.standard_normal((rows, count)) / np.sqrt(draft.weights[:, None])
        draft.shifts += scores @ draft.rng.normal(0, 0.7, (count, size))

    def __str__(self) -> str:
        most = _MOST_AUTOMATIC if self.count == "auto" else self.count
        return f"The model allowed for up to {most} hidden factor{'s' * (most > 1)}."


def _totals(layout: Layout) -> list[RowUpdate]:
    data, direction = layout.data, 1 / layout.data.margin.units[1]
    if not data.lacks_totals:
        return []
    regressors = np.column_stack([np.ones(data.rows), data.regressors(data.study)])
    basis = layout.carry(np.linalg.qr(regressors)[0])
    return [Totals(direction / direction.mean(), layout.carry(data.filled())[0], basis)]

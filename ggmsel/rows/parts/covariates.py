"""The columns that are no variables: covariates, and those that are left out."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ggmsel.kernels.rows import RowUpdate
from ggmsel.kernels.rows.levels import LevelEffects
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout
from ggmsel.rows.parts.base import Arguments, Term, as_names, each_name
from ggmsel.rows.parts.draft import Draft

_SIMULATED_LEVELS = 3


@dataclass(frozen=True)
class Covariates(Term):
    """Columns that shift the means, and are not nodes.

    Attributes:
        columns: A name, several names, or a separate DataFrame that is matched by row label.
        categorical: Those that are categories although they hold numbers or dates.
    """

    order: ClassVar[int] = 40

    columns: Any = None
    categorical: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", as_names(self.columns))
        object.__setattr__(self, "categorical", as_names(self.categorical))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"covariates": self.columns, "categorical": self.categorical}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        part = cls(arguments.get("covariates"), arguments.get("categorical"))
        return None if part.columns is None and part.categorical is None else part

    def redraws_rows(self, data: Data | None = None) -> bool:
        return data is not None and bool(data.drawn_covariates)

    def updates(self, layout: Layout) -> list[RowUpdate]:
        data, study = layout.data, layout.data.study
        if not data.drawn_covariates or not layout.flat_means:
            return []
        counts = np.array([len(study.covariates[place].levels) for place in data.drawn_covariates])
        firsts = np.cumsum(counts) - counts
        codes = (study.columns[:, data.drawn_covariates] + firsts).astype(np.int32)
        shares = np.bincount(codes.ravel(), minlength=counts.sum()) / data.rows
        assert data.values is not None
        means = study.within_part.level_means(data.margin.to_model(data.values))
        update = LevelEffects(
            codes=layout.carry(codes),
            shares=shares,
            spreads=np.sqrt(shares * (1 - shares) * data.rows / (data.rows - 1)),
            reference=np.repeat(firsts, counts),
            initial=np.vstack(means[1:]).T,
        )
        return [update]

    @property
    def _names(self) -> list[Any]:
        return list(dict.fromkeys(each_name(self.columns) + each_name(self.categorical)))

    def simulate(self, draft: Draft) -> None:
        rows, rng = draft.shape[0], draft.rng
        for name in self._names:
            if name in each_name(self.categorical):
                draft.columns[name] = codes = rng.permutation(rows) % _SIMULATED_LEVELS
                draft.shifts += draft.effect_of(codes == 0) + draft.effect_of(codes == 1)
            else:
                draft.columns[name] = rng.standard_normal(rows)
                draft.shifts += draft.effect_of(draft.columns[name])

    def __str__(self) -> str:
        return f"Means depended on {', '.join(map(str, self._names))}."


@dataclass(frozen=True)
class Exclude(Term):
    """Columns that are neither variables nor covariates, such as identifiers.

    Attributes:
        columns: A name or several names.
    """

    order: ClassVar[int] = 99

    columns: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", as_names(self.columns))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"exclude": self.columns}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return None if (columns := as_names(arguments.get("exclude"))) is None else cls(columns)

    def prepare(self, tables: list[Data]) -> list[Data]:
        return [replace(x, excluded=tuple(map(str, each_name(self.columns)))) for x in tables]

    def simulate(self, draft: Draft) -> None:
        draft.columns |= dict.fromkeys(each_name(self.columns), np.arange(draft.shape[0]))

    def __str__(self) -> str:
        return f"These columns were left out: {', '.join(map(str, each_name(self.columns)))}."

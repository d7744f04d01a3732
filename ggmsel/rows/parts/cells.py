"""The distributions of the cells. Their ways to and from the observed scale are the margins."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ggmsel.errors import warn
from ggmsel.kernels.rows import RowUpdate
from ggmsel.kernels.rows.tails import Tails
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout
from ggmsel.rows.parts.base import Arguments, Cells
from ggmsel.rows.parts.draft import Draft
from ggmsel.rows.pilot import has_heavy_tails, people_who_pin_the_weights
from ggmsel.tables.counts import DepthSets
from ggmsel.tables.messages import listing

_SIMULATED_DOF = 5
_SIMULATED_SHARES = 0.3, 0.55, 0.75, 0.9  # at or below each answer but the highest


def _tails(arguments: Arguments) -> str | None:
    """The tails that are asked for, unless the cells are ranks or counts."""
    tails = arguments.get("tails", "auto")
    if tails not in ("auto", "gaussian", "student"):
        raise ValueError(f"tails must be 'auto', 'gaussian' or 'student', not {tails!r}")
    return None if arguments.get("copula") or arguments.get("counts") else tails


def _weights_are_pinned(tables: list[Data], outcome: str) -> bool:
    if still := [name for data in tables for name in people_who_pin_the_weights(data)]:
        warn(
            f"The answers of {listing(still, 5)} never change, and Student-t rows can give "
            f"all of the weight to so many repeated rows. {outcome}. Consider leaving those "
            "people out."
        )
    return bool(still)


@dataclass(frozen=True)
class Gaussian(Cells):
    """Gaussian rows. Only the missing cells are latent."""

    @property
    def arguments(self) -> dict[str, Any]:
        return {"tails": "gaussian"}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return cls() if _tails(arguments) == "gaussian" else None

    def __str__(self) -> str:
        return "The rows were Gaussian."


@dataclass(frozen=True)
class Student(Cells):
    """Student-t rows. Each row has a weight, so that outliers add no false edges."""

    @property
    def arguments(self) -> dict[str, Any]:
        return {"tails": "student"}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return cls() if _tails(arguments) == "student" else None

    def prepare(self, tables: list[Data]) -> list[Data]:
        _weights_are_pinned(tables, "Do not rely on this fit")
        return [replace(data, student=True) for data in tables]

    def redraws_rows(self, data: Data | None = None) -> bool:
        return True

    def updates(self, layout: Layout) -> list[RowUpdate]:
        """The weights come first, as a mixture requires."""
        return [Tails(layout.place[: layout.width]), *super().updates(layout)]

    def simulate(self, draft: Draft) -> None:
        draft.weights = draft.rng.chisquare(_SIMULATED_DOF, len(draft.weights)) / _SIMULATED_DOF

    def __str__(self) -> str:
        return "The rows had Student-t tails with learned degrees of freedom."


@dataclass(frozen=True)
class Automatic(Cells):
    """`Student` if the table calls for it, and otherwise `Gaussian`. All groups get the same."""

    @property
    def arguments(self) -> dict[str, Any]:
        return {"tails": "auto"}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return cls() if _tails(arguments) == "auto" else None

    def prepare(self, tables: list[Data]) -> list[Data]:
        heavy = any(map(has_heavy_tails, tables))
        if not heavy or _weights_are_pinned(tables, "The rows are taken as Gaussian"):
            return tables
        return [replace(data, student=True) for data in tables]

    def __str__(self) -> str:
        return "The rows were Gaussian, or Student-t if their tails were heavy."


@dataclass(frozen=True)
class Ranks(Cells):
    """A Gaussian copula, which uses only each column's ranks: for ordinal or skewed columns."""

    @property
    def arguments(self) -> dict[str, Any]:
        return {"copula": True}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return cls() if arguments.get("copula") else None

    def prepare(self, tables: list[Data]) -> list[Data]:
        return [replace(data, margin_name="ranks") for data in tables]

    def redraws_rows(self, data: Data | None = None) -> bool:
        return True

    def observe(self, latent: np.ndarray, draft: Draft) -> np.ndarray:
        """Answers from 1 to 5, of which the lowest are the commonest."""
        return 1.0 + np.sum(latent > np.quantile(latent, _SIMULATED_SHARES, axis=0)[:, None], 0)

    def __str__(self) -> str:
        return "Only the ranks within each column were used, through a Gaussian copula."


@dataclass(frozen=True)
class Counts(Cells):
    """Poisson counts, such as sequencing reads. The graph is that of their log abundances.

    Attributes:
        depth: The column that gives each row's depth, or sets of columns as in `ggmsel.fit`. By
            default the depths are learned.
    """

    depth: Any = None

    @property
    def arguments(self) -> dict[str, Any]:
        return {"counts": True, "depth": self.depth}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        return cls(arguments.get("depth")) if arguments.get("counts") else None

    def prepare(self, tables: list[Data]) -> list[Data]:
        return [replace(data, margin_name="counts") for data in tables]

    def redraws_rows(self, data: Data | None = None) -> bool:
        return True

    def observe(self, latent: np.ndarray, draft: Draft) -> np.ndarray:
        """Counts of about twenty. All the sets of columns share one depth."""
        depths = draft.rng.lognormal(3, 0.5, len(latent))
        draft.columns |= dict.fromkeys(DepthSets.of(self.depth).names, depths)
        return draft.rng.poisson(depths[:, None] * np.exp(np.minimum(latent, 15))).astype(float)

    def __str__(self) -> str:
        sets = DepthSets.of(self.depth)
        each = f" in each of {len(sets.members)} sets of columns" * (len(sets.members) > 1)
        how = f"given by {' and '.join(sets.names)}" if sets.names else "learned"
        return f"The graph is that of the counts' log abundances. Each row's depth{each} was {how}."

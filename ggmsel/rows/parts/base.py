"""What every part of a model of the rows provides, and the registry of all parts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ggmsel.kernels.rows import RowUpdate
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout
from ggmsel.rows.parts.draft import Draft

Arguments = Mapping[str, Any]  # as `ggmsel.fit` takes them

REGISTRY: dict[str, type["Part"]] = {}


@dataclass(frozen=True)
class Part:
    """One piece of the model of the rows. It is a plain value, which knows no table.

    A table is read as all the parts' `arguments` ask, and each part then `prepare`s it. The chains
    run each part's `updates`, which also give its share of the joint log density.
    """

    # Parts update and simulate in this order, and prepare a table in the opposite order.
    order: ClassVar[int] = 50

    def __init_subclass__(cls) -> None:
        taken = REGISTRY.get(cls.__name__, cls)
        if taken.__module__.startswith("ggmsel.") and taken.__module__ != cls.__module__:
            raise ValueError(f"ggmsel has a part called {cls.__name__}, so choose another name.")
        REGISTRY[cls.__name__] = cls

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `ggmsel.fit` that ask for this part."""
        return {}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        """The part that some arguments ask for, or None if they ask for none of this kind."""
        return None

    def prepare(self, tables: list[Data]) -> list[Data]:
        """Check the tables, of which there is one for each group, and settle what is automatic."""
        if self.arguments:
            return tables
        return [replace(data, outside_terms=(*data.outside_terms, self)) for data in tables]

    def redraws_rows(self, data: Data | None = None) -> bool:
        """Whether the part makes a chain carry every row: of this table, or else of any."""
        return not self.arguments

    def updates(self, layout: Layout) -> list[RowUpdate]:
        """The updates of what this part leaves unobserved in the carried rows."""
        return []

    def simulate(self, draft: Draft) -> None:
        """Add this part to a table that is being simulated."""

    def __str__(self) -> str:
        """A sentence for the methods section of a paper."""
        return f"The model had the part {self!r}."


@dataclass(frozen=True)
class Cells(Part):
    """How each observed cell arises from the Gaussian cell behind it."""

    order: ClassVar[int] = 10

    def updates(self, layout: Layout) -> list[RowUpdate]:
        return layout.data.margin.updates(layout)

    def observe(self, latent: np.ndarray, draft: Draft) -> np.ndarray:
        """Turn the latent rows of a simulated table into its cells."""
        return latent


@dataclass(frozen=True)
class Term(Part):
    """A part of the rows' means."""


def parts_from(arguments: Arguments) -> list[Part]:
    """All the parts that some arguments of `ggmsel.fit` ask for, in their order."""
    found = (kind.from_arguments(arguments) for kind in REGISTRY.values())
    return in_order([part for part in found if part is not None])


def parts_of(data: Data) -> list[Part]:
    """The parts that prepared a table, with all that was automatic settled."""
    return in_order([*parts_from(data.arguments), *data.outside_terms])


def in_order(parts: list[Any]) -> list[Any]:
    return sorted(parts, key=lambda part: (part.order, type(part).__name__))


def as_names(given: Any) -> Any:
    """One name as it is, and several as a tuple, so that equal parts compare equal."""
    if not isinstance(given, list | tuple | pd.Index):
        return given
    return None if not len(given) else given[0] if len(given) == 1 else tuple(given)


def each_name(names: Any) -> list[Any]:
    """Undo `as_names`. A table of covariates gives the names of its columns."""
    if isinstance(names, tuple | pd.DataFrame):
        return list(names)
    return [] if names is None else [names]

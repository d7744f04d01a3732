"""Read a table as the parts of a model ask, into the data that the chains work on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.models.rows import DEFAULT_LAGS, LagChoice
from ggmsel.rows.data import Data
from ggmsel.rows.parts import Part, parts_from
from ggmsel.rows.refusals import refuse
from ggmsel.tables import Table, as_covariance
from ggmsel.tables.counts import DepthSets
from ggmsel.tables.groups import split_studies
from ggmsel.tables.options import SizeGuard
from ggmsel.tables.reading import find_columns
from ggmsel.tables.study import Roles, Study, checked_study

_ROLES = "covariates", "subject", "time", "categorical", "trend", "cycle", "exclude"


@dataclass(frozen=True)
class Reader:
    parts: tuple[Part, ...]  # in their order
    guard: SizeGuard | None = None  # refuses a table by its shape, before any slow check
    lag_choice: LagChoice = DEFAULT_LAGS

    @classmethod
    def of(cls, guard: SizeGuard | None = None, **arguments: Any) -> "Reader":
        """The reader for some arguments of `ggmsel.fit`."""
        refuse(arguments)
        return cls(tuple(parts_from(arguments)), guard)

    @cached_property
    def arguments(self) -> dict[str, Any]:
        return {name: value for part in self.parts for name, value in part.arguments.items()}

    @cached_property
    def roles(self) -> Roles:
        return Roles.of(**{name: self.arguments.get(name) for name in _ROLES})

    @property
    def _reading(self) -> tuple[Any, ...]:
        given = self.arguments
        depths = DepthSets.of(given["depth"]) if "counts" in given else None
        metadata = given.get("covariates")
        metadata = metadata if isinstance(metadata, pd.DataFrame) else None
        return self.roles, "copula" in given, self.guard, depths, metadata, "factors" in given

    def with_tails(self, tails: str) -> "Reader":
        """The same reader with these tails, if its own are automatic."""
        if self.arguments.get("tails") != "auto":
            return self
        return replace(self, parts=(*parts_from({"tails": tails}), *self.parts[1:]))

    def of_covariance(self, covariance: Any, n: Any) -> Data:
        matrix, labels = as_covariance(covariance, n)
        if self.roles.exclude:
            frame = pd.DataFrame(matrix, columns=pd.Index(labels, tupleize_cols=False))
            kept = np.delete(
                np.arange(len(labels)), find_columns(frame, self.roles.exclude, "exclude=")
            )
            matrix, labels = as_covariance(frame.iloc[kept, kept].set_axis(frame.columns[kept]), n)
        return Data(labels, int(n), covariance=matrix)

    def of_table(self, source: Any) -> Data:
        return self._prepared([_data(*checked_study(source, *self._reading))])[0]

    def of_groups(self, source: Any, groups: Any) -> dict[str, Data]:
        parts = split_studies(source, groups, *self._reading)
        column = str(groups) if np.isscalar(groups) else None
        tables = [replace(_data(*x), group=name, grouped_by=column) for name, x in parts.items()]
        return dict(zip(parts, self._prepared(tables), strict=True))

    def _prepared(self, tables: list[Data]) -> list[Data]:
        tables = [replace(x, lag_choice=self.lag_choice) for x in tables]
        for part in reversed(self.parts):
            tables = part.prepare(tables)
        return tables


def _data(table: Table, study: Study | None) -> Data:
    arrays = table.values, table.row_labels
    data = Data(table.labels, len(table.values), *arrays, described=study, depths=table.depths)
    return replace(data, centred=table.centred)

"""Turn a table and the options about its rows into the data that the chains work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ggmsel.errors import DataError, warn, whole_number
from ggmsel.rows.data import Data
from ggmsel.rows.pilot import has_heavy_tails, people_who_pin_the_weights
from ggmsel.tables import Table, as_covariance
from ggmsel.tables.counts import DepthSets
from ggmsel.tables.groups import split_studies
from ggmsel.tables.messages import listing
from ggmsel.tables.options import SizeGuard
from ggmsel.tables.study import Roles, Study, checked_study

_MOST_AUTOMATIC_FACTORS = 5


@dataclass(frozen=True)
class RowOptions:
    copula: bool = False
    tails: str = "gaussian"
    roles: Roles = Roles()  # noqa: RUF009
    factors: Any = 0
    guard: SizeGuard | None = None  # refuses a table by its shape, before any slow check
    random_effects: bool = False
    counts: bool = False
    depth: Any = None
    covariates: Any = None  # as they were given, since a frame of them has yet to join the table

    def __post_init__(self) -> None:
        if self.tails not in ("auto", "gaussian", "student"):
            raise ValueError(f"tails must be 'auto', 'gaussian' or 'student', not {self.tails!r}")
        if self.factors != "auto":
            whole_number("factors, unless 'auto',", self.factors, 0)
        if self.copula and self.tails == "student":
            raise ValueError(
                "tails='student' does not go with copula=True, which takes each column's tails "
                "from its ranks. Choose one."
            )
        if self.copula and self.factors:
            raise ValueError(
                "factors= does not go with copula=True: ranks cannot tell a factor's scale. "
                "Transform the columns instead, as by logarithms."
            )
        if self.random_effects and (not self.roles.subject or self.factors):
            raise ValueError("random_effects=True needs subject=, and does not go with factors=.")
        if self.depth is not None and not self.counts:
            raise ValueError("depth= is for counts, so it needs counts=True.")
        conflicts = {
            "copula=True, which ignores the rows' depths. Choose one": self.copula,
            "tails='student', under which counts would have no mean": self.tails == "student",
            "time=. For repeated samples, use subject= alone": self.roles.time,
            "random_effects=True. Use subject= alone": self.random_effects,
        }
        if self.counts and (found := [text for text, given in conflicts.items() if given]):
            raise ValueError(f"counts=True does not go with {found[0]}.")

    @property
    def _reading(self) -> dict[str, Any]:
        return {
            "guard": self.guard,
            "factors": bool(self.factors),
            "counts": DepthSets.of(self.depth) if self.counts else None,
            "metadata": self.covariates if isinstance(self.covariates, pd.DataFrame) else None,
        }

    def of_covariance(self, covariance: Any, n: Any) -> Data:
        given = {"copula=True": self.copula, "tails='student'": self.tails == "student"}
        given["counts=True"] = self.counts
        given |= {
            f"{x}=": bool(y) for x, y in [*self.roles._asdict().items(), ("factors", self.factors)]
        }
        if refused := [name for name, value in given.items() if value]:
            raise ValueError(f"{refused[0]} needs the rows themselves, not covariance=")
        matrix, labels = as_covariance(covariance, n)
        return Data(labels, int(n), covariance=matrix)

    def of_table(self, source: Any) -> Data:
        table, study = checked_study(source, self.roles, self.copula, **self._reading)
        return self._with_tails([self._data(table, study)])[0]

    def of_groups(self, source: Any, groups: Any) -> dict[str, Data]:
        parts = split_studies(source, groups, self.roles, self.copula, **self._reading)
        _warn_of_unlike_models({name: study for name, (_, study) in parts.items()})
        return dict(
            zip(parts, self._with_tails([self._data(*x) for x in parts.values()]), strict=True)
        )

    def _data(self, table: Table, study: Study | None) -> Data:
        rows, size = table.values.shape
        if self.random_effects and study is not None:
            study = _with_random_effects(study)
        dof = (
            rows - 1 if study is None else int(study.counted.sum()) - study.within_part.flat_effects
        )
        room = min((size - 1) // 2, dof // 2)
        automatic = min(_MOST_AUTOMATIC_FACTORS, size // 3, room)
        factors = automatic if self.factors == "auto" else int(self.factors)
        if factors > room or (self.factors == "auto" and factors == 0):
            raise ValueError(
                f"factors={self.factors!r} is too many: {size} variables in {rows:,} rows can show "
                f"at most {room}."
            )
        arrays = table.values, table.row_labels
        return Data(
            table.labels,
            rows,
            *arrays,
            margin_name="counts" if self.counts else "ranks" if self.copula else "gaussian",
            described=study,
            factors=factors,
            depths=table.depths,
            centred=table.centred,
        )

    def _with_tails(self, groups: Sequence[Data]) -> list[Data]:
        """Groups that are to be compared get the same tails."""
        judged = self.tails == "auto" and not self.copula and not self.counts
        student = any(map(has_heavy_tails, groups)) if judged else self.tails == "student"
        if student and (still := [x for data in groups for x in people_who_pin_the_weights(data)]):
            outcome = "The rows are taken as Gaussian" if judged else "Do not rely on this fit"
            warn(
                f"The answers of {listing(still, 5)} never change, and Student-t rows can give "
                f"all of the weight to so many repeated rows. {outcome}. Consider leaving those "
                "people out."
            )
            student = not judged
        return [replace(data, student=True) if student else data for data in groups]


def _with_random_effects(study: Study) -> Study:
    if not study.has_random_means or len(study.people) < 2:
        raise DataError(
            "random_effects=True needs several people, and with time= three or more rows for each. "
            "Fit without it."
        )
    return replace(study, people_model="personal")


def _warn_of_unlike_models(studies: dict[str, Study]) -> None:
    short = [name for name, x in studies.items() if x.is_panel and not x.has_random_means]
    if 0 < len(short) < len(studies):
        warn(
            f"In {listing(short)}, too few people have three rows for their means to be told from "
            "the lags. Those networks include people's stable differences and the other groups' "
            "do not, so they can differ for that reason alone. To compare like with like, keep two "
            "waves of every group."
        )

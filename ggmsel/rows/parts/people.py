"""People who have several rows each, in the model of `ggmsel.models.people`."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ggmsel.errors import DataError, warn
from ggmsel.kernels.rows import RowUpdate
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout
from ggmsel.rows.panel import random_means
from ggmsel.rows.parts.base import Arguments, Term, as_names, each_name
from ggmsel.rows.parts.draft import Draft
from ggmsel.rows.parts.time import stationary
from ggmsel.tables.messages import listing

_SIMULATED_SPREAD = 0.05  # of a person's partial correlations and lags


@dataclass(frozen=True)
class People(Term):
    """Each person has their own means, and the graph is that within people.

    Attributes:
        subject: The column that says whose row it is, or several that do so together.
        random_effects: Give each person their own lags and partial correlations too, shrunk
            towards the population's.
    """

    order: ClassVar[int] = 90  # the update of the means leaves the residuals out of date

    subject: Any
    random_effects: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "subject", as_names(self.subject))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"subject": self.subject, "random_effects": self.random_effects}

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Self | None:
        subject = as_names(arguments.get("subject"))
        return None if subject is None else cls(subject, bool(arguments.get("random_effects")))

    def prepare(self, tables: list[Data]) -> list[Data]:
        if self.random_effects:
            return [with_own_graphs(data, "personal", "random_effects=True") for data in tables]
        short = [data.group for data in tables if not data.study.has_random_means]
        if 0 < len(short) < len(tables):
            warn(
                f"In {listing(short)}, too few people have three rows for their means to be told "
                "from the lags. Those networks include people's stable differences and the other "
                "groups' do not, so they can differ for that reason alone. To compare like with "
                "like, keep two waves of every group."
            )
        return tables

    def redraws_rows(self, data: Data | None = None) -> bool:
        if data is None:
            return False
        return data.study.has_random_means or (data.study.is_panel and bool(data.missing.any()))

    def updates(self, layout: Layout) -> list[RowUpdate]:
        return [random_means(layout)] if layout.data.study.has_random_means else []

    def simulate(self, draft: Draft) -> None:
        people, size, rng = draft.person.max() + 1, draft.shape[1], draft.rng
        draft.columns |= dict.fromkeys(each_name(self.subject), draft.person)
        draft.levels += rng.normal(0, 0.7, (people, size))[draft.person]
        if not self.random_effects:
            return
        graph = draft.graph[draft.occasion == 0]
        precisions = np.array([_near(draft.precisions[x], rng) for x in graph])
        lags = draft.lags
        if lags is not None:
            lags = stationary(rng.normal(lags[graph], _SIMULATED_SPREAD))
        draft.own = precisions, lags

    def __str__(self) -> str:
        own = " and its own partial correlations and lags" * self.random_effects
        return f"Each subject had its own means{own}, and the graph is that within subjects."


def with_own_graphs(data: Data, people_model: str, request: str) -> Data:
    """The table under one of the two models in which people differ in their graphs."""
    if not data.study.has_random_means or len(data.study.people) < 2:
        raise DataError(
            f"{request} needs several people, and with time= three or more rows for each. "
            "Fit without it."
        )
    return replace(data, described=replace(data.study, people_model=people_model))


def _near(precision: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One person's precision. Near the edge of positive definiteness, people differ less."""
    scales, spread = np.sqrt(np.diagonal(precision)), _SIMULATED_SPREAD
    while True:
        change = np.triu(rng.normal(0, spread, precision.shape), 1)
        own = precision + (change + change.T) * np.outer(scales, scales)
        if np.linalg.eigvalsh(2 * own - precision)[0] > 0:
            return own
        spread *= 0.9
